"""The canonical tree: of equally short paths the fewest hops, then the lowest edge position.

One pass finds the tight edges. Where a node has only one there is nothing to choose, so hops are
counted only among the nodes with a tie and their ancestors.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine.instructions import add, helper, inlined, uint32, uint64
from bellman._engines.cpu.machine.jit import kernel

_SETTLED, _OPEN = -2, -1  # in `hops`: of no interest to the search, and not yet met by it
_BLOCK = 1024  # edges


class _Graph(NamedTuple):
    tails: np.ndarray
    heads: np.ndarray
    by_tail: csr.Csr
    callers: int  # an undirected graph's later edges count as the first ones again


@inlined
def _reopen(node: int, parents: np.ndarray, hops: np.ndarray) -> None:
    while node >= 0 and hops[uint32(node)] == _SETTLED:
        hops[uint32(node)] = _OPEN
        node = parents[uint32(node)]


@helper
def _first_tight(
    graph: _Graph,
    weights: np.ndarray,
    distances: np.ndarray,
    infinities: np.ndarray,
    upward: bool,
    chosen: np.ndarray,
    parents: np.ndarray,
    hops: np.ndarray,
    tied: np.ndarray,
    tight: np.ndarray,
) -> int:
    """Give each node its first tight edge, and list the others; -1 if they are too many."""
    tails, heads, low, high, ties = graph.tails, graph.heads, infinities[0], infinities[1], 0
    for first in range(0, len(tails), _BLOCK):
        count = 0
        for edge in range(uint64(first), uint64(min(first + _BLOCK, len(tails)))):
            tight[uint64(count)] = edge
            count += (
                add(distances[uint32(tails[edge])], weights[edge], upward)
                == distances[uint32(heads[edge])]
            )
        for at in range(count):
            found = uint32(tight[at])
            tail, head = uint32(tails[found]), uint32(heads[found])
            if low < distances[tail] < high and low < distances[head] < high and hops[head] != 0:
                if chosen[head] < 0:
                    chosen[head], parents[head] = found, tail
                elif 4 * ties >= len(tied):
                    return -1
                else:
                    tied[uint64(ties)] = found
                    ties += 1
    return ties


@helper
def _search(
    graph: _Graph,
    weights: np.ndarray,
    distances: np.ndarray,
    upward: bool,
    chosen: np.ndarray,
    parents: np.ndarray,
    hops: np.ndarray,
    queue: np.ndarray,
    back: int,
) -> None:
    """Breadth first over the tight edges into open nodes."""
    (offsets, arcs), front = graph.by_tail, 0
    while front < back:
        tail = uint32(queue[uint64(front)])
        front += 1
        for at in range(offsets[tail], offsets[tail + 1]):
            head, edge = arcs[at].head, arcs[at].weight
            if add(distances[tail], weights[uint32(edge)], upward) == distances[head]:
                if hops[head] == _OPEN:
                    hops[head], queue[uint64(back)] = hops[tail] + 1, head
                    chosen[head], parents[head] = edge, tail
                    back += 1
                elif (
                    hops[head] > hops[tail] and edge % graph.callers < chosen[head] % graph.callers
                ):
                    chosen[head], parents[head] = edge, tail


@kernel
def _choose(
    graph: _Graph,
    weights: np.ndarray,
    roots: np.ndarray,
    rows: np.ndarray,
    infinities: np.ndarray,
    upward: np.ndarray,
    edges: np.ndarray,
    trees: np.ndarray,
    scratch: np.ndarray,
) -> None:
    n = rows.shape[1]
    hops, queue, tight = scratch[0, :n], scratch[1, :n], scratch[2]
    for row in range(len(rows)):
        own, distances, chosen, parents = (
            weights[row % len(weights)],
            rows[row],
            edges[row],
            trees[row],
        )
        up = upward[row % len(upward)]
        for node in range(n):
            hops[node], chosen[node], parents[node] = _SETTLED, -1, -1
        for root in roots[row]:
            if root >= 0:
                hops[root] = 0
        ties = _first_tight(
            graph, own, distances, infinities, up, chosen, parents, hops, queue, tight
        )
        for at in range(ties):
            _reopen(graph.tails[queue[at]], parents, hops)
            _reopen(graph.heads[queue[at]], parents, hops)
        for node in range(n if ties < 0 else 0):
            if hops[node] and infinities[0] < distances[node] < infinities[1]:
                hops[node] = _OPEN
        count = 0
        for node in range(n if ties else 0):
            if hops[node] == 0:
                queue[count] = node
                count += 1
        _search(graph, own, distances, up, chosen, parents, hops, queue, count)


def choose(
    edges: Edges,
    callers: int,
    weights: np.ndarray,
    roots: np.ndarray,
    rows: np.ndarray,
    infinities: tuple[Any, Any],
    upward: np.ndarray,
    chosen: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Fill `chosen` and `parents` for rows of distances. The weights have one row, or as many."""
    graph = _Graph(edges.tails, edges.heads, csr.positions(edges), max(callers, 1))
    scratch = np.empty((3, max(edges.num_nodes, _BLOCK)), np.int32)
    _choose(
        graph,
        weights,
        roots,
        rows,
        np.array(infinities, rows.dtype),
        upward,
        chosen,
        parents,
        scratch,
    )
