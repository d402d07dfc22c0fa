"""Reads a user's EPANET file into a `Network`, and edits it for a run."""
