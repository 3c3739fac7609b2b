"""Potentials that a graph with negative edges keeps from its second solve on, as lifts.

They are the distances from everywhere, so they also prove that no cycle is negative, and bound how
far a path can come back: which lets a solve stop early, and edges be pruned.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bellman._core.arithmetic import Arithmetic
from bellman._core.edges import Edges
from bellman._core.learned import WEIGHTS, Slot
from bellman._engines.contract import Lifts
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine import memory
from bellman._engines.cpu.tuned import frontier, orders
from bellman._engines.cpu.tuned.lifts import tighten

_SOLVED: Slot[bool] = Slot(WEIGHTS)
_KEPT: Slot[Lifts] = Slot(WEIGHTS)
_NONE = Lifts(np.empty(0), 0, False)  # a cycle somewhere is negative, or sums are too large
_TIGHTENING = 8  # passes over the edges


def due(edges: Edges) -> bool:
    return edges.learned.find(_SOLVED) is True and edges.learned.find(_KEPT) is None


def note_solve(edges: Edges) -> None:
    """Of a solve that met no negative cycle."""
    if edges.lightest < 0 and edges.count >= frontier.SMALL:
        edges.learned.put(_SOLVED, True)


def keep(edges: Edges, from_everywhere: Callable[[], tuple[np.ndarray, np.ndarray] | None]) -> None:
    """`from_everywhere` gives the distances and predecessors of such a solve, if it can."""

    def build() -> Lifts:
        if (solved := from_everywhere()) is None:
            return _NONE
        distances, tree = solved
        values = np.subtract(0, distances, out=memory.empty(len(distances), distances.dtype))
        exact = values.dtype.kind != "f" or _made_exact(edges, values, tree)
        orders.remember(edges, values)
        return Lifts(values, values.max().item(), exact)

    edges.learned.keep(_KEPT, build)


def _made_exact(edges: Edges, values: np.ndarray, tree: np.ndarray) -> bool:
    raised, scratch = (
        values.copy(),
        (np.empty(len(values), np.int32), np.empty(len(values), np.uint8)),
    )
    graph = csr.weighted(edges, values.dtype)
    if (
        exact := tighten(graph, raised, tree, *scratch, _TIGHTENING * edges.count)
        and raised.max() < np.inf
    ):
        values[:] = raised
    return bool(exact)


def lifts(edges: Edges, arithmetic: Arithmetic) -> Lifts | None:
    kept, dtype = edges.learned.find(_KEPT), arithmetic.dtype
    if kept is None or kept is _NONE or kept.values.itemsize > dtype.itemsize:
        return None
    if kept.values.dtype == dtype:
        return kept
    return edges.learned.keep(_KEPT, lambda: kept._replace(values=kept.values.astype(dtype)), dtype)


def reach(limit: Any, lifts: Lifts | None) -> Any:
    """The greatest key on the way to any node within `limit`."""
    if lifts is None or limit is None:
        return limit
    if lifts.values.dtype.kind != "f":
        return limit + lifts.greatest
    # Rounding keeps order, so only this sum and its cast to the keys' type need room.
    total = limit + lifts.greatest
    return total + 4 * float(np.finfo(lifts.values.dtype).eps) * min(abs(total), 1e308)
