"""Finds a bundled protocol, or loads a user's from its file."""
