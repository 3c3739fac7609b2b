"""Integer distances as the floats that callers see."""

from __future__ import annotations

import numpy as np

from .jit import kernel

_COMPILED_FROM = 4096  # below this, NumPy's few passes cost less than loading a kernel


@kernel
def _convert(stored: np.ndarray, top: int, unit: float, floats: np.ndarray) -> None:
    for node in range(len(stored)):
        value = stored[node]
        exact = np.float64(value) if unit == 1 else value / unit
        floats[node] = np.inf if value == top else (-np.inf if value < -top else exact)


def to_floats(stored: np.ndarray, unit: float) -> np.ndarray:
    top = 2 ** (8 * stored.itemsize - 1) - 1
    if stored.size < _COMPILED_FROM:
        floats = stored / unit
        floats[stored == top] = np.inf
        floats[stored < -top] = -np.inf
    else:
        floats = np.empty(stored.shape)
        _convert(stored.reshape(-1), top, unit, floats.reshape(-1))
    return floats


def within(stored: np.ndarray, limit: float, unreached: float) -> np.ndarray:
    """A copy in which whatever exceeds the limit is unreached."""
    # Compared in 64 bits, so that the limit is not rounded or wrapped to fit the distances.
    bound = np.float64(limit) if stored.dtype.kind == "f" else np.int64(limit)
    return np.where(stored <= bound, stored, stored.dtype.type(unreached))
