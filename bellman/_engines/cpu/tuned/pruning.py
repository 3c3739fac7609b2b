"""Dropping the edges that no shortest path uses, from a graph that is solved more than once.

An edge is useless, whatever the source, if it is heavier than the way from its tail to a hub and on
to its head. Where distances are short beside the weights, as in dense and scale-free graphs, that is
most edges. Finding them costs one to three solves, so it waits until a second is asked for, and a sample
of the first one's answer says whether to try. No negative edges are allowed.
"""

from __future__ import annotations

import numpy as np

from bellman._core.arithmetic import Arithmetic
from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.instructions import float64, int64, uint64
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.tuned.frontier import distances_from

_PROMISING = 0.6  # of the sampled edges look useless
_LIGHT = 0.125  # of the edges are searched for the ways to and from the hub
_TASK_EDGES = 1 << 20


def _margin(edges: Edges) -> float:
    """More than rounding can add to a detour of 2n hops, at the greatest distance."""
    if edges.dtype.kind != "f":
        return 0.0
    n = edges.num_nodes
    return 4 * float(np.finfo(edges.dtype).eps) * n * (n + 2) * edges.heaviest


def glimpse(edges: Edges, arithmetic: Arithmetic, distances: np.ndarray) -> np.ndarray:
    """All that `find_hub` needs of a solve."""
    return distances[csr.sample(csr.scannable(edges, arithmetic.dtype))[0]]


def find_hub(edges: Edges, arithmetic: Arithmetic, glimpsed: np.ndarray) -> int:
    """A node to prune by; -1 if it would not pay."""
    graph = csr.scannable(edges, arithmetic.dtype)
    heads, weights, _ = csr.sample(graph)
    reached = glimpsed < (np.inf if glimpsed.dtype.kind == "f" else np.iinfo(glimpsed.dtype).max)
    if not reached.any():
        return -1
    heads, distances = heads[reached], glimpsed[reached]
    # The nearest of the sampled heads stands in for the hub, and a way round has two edges at least.
    detours = 3.0 * (distances - distances.min()) + 2.0 * weights.min() + _margin(edges)
    if np.count_nonzero(weights[reached] > detours) < _PROMISING * len(weights):
        return -1
    return int(heads[np.argmax(graph.offsets[heads + 1] - graph.offsets[heads])])


@kernel
def _keep(
    graph: csr.Csr,
    first: int,
    stop: int,
    to_hub: np.ndarray,
    from_hub: np.ndarray,
    margin: float,
    kept: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    tails, heads, weights = kept
    count = 0
    for tail in range(first, stop):
        out = float64(to_hub[tail]) + margin
        for edge in range(int64(graph.offsets[tail]), int64(graph.offsets[tail + 1])):
            arc, at = graph.arcs[uint64(edge)], uint64(count)
            tails[at], heads[at], weights[at] = tail, arc.head, arc.weight
            # The factor covers integers that a float cannot hold.
            count += float64(arc.weight) <= (out + float64(from_hub[arc.head])) * (1 + 1e-12)
    return count


def _within(
    edges: Edges, to_hub: np.ndarray, from_hub: np.ndarray, margin: float, threads: int
) -> Edges:
    """The edges that weigh at most `to_hub[tail] + from_hub[head] + margin`."""
    graph = csr.weighted(edges, to_hub.dtype)
    marks = np.arange(0, edges.count, _TASK_EDGES, dtype=graph.offsets.dtype)
    bounds = [*np.searchsorted(graph.offsets, marks).tolist(), edges.num_nodes]
    pieces: list[list[np.ndarray]] = [[] for _ in marks]

    def work(task: int) -> None:
        first, stop = bounds[task : task + 2]
        size = graph.offsets[stop] - graph.offsets[first]
        kept = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, edges.dtype)
        count = _keep(graph, first, stop, to_hub, from_hub, margin, kept)
        pieces[task] = [column[:count].copy() for column in kept]

    team.share(work, len(pieces), threads)
    tails, heads, weights = map(np.concatenate, zip(*pieces, strict=True))
    return Edges(edges.num_nodes, (tails, heads, weights), edges.lightest, edges.heaviest)


def prune(edges: Edges, arithmetic: Arithmetic, hub: int, threads: int) -> Edges:
    """Edges with the same shortest paths. Any way round is a proof, so light edges will do."""
    weights = np.sort(csr.sample(csr.weighted(edges, arithmetic.dtype))[1])
    zeros = np.zeros(edges.num_nodes, arithmetic.dtype)
    light = _within(edges, zeros, zeros, float(weights[int(_LIGHT * len(weights))]), threads)
    from_hub = distances_from(light, arithmetic, hub, threads)
    to_hub = distances_from(light.reversed(), arithmetic, hub, threads)
    return _within(edges, to_hub, from_hub, _margin(edges), threads)
