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

from bellman._core.arithmetic import Arithmetic
from bellman._core.edges import Edges
from bellman._core.learned import LAYOUT, Slot
from bellman._engines.cpu import csr
from bellman._engines.cpu.batches import rows
from bellman._engines.cpu.machine.instructions import (
    LINE,
    helper,
    inlined,
    int64,
    prefetch,
    relax_lanes,
    uint32,
    uint64,
)
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.trees.walks import find_loops
from bellman._engines.cpu.tuned.frontier import solved_from

PASSES_PER_LANE = 3  # over the edges, from which one solve after another is faster
CACHED = 1 << 13  # nodes whose lines stay in a core's own cache
_TILE = 128  # lines that are turned round at once, within the first cache
_INT32, _NO_TREES = np.dtype(np.int32), np.empty((0, 0), np.int32)
_AHEAD = 160  # nodes; about the width of a road network's frontier
_RENUMBERED: Slot[Layout] = Slot(LAYOUT)


@dataclass
class Layout:
    graph: csr.Csr
    places: np.ndarray  # the new index of each node
    nodes: np.ndarray  # the old index of each new one
    pays: bool = True  # until the lanes give up on this graph


class _Tables(NamedTuple):
    """A thread's working memory, with a column for each lane. What is not needed has no rows."""

    weights: np.ndarray
    distances: np.ndarray
    predecessors: np.ndarray
    flags: np.ndarray
    rounding: np.ndarray  # -1 in the lanes that round upward
    spare: np.ndarray  # three rows of nodes


def as_numbered(graph: csr.Csr) -> Layout:
    nodes = np.arange(len(graph.offsets) - 1, dtype=np.int32)
    return Layout(graph, nodes, nodes)


def renumbered(edges: Edges, arithmetic: Arithmetic, source: int) -> Layout:
    """By distance from a far node, so that a sweep runs along most shortest paths."""

    def build() -> Layout:
        near = solved_from(edges, arithmetic, source, 1).distances()
        farthest = int(np.where(arithmetic.finite(near), near, 0).argmax())
        far = solved_from(edges, arithmetic, farthest, 1).distances()
        nodes = np.lexsort((near, far)).astype(np.int32)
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


@helper
def _sweep(
    graph: csr.Csr,
    weights: np.ndarray | None,
    distances: np.ndarray,
    predecessors: np.ndarray | None,
    flags: np.ndarray,
    rounding: np.ndarray | None,
    allowance: int,
) -> int:
    """With a table of `weights`, the graph is `csr.positions`.

    Returns the edges relaxed, or -1 if that would be more than the allowance.
    """
    (offsets, arcs), n = graph, len(flags)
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
    for at in range(len(rows)):
        row, odd, below = rows[at], False, False
        for edge in range(len(lanes)):
            weight = row[edge]
            odd |= not ((weight >= lightest) & ((weight <= heaviest) | (weight == np.inf)))
            below |= weight < 0
        if odd:
            return False
        negative[at] = below
    for first in range(0, len(lanes), _TILE):
        for lane in range(lanes.shape[1]):
            row = rows[min(lane, len(rows) - 1)]
            for edge in range(uint64(first), uint64(min(first + _TILE, len(lanes)))):
                lanes[edge, lane] = row[edge]
    return True


@helper
def _unload(lanes: np.ndarray, places: np.ndarray, rows: np.ndarray) -> None:
    """`rows[i] = lanes[places, i]`."""
    for first in range(0, len(lanes), _TILE):
        for lane in range(len(rows)):
            row = rows[lane]
            for item in range(uint64(first), uint64(min(first + _TILE, len(lanes)))):
                row[item] = lanes[uint32(places[item]), lane]


@inlined
def _start(
    sources: np.ndarray, places: np.ndarray, unreached: Any, tables: _Tables, traced: bool
) -> None:
    for node in range(len(places)):
        tables.flags[node] = False
        for lane in range(tables.distances.shape[1]):
            tables.distances[node, lane] = unreached
        for lane in range(tables.distances.shape[1] * traced):
            tables.predecessors[node, lane] = -1
    for lane in range(len(sources)):
        for source in sources[lane]:
            if source >= 0:
                tables.distances[places[source], lane], tables.flags[places[source]] = 0, True


