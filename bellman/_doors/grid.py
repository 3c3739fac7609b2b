"""The edges of a grid, for `bellman.jax.grid` and `bellman.torch.grid`."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from bellman._core.errors import InputError

_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))


@lru_cache(maxsize=4)
def grid_edges(shape: tuple[int, ...], connectivity: int) -> np.ndarray:
    """Tails and heads, as (2, m) and by tail. The cell (row, column) is node `row * width + column`."""
    if len(shape) != 2:
        raise InputError(f"costs must have shape (..., height, width), not {shape}")
    if connectivity not in (4, 8):
        raise InputError(f"connectivity must be 4 or 8, not {connectivity!r}")
    height, width = shape
    steps = np.array(_STEPS[:connectivity])
    cells = np.arange(height * width)[:, None]
    rows, columns = cells // width + steps[:, 0], cells % width + steps[:, 1]
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    return np.stack([np.nonzero(inside)[0], (rows * width + columns)[inside]])
