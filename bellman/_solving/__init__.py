"""Solving: every decision, for one query or for a batch, and the proof of an answer."""
