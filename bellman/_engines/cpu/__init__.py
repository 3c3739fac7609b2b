"""The `cpu` backend: compiled kernels on plain threads."""
