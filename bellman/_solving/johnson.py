"""Negative edges dealt with once for many sources, as Johnson does.

One solve from all the sources together gives potentials p, and `w + p[tail] - p[head]` is then
never negative where those sources reach.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bellman._core.arithmetic import arithmetic_for
from bellman._core.checks import edge_weights
from bellman._core.edges import Edges
from bellman._core.learned import WEIGHTS, Slot
from bellman._engines.table import Choice
from bellman._solving import potentials
from bellman._solving.driver import Outcome, find_lifts

_KEPT: Slot[tuple[Edges, np.ndarray]] = Slot(WEIGHTS)


def kept(edges: Edges, choice: Choice) -> tuple[Edges, np.ndarray] | None:
    """As `shift`, by the potentials that a graph keeps once it has been solved; None without those.

    Not for floats, since a heavy edge that no source reaches could then cost them their precision.
    """
    if edges.dtype.kind == "f" or not _fits(edges):
        return None
    if potentials.due(edges):
        find_lifts(edges, choice)
    if (lifts := potentials.lifts(edges, arithmetic_for(edges))) is None:
        return None
    return edges.learned.keep(_KEPT, lambda: _shifted(edges, -lifts.values.astype(np.int64)))


def shift(edges: Edges, solve: Callable[[Edges], Outcome]) -> tuple[Edges, np.ndarray] | None:
    """Edges that are not negative, and their potentials; None if there can be no such edges."""
    wide = np.float64 if edges.dtype.kind == "f" else np.int64
    if not _fits(edges):
        return None
    if edges.dtype == np.float32:
        edges = edges.reweighted_by(edges.weights.astype(wide), edges.lightest, edges.heaviest)
    outcome = solve(edges)
    if outcome.cycle is not None:
        return None
    reached = outcome.arithmetic.finite(outcome.distances)
    return _shifted(edges, np.where(reached, outcome.distances, 0).astype(wide))


def reduced(edges: Edges, heights: np.ndarray) -> np.ndarray:
    """The weights under 64-bit potentials. The clamp catches rounding, and edges never reached."""
    return np.maximum(edges.weights + (heights[edges.tails] - heights[edges.heads]), 0)


def _shifted(edges: Edges, heights: np.ndarray) -> tuple[Edges, np.ndarray]:
    return edges.reweighted_by(*edge_weights(reduced(edges, heights), copy=False)), heights


def _fits(edges: Edges) -> bool:
    longest = edges.num_nodes * max(-edges.lightest, edges.heaviest)
    return longest <= (1e300 if edges.dtype.kind == "f" else 2**60)
