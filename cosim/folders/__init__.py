"""Writes folders of results: whole or not at all, and by one writer at a time."""
