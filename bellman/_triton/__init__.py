"""The `triton` backend: memory and launches for the kernels in `bellman_kernels`."""
