"""Walks over predecessors, which the driver and results use whatever the backend."""

from __future__ import annotations

import numpy as np

from .._edges import Edges
from . import csr
from .intrinsics import add, prefetch
from .jit import kernel, uint32


@kernel
def _find_loops(predecessors: np.ndarray, walks: np.ndarray, found: np.ndarray) -> int:
    count = 0
    for start in range(len(predecessors)):
        node = start
        while node >= 0 and walks[node] == 0:
            walks[node] = start + 1
            node = predecessors[node]
        if node >= 0 and walks[node] == start + 1:
            found[count] = node
            count += 1
    return count


def loops(predecessors: np.ndarray) -> np.ndarray:
    """One node from each cycle of predecessors."""
    found = np.empty(len(predecessors), np.int32)
    return found[: _find_loops(predecessors, np.zeros(len(predecessors), np.int32), found)]


@kernel
def _climb(predecessors: np.ndarray, start: int, nodes: np.ndarray) -> int:
    count, node = 0, start
    while node >= 0 and count < len(nodes) and (count == 0 or node != start):
        nodes[count] = node
        count += 1
        node = predecessors[node]
    return count


def lead_to(predecessors: np.ndarray, node: int) -> np.ndarray:
    """The path from the root to `node`, or the cycle that ends at it."""
    nodes = np.empty(len(predecessors), np.int32)
    return nodes[: _climb(predecessors, node, nodes)][::-1].copy()


@kernel
def _find_roots(predecessors: np.ndarray, roots: np.ndarray) -> None:
    for start in range(len(predecessors)):
        node = start
        while roots[node] < 0 and predecessors[node] >= 0:
            node = predecessors[node]
        root = node if roots[node] < 0 else roots[node]
        node = start
        while node >= 0 and roots[node] < 0:
            roots[node] = root
            node = predecessors[node]


def roots(predecessors: np.ndarray) -> np.ndarray:
    found = np.full(len(predecessors), -1, np.int32)
    _find_roots(predecessors, found)
    return found


@kernel
def add_ancestors(predecessors: np.ndarray, chosen: np.ndarray) -> None:
    for start in range(len(predecessors)):
        node = predecessors[start] if chosen[start] else -1
        while node >= 0 and not chosen[node]:
            chosen[node] = True
            node = predecessors[node]


@kernel
def _find_edges(
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    predecessors: np.ndarray,
    chosen: np.ndarray,
) -> None:
    for edge in range(len(tails)):
        head = uint32(heads[edge])
        if predecessors[head] == tails[edge]:
            if chosen[head] < 0 or weights[edge] < weights[chosen[head]]:
                chosen[head] = edge


def edges_into(edges: Edges, predecessors: np.ndarray) -> np.ndarray:
    chosen = np.full(len(predecessors), -1, np.int32)
    _find_edges(edges.tails, edges.heads, edges.weights, predecessors, chosen)
    return chosen


@kernel
def copy_loops(starts: np.ndarray, predecessors: np.ndarray, causes: np.ndarray) -> None:
    for start in starts:
        node = start
        while causes[node] < 0:
            causes[node] = predecessors[node]
            node = predecessors[node]


@kernel
def _spread(graph: csr.Csr, causes: np.ndarray, queue: np.ndarray) -> None:
    back = 0
    for node in range(len(causes)):
        if causes[node] >= 0:
            queue[back] = node
            back += 1
    front = 0
    while front < back:
        if front + 16 < back:
            prefetch(graph.offsets, queue[front + 16])
            prefetch(graph.arcs, graph.offsets[queue[front + 8]])
        tail = uint32(queue[front])
        front += 1
        for edge in range(graph.offsets[tail], graph.offsets[tail + 1]):
            arc = graph.arcs[edge]
            if causes[arc.head] < 0 and arc.weight < np.inf:
                causes[arc.head] = tail
                queue[back] = arc.head
                back += 1


def spread(edges: Edges, dtype: np.dtype, causes: np.ndarray) -> None:
    _spread(csr.weighted(edges, dtype), causes, np.empty(len(causes), np.int32))


@kernel
def tight_search(
    graph: csr.Csr,
    weights: np.ndarray,
    distances: np.ndarray,
    usable: np.ndarray,
    upward: bool,
    callers: int,
    hops: np.ndarray,
    chosen: np.ndarray,
    queue: np.ndarray,
    back: int,
) -> None:
    front = 0
    while front < back:
        tail = uint32(queue[front])
        front += 1
        for at in range(graph.offsets[tail], graph.offsets[tail + 1]):
            head, edge = graph.arcs[at].head, graph.arcs[at].weight
            if (
                add(distances[tail], weights[uint32(edge)], upward) == distances[head]
                and usable[head]
            ):
                if hops[head] < 0:
                    hops[head], chosen[head], queue[back] = hops[tail] + 1, edge, head
                    back += 1
                elif hops[head] > hops[tail] and edge % callers < chosen[head] % callers:
                    chosen[head] = edge


def canonical_edges(
    edges: Edges,
    callers: int,
    distances: np.ndarray,
    usable: np.ndarray,
    sources: np.ndarray,
    upward: bool,
) -> np.ndarray:
    """The tree with fewest hops, then lowest position among the `callers` edges as given."""
    hops, chosen, queue = np.full((3, edges.num_nodes), -1, np.int32)
    hops[sources] = 0
    queue[: len(sources)] = sources
    rules = (edges.weights, distances, usable, upward, callers)
    tight_search(csr.positions(edges), *rules, hops, chosen, queue, len(sources))
    return chosen


@kernel
def round_edges(
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    usable: np.ndarray,
    upward: bool,
    chosen: np.ndarray,
) -> None:
    """For each node that one synchronous round improved, the first edge that explains it."""
    for edge in range(len(tails) - 1, -1, -1):
        tail, head = uint32(tails[edge]), uint32(heads[edge])
        if after[head] < before[head] and usable[tail]:
            if add(before[tail], weights[edge], upward) == after[head]:
                chosen[head] = edge
