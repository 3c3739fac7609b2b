"""What kernels are written with, beyond Python. It stands for Numba's objects without loading Numba.

Any other name that is imported from here is an intrinsic of `scalars`, `vectors`, `arcs` or
`objects` in `llvm`, which document them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

LANES = 8  # in a vector
LINE = 64  # bytes in a cache line

# Inside a kernel these are casts between machine numbers, which NumPy's type hints do not describe.
int32: Any = np.int32
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64
float64: Any = np.float64


class Helper:
    def __init__(
        self, function: Callable[..., Any], inline: bool = False, locked: bool = False
    ) -> None:
        self.function, self.inline, self.locked = function, inline, locked


class Intrinsic:
    def __init__(self, name: str) -> None:
        self.name = name


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return Helper(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper in a hot loop."""
    return Helper(function, True)


@inlined
def leading(count: int) -> int:
    """The mask of the first `count` lanes, or of all."""
    return (1 << min(count, LANES)) - 1


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return Intrinsic(name)