@kernel
def _solve(
    graph: csr.Csr,
    weights: np.ndarray | None,
    places: np.ndarray,
    nodes: np.ndarray,
    sources: np.ndarray,
    upward: np.ndarray,
    unreached: Any,
    tables: _Tables,
    passes: int,
    rows: np.ndarray,
    trees: np.ndarray,
    solved: np.ndarray,
) -> int:
    """The rows in groups. `trees` may have none. Returns the edges relaxed, or -1 on giving up."""
    _, found, before, flags, rounding, spare = tables
    n, width, total = len(flags), found.shape[1], 0
    allowance = passes * width * (int64(graph.offsets[n]) + n)
    for first in range(0, len(rows), width):
        stop, rounds = min(first + width, len(rows)), False
        for lane in range(width):
            rounding[lane] = -int64(upward[min(first + lane, stop - 1)])
            rounds |= rounding[lane] != 0
        _start(sources[first:stop], places, unreached, tables, rounds or len(trees) > 0)
        if rounds:
            work = _sweep(graph, weights, found, before, flags, rounding, allowance)
        elif len(trees):
            work = _sweep(graph, weights, found, before, flags, None, allowance)
        else:
            work = _sweep(graph, weights, found, None, flags, None, allowance)
        if work < 0:
            return -1
        total += work * (stop - first)
        _unload(found, places, rows[first:stop])
        for row in range(first, stop):
            # Rounding can bring a negative cycle to rest; the driver must then report it.
            for node in range(n * upward[row]):
                spare[0, node] = before[node, row - first]
            solved[row] = not (upward[row] and find_loops(spare[0], spare[1], spare[2]))
        if len(trees):
            _unload(before, places, trees[first:stop])
            for row in range(first, stop):
                for node in range(n):
                    trees[row, node] = (
                        nodes[uint32(trees[row, node])] if trees[row, node] >= 0 else -1
                    )
    return total


def solve(job: rows.Job, run: slice, layout: Layout, upward: np.ndarray) -> int:
    """Sets which of the rows round `upward`, and returns the edges relaxed."""
    arithmetic, sources, distances, solved = (
        job.arithmetic,
        job.sources[run],
        job.distances[run],
        job.solved[run],
    )
    n, dtype, number, width = (
        job.edges.num_nodes,
        arithmetic.dtype,
        arithmetic.dtype.type,
        count(arithmetic.dtype),
    )
    weights = table(0 if job.weights is None else job.edges.count, dtype, width)
    traced = job.predecessors is not None or arithmetic.upward or job.weights is not None
    lanes = weights, table(n, dtype, width), table(n * traced, _INT32, width)
    tables = _Tables(
        *lanes, np.empty(n, bool), np.empty(width, f"i{dtype.itemsize}"), np.empty((3, n), np.int32)
    )
    direct = distances.dtype == dtype and not len(job.potentials)
    stored = distances if direct else np.empty(distances.shape, dtype)
    trees = _NO_TREES if job.predecessors is None else job.predecessors[run]
    bounds = (
        ()
        if job.weights is None
        else (number(arithmetic.floor / rows.SINKING), number(-arithmetic.floor / n))
    )
    total, step = 0, len(sources) if job.weights is None else width
    upward.fill(arithmetic.upward)
    for part in (slice(first, first + step) for first in range(0, len(sources), step)):
        if job.weights is not None and not _load(
            job.weights[run][part], *bounds, weights, upward[part]
        ):
            continue
        graph = layout.graph, None if job.weights is None else weights, layout.places, layout.nodes
        start = sources[part], upward[part], number(arithmetic.unreached), tables, PASSES_PER_LANE
        if (work := _solve(*graph, *start, stored[part], trees[part], solved[part])) < 0:
            layout.pays = False
            break
        total += work
    if not arithmetic.proven:
        solved &= ((stored < arithmetic.ceiling) | (stored == arithmetic.unreached)).all(1)
    for at in () if direct else np.flatnonzero(solved).tolist():
        rows.unshift(
            stored[at],
            arithmetic.greatest,
            job.potentials,
            int(sources[at].max(initial=0)),
            job.unit,
            distances[at],
        )
    return total
