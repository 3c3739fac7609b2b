"""The benchmark and the papers' study. Not installed: run them through `scripts/`."""
