"""Many sources on a graph with zones, as a batch on one without.

Each zone hands the edges that leave it to a new node, at which only its own queries start. So all
the queries share one graph, where each would else need its own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bellman._core.edges import Edges
from bellman._core.learned import WEIGHTS, Slot
from bellman._solving.tables import Batch, Trees

_APART: Slot[Edges] = Slot(WEIGHTS)


def apart(batch: Batch) -> Batch | None:
    """None if it has no zones, or needs a graph for each query: a negative cycle may pass its source."""
    model, sources, weights = batch[:3]
    edges, n, zones = model.edges, model.num_nodes, model.zones
    if not zones or weights is not None or edges.lightest < 0 or batch.canonical:
        return None
    if not len(sources) > sources.shape[1] == 1 or set(batch.wanted) - {"predecessors"}:
        return None

    def leaving(nodes: np.ndarray) -> np.ndarray:
        return np.where((nodes >= 0) & (nodes < zones), nodes + np.int32(n), nodes)

    def build() -> Edges:
        ids = np.arange(min(zones, n), dtype=np.int32)
        arrays = (
            leaving(np.append(edges.tails, ids)),
            np.append(edges.heads, ids),
            np.append(edges.weights, np.zeros(len(ids), edges.dtype)),
        )
        return Edges(n + len(ids), arrays, edges.lightest, edges.heaviest)

    return batch._replace(
        model=replace(model, edges=edges.learned.keep(_APART, build), zones=0, whole=None),
        sources=leaving(sources),
        targets=np.arange(n, dtype=np.int32) if batch.targets is None else batch.targets,
    )


def rejoin(asked: Batch, sources: np.ndarray, trees: Trees) -> None:
    """Turn the new nodes in the rows of these sources back into their zones."""
    n = asked.model.num_nodes
    for tree in trees.values():
        tree[tree >= n] -= n
        tree[sources == (np.arange(n) if asked.targets is None else asked.targets)] = -1
