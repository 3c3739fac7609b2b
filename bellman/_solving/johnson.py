"""Negative edges dealt with once for many sources, as Johnson does.

One solve from all the sources together gives potentials p, and `w + p[tail] - p[head]` is then
never negative where those sources reach.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bellman._core.checks import edge_weights
from bellman._core.edges import Edges
from bellman._solving.driver import Outcome


def shift(edges: Edges, solve: Callable[[Edges], Outcome]) -> tuple[Edges, np.ndarray] | None:
    """Edges that are not negative, and their potentials; None if there can be no such edges."""
    floats = edges.dtype.kind == "f"
    wide = np.float64 if floats else np.int64
    if edges.num_nodes * max(-edges.lightest, edges.heaviest) > (1e300 if floats else 2**60):
        return None
    if edges.dtype == np.float32:
        edges = edges.reweighted_by(edges.weights.astype(wide), edges.lightest, edges.heaviest)
    outcome = solve(edges)
    if outcome.cycle is not None:
        return None
    reached = outcome.arithmetic.finite(outcome.distances)
    potentials = np.where(reached, outcome.distances, 0).astype(wide)
    # The clamp catches rounding, and edges that these sources never reach.
    weights = np.maximum(edges.weights + (potentials[edges.tails] - potentials[edges.heads]), 0)
    return edges.reweighted_by(*edge_weights(weights, copy=False)), potentials
