"""The tuned method, `frontier`."""
