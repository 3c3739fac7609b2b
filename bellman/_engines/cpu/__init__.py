"""The `cpu` backend: Numba kernels on plain threads. Importing any module here loads Numba."""
