"""Several solves on one topology at once, each in its own lane of the vector registers.

A node's distances fill one cache line, and relaxing an edge in all lanes is a few instructions with
no branch. The lanes share no order, so this is Bellman-Ford with flags, swept forwards and backwards
in turn. It does many times the relaxations of distance order, at a far smaller price for each; on a
graph where that does not pay it gives up, and the caller solves the rows one by one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bellman._core.arithmetic import Arithmetic
from bellman._core.edges import Edges
from bellman._core.learned import LAYOUT, Slot
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine.instructions import LINE, int64, prefetch, relax_lanes, uint32
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.tuned.frontier import distances_from

PASSES_PER_LANE = 3  # over the edges, from which one solve after another is faster
CACHED = 1 << 13  # nodes whose lines stay in a core's own cache
_AHEAD = 160  # nodes; about the width of a road network's frontier
_RENUMBERED: Slot[Layout] = Slot(LAYOUT)


@dataclass
class Layout:
    graph: csr.Csr
    nodes: np.ndarray  # the old index of each new one, and then -1
    places: np.ndarray  # the new index of each old one
    pays: bool = True  # until the lanes give up on this graph


def as_numbered(graph: csr.Csr) -> Layout:
    places = np.arange(len(graph.offsets) - 1, dtype=np.int32)
    return Layout(graph, np.append(places, np.int32(-1)), places)


def renumbered(edges: Edges, arithmetic: Arithmetic, source: int) -> Layout:
    """By distance from a far node, so that a sweep runs along most shortest paths."""

    def build() -> Layout:
        near = distances_from(edges, arithmetic, source, 1)
        farthest = int(np.where(arithmetic.finite(near), near, 0).argmax())
        nodes = np.lexsort((near, distances_from(edges, arithmetic, farthest, 1))).astype(np.int32)
        places = np.argsort(nodes).astype(np.int32)
        arrays = (places[edges.tails], places[edges.heads], edges.weights)
        graph = csr.weighted(Edges(len(nodes), arrays, 0, edges.heaviest), arithmetic.dtype)
        return Layout(graph, np.append(nodes, np.int32(-1)), places)

    return edges.learned.keep(_RENUMBERED, build, arithmetic.dtype)


def count(dtype: np.dtype) -> int:
    return LINE // dtype.itemsize


def table(rows: int, dtype: np.dtype, lanes: int) -> np.ndarray:
    """An empty (rows, lanes) array that starts on a cache line."""
    size = rows * lanes * dtype.itemsize
    raw = np.empty(size + LINE, np.uint8)
    start = -raw.ctypes.data % LINE
    return raw[start : start + size].view(dtype).reshape(rows, lanes)


@kernel
def sweep(
    graph: csr.Csr,
    weights: np.ndarray | None,
    sources: np.ndarray,
    unreached: Any,
    distances: np.ndarray,
    predecessors: np.ndarray | None,
    flags: np.ndarray,
    allowance: int,
) -> int:
    """Solve lane i from the nodes `sources[i]`, of which -1 is none.

    With a table of `weights`, the graph is `csr.positions`. Returns the edges relaxed, or -1 if that
    would be more than the allowance.
    """
    offsets, arcs = graph
    n = len(flags)
    for node in range(n):
        flags[node] = False
        for lane in range(distances.shape[1]):
            distances[node, lane] = unreached
            if predecessors is not None:
                predecessors[node, lane] = -1
    for lane in range(len(sources)):
        for source in sources[lane]:
            if source >= 0:
                distances[source, lane], flags[source] = 0, True
    work, first, step, changed = 0, 0, 1, True
    while changed:
        changed = False
        for place in range(n):
            tail = uint32(first + step * place)
            if flags[tail]:
                flags[tail] = False
                prefetch(distances, (int64(tail) + step * _AHEAD) * distances.shape[1])
                prefetch(arcs, int64(offsets[tail]) + step * 32)
                begin, end = int64(offsets[tail]), int64(offsets[int64(tail) + 1])
                work += end - begin
                for edge in range(begin, end):
                    arc = arcs[uint32(edge)]
                    better = relax_lanes(
                        distances, predecessors, tail, arc.head, arc.weight, weights
                    )
                    flags[arc.head] |= better
                    changed |= better
        allowance -= n // 8  # for looking at the flags
        if changed and work > allowance:
            return -1
        first, step = n - 1 - first, -step
    return work


@kernel
def load(rows: np.ndarray, heaviest: float, lanes: np.ndarray) -> bool:
    """`lanes[:, i] = rows[i]`, with the last row again in any lanes that are left over.

    False if a weight is negative, NaN, or finite and above `heaviest`.
    """
    odd = 0
    for lane in range(lanes.shape[1]):
        row = rows[min(lane, len(rows) - 1)]
        for edge in range(len(lanes)):
            weight = row[edge]
            odd += not ((weight >= 0) & ((weight <= heaviest) | (weight == np.inf)))
        for edge in range(len(lanes)):
            lanes[edge, lane] = row[edge]
    return odd == 0


@kernel
def out_of_lanes(lanes: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """`rows[i] = lanes[places, i]`."""
    for item in range(len(places)):
        line = lanes[uint32(places[item])]
        for lane in range(len(rows)):
            rows[lane, item] = line[lane]
