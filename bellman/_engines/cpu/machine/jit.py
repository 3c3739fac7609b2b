"""How the Numba functions are compiled and cached."""

from __future__ import annotations

import contextlib
import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.extending
import numpy as np
from numba.core.caching import FunctionCache

log = logging.getLogger("bellman.compile")

# Inside a kernel these are casts between machine numbers, which NumPy's type hints do not describe.
int32: Any = np.int32
int64: Any = np.int64
uint32: Any = np.uint32
uint64: Any = np.uint64
float64: Any = np.float64
intrinsic: Any = numba.extending.intrinsic
_njit: Any = numba.njit

# Kernels allocate nothing, so they can do without reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


class _Cache(FunctionCache):
    """Numba's disk cache, made to notice edits to helpers and to survive a failing disk."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _SOURCES)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports all of Numba's library, which compiled code does not need.
        try:
            found = self._load_overload(sig, target_context)
        except Exception:  # a damaged cache file is only a miss
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            log.info("compiling kernels for this machine; later runs will reuse them")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It releases the GIL, and is compiled on first use."""
    compiled: Any = _njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)  # noqa: SLF001
    except (RuntimeError, OSError):
        log.info("compiling kernels on each run: set NUMBA_CACHE_DIR to a writable folder")
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper in a hot loop."""
    return _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
