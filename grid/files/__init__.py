"""Readers of users' grid files. They take numbers and text from a file, and never run or import what it names."""
