"""Many queries at once, each within one thread."""
