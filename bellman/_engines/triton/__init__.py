"""The `triton` backend: memory and launches for the kernels in `bellman_kernels`."""

import os


def interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"
