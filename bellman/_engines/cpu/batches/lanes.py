"""Several solves on one topology at once, each in its own lane of the vector registers.

A node's distances fill one cache line, and relaxing an edge in all lanes is a few instructions with
no branch. The lanes share no order, so this is Bellman-Ford with flags, swept forwards and backwards
in turn. It does many times the relaxations of distance order, at a far smaller price for each; on a
graph where that does not pay it gives up, and the caller solves the rows one by one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bellman._core.arithmetic import Arithmetic, arithmetic_for
from bellman._core.edges import Edges
from bellman._core.learned import LAYOUT, Slot
from bellman._engines.cpu import csr
from bellman._engines.cpu.batches import rows
from bellman._engines.cpu.machine.instructions import (
    LINE,
    int64,
    prefetch,
    relax_lanes,
    uint32,
    uint64,
)
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.tuned.frontier import distances_from

PASSES_PER_LANE = 3  # over the edges, from which one solve after another is faster
CACHED = 1 << 13  # nodes whose lines stay in a core's own cache
_TILE = 128  # lines that are turned round at once, within the first cache
_SINKING = 2.0**40  # relaxations; more than any allowance
_AHEAD = 160  # nodes; about the width of a road network's frontier
_RENUMBERED: Slot[Layout] = Slot(LAYOUT)


@dataclass
class Layout:
    graph: csr.Csr
    places: np.ndarray | None = None  # the new index of each node, if they are numbered anew
    nodes: np.ndarray | None = None  # the old index of each new one
    pays: bool = True  # until the lanes give up on this graph


class Tables(NamedTuple):
    """A thread's working memory, with a column for each lane."""

    weights: np.ndarray | None
    distances: np.ndarray
    predecessors: np.ndarray | None
    flags: np.ndarray


def renumbered(edges: Edges, arithmetic: Arithmetic, source: int) -> Layout:
    """By distance from a far node, so that a sweep runs along most shortest paths."""

    def build() -> Layout:
        near = distances_from(edges, arithmetic, source, 1)
        farthest = int(np.where(arithmetic.finite(near), near, 0).argmax())
        nodes = np.lexsort((near, distances_from(edges, arithmetic, farthest, 1))).astype(np.int32)
        places = np.argsort(nodes).astype(np.int32)
        arrays = (places[edges.tails], places[edges.heads], edges.weights)
        graph = csr.weighted(Edges(len(nodes), arrays, 0, edges.heaviest), arithmetic.dtype)
        return Layout(graph, places, nodes)

    return edges.learned.keep(_RENUMBERED, build, arithmetic.dtype)


def count(dtype: np.dtype) -> int:
    return LINE // dtype.itemsize


def table(rows: int, dtype: np.dtype, lanes: int) -> np.ndarray:
    """An empty (rows, lanes) array that starts on a cache line."""
    size = rows * lanes * dtype.itemsize
    if size <= 1 << 14:
        return np.empty((rows, lanes), dtype)  # finding the address would take longer than it saves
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
    rounding: np.ndarray | None,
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
                        distances, predecessors, tail, arc.head, arc.weight, weights, rounding
                    )
                    flags[arc.head] |= better
                    changed |= better
        allowance -= n // 8  # for looking at the flags
        if changed and work > allowance:
            return -1
        first, step = n - 1 - first, -step
    return work


@kernel
def _load(
    rows: np.ndarray, lightest: Any, heaviest: Any, lanes: np.ndarray, negative: np.ndarray
) -> bool:
    """`lanes[:, i] = rows[i]`, with the last row again in any lanes that are left over.

    False if a weight is NaN, or outside the bounds and not +inf.
    """
    for lane in range(lanes.shape[1]):
        row, odd, below = rows[min(lane, len(rows) - 1)], False, False
        for edge in range(len(lanes)):
            weight = row[edge]
            odd |= not ((weight >= lightest) & ((weight <= heaviest) | (weight == np.inf)))
            below |= weight < 0
        if odd:
            return False
        negative[lane] = below
    for first in range(0, len(lanes), _TILE):
        for lane in range(lanes.shape[1]):
            row = rows[min(lane, len(rows) - 1)]
            for edge in range(uint64(first), uint64(min(first + _TILE, len(lanes)))):
                lanes[edge, lane] = row[edge]
    return True


@kernel
def _unload(
    lanes: np.ndarray, places: np.ndarray | None, nodes: np.ndarray | None, rows: np.ndarray
) -> None:
    """`rows[i] = nodes[lanes[places, i]]`, where -1 stays."""
    for first in range(0, len(lanes), _TILE):
        for lane in range(len(rows)):
            row = rows[lane]
            for item in range(uint64(first), uint64(min(first + _TILE, len(lanes)))):
                value = lanes[item if places is None else uint64(places[item]), lane]
                if nodes is None:
                    row[item] = value
                else:
                    row[item] = nodes[uint32(value)] if value >= 0 else -1


def may_sink(edges: Edges) -> bool:
    """Whether a negative cycle can go round until the lanes give up, and overflow nothing."""
    return edges.lightest * _SINKING > arithmetic_for(edges).floor


def tables_for(job: rows.Job) -> Tables:
    n, dtype = job.edges.num_nodes, job.arithmetic.dtype
    weights = None if job.weights is None else table(job.edges.count, dtype, count(dtype))
    trees = None if job.predecessors is None else table(n, np.dtype(np.int32), count(dtype))
    return Tables(weights, table(n, dtype, count(dtype)), trees, np.empty(n, bool))


def solve(job: rows.Job, run: slice, layout: Layout, tables: Tables, upward: np.ndarray) -> int:
    """At most a row for each lane. Sets which of them round `upward`, and returns the edges relaxed."""
    arithmetic, sources, distances = job.arithmetic, job.sources[run], job.distances[run]
    n, dtype, number = job.edges.num_nodes, arithmetic.dtype, arithmetic.dtype.type
    if job.weights is None:
        upward.fill(arithmetic.upward)
    elif not _load(
        job.weights[run],
        number(arithmetic.floor / _SINKING),
        number(-arithmetic.floor / n),
        tables.weights,
        upward,
    ):
        return 0
    rounding = (
        -upward.astype(f"i{dtype.itemsize}")
        if arithmetic.upward or (job.weights is not None and upward.any())
        else None
    )
    starts = (
        sources if layout.places is None else np.where(sources < 0, sources, layout.places[sources])
    )
    allowance = PASSES_PER_LANE * len(upward) * (job.edges.count + n)
    work = sweep(
        layout.graph,
        tables.weights,
        starts,
        number(arithmetic.unreached),
        *tables[1:],
        rounding,
        allowance,
    )
    if work < 0:
        layout.pays = False
        return 0
    direct = distances.dtype == dtype and not len(job.potentials)
    stored = distances if direct else np.empty(distances.shape, dtype)
    _unload(tables.distances, layout.places, None, stored)
    if job.predecessors is not None:
        _unload(tables.predecessors, layout.places, layout.nodes, job.predecessors[run])
    job.solved[run] = arithmetic.proven or (
        (stored < arithmetic.ceiling) | (stored == arithmetic.unreached)
    ).all(1)
    for at in range(0 if direct else len(stored)):
        rows.unshift(
            stored[at],
            arithmetic.greatest,
            job.potentials,
            int(sources[at].max()),
            job.unit,
            distances[at],
        )
    return work * len(sources)
