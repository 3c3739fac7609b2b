"""Core: checked edges, what has been learned of them, and the caller's names and units."""
