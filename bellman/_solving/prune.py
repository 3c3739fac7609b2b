"""When a graph's edges are pruned: before the solve after the first full one."""

from __future__ import annotations

import numpy as np

from bellman._core.arithmetic import Arithmetic
from bellman._core.edges import Edges
from bellman._core.learned import NODES, WEIGHTS, Learned, Slot
from bellman._engines.cpu.tuned import pruning
from bellman._solving import potentials

LEAST_EDGES = 1 << 16
_LEAST_DEGREE = 4
_WORTH = 0.9  # of the edges; if more are left, a copy of them is not kept
_GLIMPSE: Slot[np.ndarray] = Slot(WEIGHTS)
_HUB: Slot[int] = Slot(WEIGHTS)  # -1 if pruning would not pay
_PRUNED: Slot[Edges] = Slot(WEIGHTS)


def undecided(edges: Edges) -> bool:
    """Whether pruning may pay, and no solve has yet shown if it will."""
    large = edges.count >= max(LEAST_EDGES, _LEAST_DEGREE * edges.num_nodes)
    return large and edges.learned.find(_GLIMPSE) is None


def learn(edges: Edges, arithmetic: Arithmetic, distances: np.ndarray) -> None:
    if arithmetic.proven or edges.dtype.kind == "i":
        edges.learned.put(_GLIMPSE, pruning.glimpse(edges, arithmetic, distances))


def useful(edges: Edges, arithmetic: Arithmetic, threads: int) -> Edges:
    """The edges to relax. They give the same distances, but have other positions."""
    if (glimpsed := edges.learned.find(_GLIMPSE)) is None:
        return edges
    lifts = potentials.lifts(edges, arithmetic) if edges.lightest < 0 else None
    if edges.lightest < 0 and not (lifts and lifts.exact):
        return edges
    hub = edges.learned.keep(_HUB, lambda: pruning.find_hub(edges, arithmetic, glimpsed, lifts))
    if hub < 0:
        return edges

    if (pruned := edges.learned.find(_PRUNED)) is None:
        pruned = pruning.prune(edges, arithmetic, hub, threads, lifts)
        if pruned.count > _WORTH * edges.count:
            edges.learned.put(_HUB, -1)
            return edges
        pruned.device, pruned.learned = edges.device, Learned(edges.learned, NODES)
        edges.learned.put(_PRUNED, pruned)
        edges.learned.drop_layouts()
    return pruned
