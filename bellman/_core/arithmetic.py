"""The type that distances are computed in, and the rules that keep them right in it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bellman._core.edges import Edges
from bellman._core.errors import InputError
from bellman._core.learned import WEIGHTS, Slot

_INT32, _INT64 = np.dtype(np.int32), np.dtype(np.int64)
_LARGEST = {np.dtype(kind): float(np.finfo(kind).max) for kind in (np.float32, np.float64)}
_LIKELY_NARROW = 2**22  # with weights up to this, 32 bits are worth trying without a proof
_WIDE: Slot[bool] = Slot(WEIGHTS)
_CHOSEN: Slot[Arithmetic] = Slot(WEIGHTS)


class Arithmetic(NamedTuple):
    """A tail relaxes its edges only while `floor <= distance < ceiling`, so no sum can wrap.

    The window also excludes `unreached` and `unbounded`, which stand for the two infinities. If a
    solve ends with every other distance inside it, that proves the type was wide enough.
    """

    dtype: np.dtype
    floor: Any
    ceiling: Any
    unreached: Any
    unbounded: Any
    upward: bool  # floats with negative edges round each sum up
    proven: bool  # no path can leave the window

    @property
    def greatest(self) -> Any:
        """The greatest finite distance, in the distances' own type."""
        return self.dtype.type(
            _LARGEST[self.dtype] if self.dtype.kind == "f" else self.unreached - 1
        )

    def finite(self, distances: np.ndarray) -> np.ndarray:
        return (distances != self.unreached) & (distances != self.unbounded)


def arithmetic_for(edges: Edges, offset: float = 0) -> Arithmetic:
    """The narrowest arithmetic worth trying; `offset` bounds the sources' starting distances."""
    wide = bool(edges.learned.find(_WIDE))
    if offset:
        return _choose(edges, offset, wide)
    return edges.learned.keep(_CHOSEN, lambda: _choose(edges, 0, wide), wide)


def widen(edges: Edges) -> None:
    """Remember that 32 bits were not enough."""
    edges.learned.put(_WIDE, True)


def _choose(edges: Edges, offset: float, wide: bool) -> Arithmetic:
    low, high, hops = edges.lightest, edges.heaviest, edges.num_nodes
    longest = offset + hops * max(-low, high)
    if edges.dtype.kind == "f":
        half = _LARGEST[edges.dtype] / 2
        if low < -half:
            raise too_large(edges, first_edge(edges, lambda block: block.weights == low) or 0)
        return Arithmetic(
            edges.dtype, -half, math.inf, math.inf, -math.inf, low < 0, longest < half
        )
    narrow = not wide and (longest < 2**30 or max(-low, high, offset) <= _LIKELY_NARROW)
    top = 2**31 - 1 if narrow else 2**63 - 1
    floor, ceiling = -top - low, top - high
    proven = longest < top // 2
    if not (narrow or proven) and offset + longest_path(edges) < top:
        ceiling = top
    return Arithmetic(_INT32 if narrow else _INT64, floor, ceiling, top, -top - 1, False, proven)


def longest_path(edges: Edges, sign: int = 1) -> int:
    """A bound on the integer weight of any path plus one edge: each node is left only once."""
    heaviest = np.zeros(edges.num_nodes, np.int64)
    for _, block in edges.blocks():
        np.maximum.at(heaviest, block.tails, sign * block.weights.astype(np.int64))
    heaviest = -edges.least(-heaviest)
    return (int((heaviest >> 32).sum()) << 32) + int((heaviest & 0xFFFFFFFF).sum())


def sums_fit(edges: Edges) -> bool:
    """Whether 64 bits hold every distance, from any source."""
    if (edges.num_nodes + 1) * max(-edges.lightest, edges.heaviest) < 2**63 - 1:
        return True
    return max(longest_path(edges), longest_path(edges, -1) - edges.lightest) < 2**63 - 1


def overflowing(
    edges: Edges, arithmetic: Arithmetic, before: np.ndarray, after: np.ndarray
) -> int | None:
    """An edge that could not be relaxed from the distances `before` to give those `after`."""
    stuck = arithmetic.finite(before) & (
        (before < arithmetic.floor) | (before >= arithmetic.ceiling)
    )
    # A float sum that overflows looks like no edge at all.
    high = arithmetic.finite(before) & (arithmetic.dtype.kind == "f")
    high &= before > -arithmetic.floor - edges.heaviest
    if not (stuck.any() or high.any()):
        return None
    return first_edge(
        edges,
        lambda e: (
            (e.weights < np.inf) & (stuck[e.tails] | high[e.tails] & (after[e.heads] == np.inf))
        ),
    )


def first_edge(edges: Edges, test: Callable[[Edges], np.ndarray]) -> int | None:
    found = [
        first + int(hits.argmax()) for first, block in edges.blocks() if (hits := test(block)).any()
    ]
    edge = int(edges.least(np.array([min(found, default=edges.count)]))[0])
    return edge if edge < edges.count else None


class SumsTooLarge(InputError):
    """`edge` and `weight` are as stored, until a layer that knows the caller's own restates them."""

    def __init__(self, edge: int, weight: Any, dtype: np.dtype) -> None:
        self.edge, self.weight, self.dtype = edge, weight, dtype
        kind, advice = "64-bit integers", "floats"
        if dtype.kind == "f":
            kind, advice = dtype.name, "float64" if dtype.itemsize == 4 else "smaller units"
        super().__init__(
            f"edge {edge} (weight {weight!s}): sums of weights are too large for {kind}; "
            f"scale the weights down, or use {advice}"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def too_large(edges: Edges, edge: int) -> SumsTooLarge:
    return SumsTooLarge(edge, edges.take(np.array([edge]))[2][0], edges.dtype)


@lru_cache(16)
def window(arithmetic: Arithmetic, cutoff: Any = None) -> np.ndarray:
    """For kernels: floor, ceiling, `unbounded`, `unreached`, the last key and distance to pass on."""
    dtype = arithmetic.dtype
    last = _LARGEST[dtype] if dtype.kind == "f" else arithmetic.ceiling - 1
    key = last if cutoff is None else max(min(last, cutoff), arithmetic.floor)
    return np.array(
        [*arithmetic[1:3], arithmetic.unbounded, arithmetic.unreached, key, last], dtype
    )
