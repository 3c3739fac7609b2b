"""When a graph's edges are pruned: before the solve after the first full one. See `_cpu.pruning`."""

from __future__ import annotations

import numpy as np

from ._arithmetic import Arithmetic
from ._edges import Edges
from ._lazy import cpu

LEAST_EDGES = 1 << 16
_LEAST_DEGREE = 4


def undecided(edges: Edges) -> bool:
    """Whether pruning may pay, and no solve has yet shown if it will."""
    large = edges.count >= max(LEAST_EDGES, _LEAST_DEGREE * edges.num_nodes)
    return large and edges.lightest >= 0 and "hub" not in edges.layouts


def learn(edges: Edges, arithmetic: Arithmetic, distances: np.ndarray) -> None:
    if arithmetic.proven or edges.dtype.kind == "i":
        edges.layouts["hub"] = cpu("pruning").find_hub(edges, arithmetic, distances)


def useful(edges: Edges, arithmetic: Arithmetic, threads: int) -> Edges:
    """The edges to relax. They give the same distances, but have other positions."""
    hub = edges.layouts.get("hub", -1)
    if hub < 0:
        return edges

    def build() -> Edges:
        pruned: Edges = cpu("pruning").prune(edges, arithmetic, hub, threads)
        pruned.device, pruned.least_shape = edges.device, edges.least_shape
        # What was laid out for all the edges would now only take up memory.
        for key in list(edges.layouts):
            if isinstance(key, tuple) and key[0] in ("csr", "spare", "jax"):
                edges.layouts.pop(key, None)
        return pruned

    return edges.layout("pruned", build)
