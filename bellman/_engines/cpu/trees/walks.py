"""Walks over predecessors, which the driver and results use whatever the backend."""

from __future__ import annotations

from typing import Any

import numpy as np

from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine.instructions import add, prefetch, uint32
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.parts import PartedEdges


@kernel
def find_loops(predecessors: np.ndarray, walks: np.ndarray, found: np.ndarray) -> int:
    count = 0
    for node in range(len(predecessors)):
        walks[node] = 0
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
    return found[: find_loops(predecessors, np.empty_like(found), found)]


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
    size = 256  # most paths are far shorter than the graph
    while True:
        nodes = np.empty(min(size, len(predecessors)), np.int32)
        if (count := _climb(predecessors, node, nodes)) < size:
            return nodes[:count][::-1].copy()
        size *= 16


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
    first: int,
    predecessors: np.ndarray,
    chosen: np.ndarray,
    lightest: np.ndarray,
) -> None:
    for edge in range(len(tails)):
        head = uint32(heads[edge])
        if predecessors[head] == tails[edge] and (
            chosen[head] < 0 or weights[edge] < lightest[head]
        ):
            chosen[head], lightest[head] = first + edge, weights[edge]


def edges_into(edges: Edges, predecessors: np.ndarray) -> np.ndarray:
    """For each node, the first of the lightest edges from its predecessor, or -1."""
    chosen: Any = np.full(edges.num_nodes, -1, np.int32 if edges.form == "whole" else np.int64)
    lightest = np.empty(edges.num_nodes, edges.dtype)
    for first, block in edges.blocks():
        _find_edges(block.tails, block.heads, block.weights, first, predecessors, chosen, lightest)
    if not isinstance(edges, PartedEdges):
        return chosen
    lightest = np.where(chosen < 0, edges.nothing(1), lightest)
    chosen = edges.least(
        np.where((lightest == edges.least(lightest)) & (chosen >= 0), chosen, edges.count)
    )
    return np.where(chosen < edges.count, chosen, -1)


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


@kernel
def _spread_block(
    tails: np.ndarray, heads: np.ndarray, weights: np.ndarray, causes: np.ndarray
) -> None:
    """There and back, since a path may be listed in either direction."""
    for step in range(2 * len(tails)):
        edge = step if step < len(tails) else 2 * len(tails) - 1 - step
        if causes[tails[edge]] >= 0 and causes[heads[edge]] < 0 and weights[edge] < np.inf:
            causes[heads[edge]] = tails[edge]


def spread(edges: Edges, dtype: np.dtype, causes: np.ndarray) -> None:
    """Give a cause to every node that one with a cause reaches: the tail that it came by."""
    if not isinstance(edges, PartedEdges):
        _spread(csr.weighted(edges, dtype), causes, np.empty(len(causes), np.int32))
        return
    rank, known = np.int64(edges.rank) << 32, -1
    while known < (known := int(np.count_nonzero(causes >= 0))):
        for _, block in edges.blocks():
            _spread_block(*block.arrays, causes)
        # The lowest process to reach a node has its way, so the steps back cannot loop.
        causes[:] = edges.least(np.where(causes >= 0, rank | causes, 2**63 - 1)).astype(np.int32)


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
