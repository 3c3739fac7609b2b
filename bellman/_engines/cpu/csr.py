"""Edges grouped by tail, with each head beside its weight so that a scan reads one stream."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bellman._core.edges import Edges, SortedEdges
from bellman._core.learned import LAYOUT, TOPOLOGY, Slot
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.instructions import int64, load_arc, prefetch, uint32, uint64
from bellman._engines.cpu.machine.jit import kernel

_EDGES_PER_THREAD = 1 << 18
_AHEAD = 24
_SAMPLE, _SCATTER = 512, 2654435761
_POSITIONS: Slot[Csr] = Slot(TOPOLOGY)
_OFFSETS: Slot[np.ndarray] = Slot(TOPOLOGY)
_WEIGHTED: Slot[Csr] = Slot(LAYOUT)


class Csr(NamedTuple):
    """The edges of node u are `arcs[offsets[u]:offsets[u + 1]]`, in the caller's order.

    From `scannable`, the arcs may be the heads and the weights apart; `load_arc` reads either.
    """

    offsets: np.ndarray
    arcs: Any


@cache
def arc_type(dtype: np.dtype) -> np.dtype:
    return np.dtype([("head", uint32), ("weight", dtype)])


@kernel
def _count(tails: np.ndarray, counts: np.ndarray) -> None:
    safe = max(len(tails) - 2 * _AHEAD, 0)
    for edge in range(safe):
        prefetch(counts, tails[edge + 2 * _AHEAD])
        counts[uint32(tails[edge])] += 1
    for edge in range(safe, len(tails)):
        counts[uint32(tails[edge])] += 1


@kernel
def _accumulate(cursors: np.ndarray, offsets: np.ndarray) -> None:
    total = 0
    for node in range(cursors.shape[1]):
        offsets[node] = total
        if len(cursors) == 1:  # a loop of one turn would take three times as long
            cursors[0, node], total = total, total + cursors[0, node]
            continue
        for part in range(len(cursors)):
            cursors[part, node], total = total, total + cursors[part, node]
    offsets[cursors.shape[1]] = total


@kernel
def _scatter(
    tails: np.ndarray, heads: np.ndarray, weights: np.ndarray, cursors: np.ndarray, arcs: np.ndarray
) -> None:
    safe = len(tails) - 2 * _AHEAD
    for edge in range(len(tails)):
        if edge < safe:
            prefetch(cursors, tails[edge + 2 * _AHEAD])
            prefetch(arcs, cursors[uint32(tails[edge + _AHEAD])])
        tail = uint32(tails[edge])
        at = cursors[tail]
        cursors[tail] = at + 1
        arcs[at].head = heads[edge]
        arcs[at].weight = weights[edge]


@kernel
def _mark_runs(tails: np.ndarray, offsets: np.ndarray) -> bool:
    """The offsets of edges that are in the order of their tails; false if they are not."""
    for first in range(1, len(tails), 512):
        falls = 0
        for edge in range(uint64(first), uint64(min(first + 512, len(tails)))):
            falls |= tails[edge] < tails[edge - uint64(1)]
        if falls:
            return False
    for node in range(len(offsets)):
        offsets[node] = 0
    for edge in range(len(tails)):
        offsets[uint64(tails[edge] + 1)] = edge + 1
    for node in range(len(offsets) - 1):
        offsets[node + 1] = max(offsets[node + 1], offsets[node])
    return True


def _offsets(edges: Edges) -> np.ndarray:
    """Empty unless the edges came sorted."""
    if isinstance(edges, SortedEdges):
        edges.require_sound()
        return edges.offsets

    def build() -> np.ndarray:
        offsets = np.empty(edges.num_nodes + 1, uint32)
        return offsets if _mark_runs(edges.tails, offsets) else np.empty(0, uint32)

    return edges.learned.keep(_OFFSETS, build)


@kernel
def _interleave(heads: np.ndarray, weights: np.ndarray, arcs: np.ndarray) -> None:
    for at in range(len(arcs)):
        arcs[at].head, arcs[at].weight = heads[at], weights[at]


def _in_parts(work: Callable[[slice], None], count: int, threads: int) -> None:
    parts = max(1, min(threads, count // _EDGES_PER_THREAD))
    team.share(lambda part: work(team.split(count, parts, part)), parts, parts)


def _laid_out(edges: Edges, values: np.ndarray, dtype: np.dtype, threads: int) -> Csr:
    if not len(offsets := _offsets(edges)):
        return _sort(edges, values, dtype, threads)
    heads, arcs = edges.heads, np.empty(edges.count, arc_type(dtype))
    _in_parts(lambda run: _interleave(heads[run], values[run], arcs[run]), len(arcs), threads)
    return Csr(offsets, arcs)


def _sort(edges: Edges, values: np.ndarray, dtype: np.dtype, threads: int) -> Csr:
    """A stable counting sort, in which each thread counts and places its own run of edges."""
    n, m = edges.num_nodes, edges.count
    # A thread needs a counter for every node, which must not outweigh the edges.
    parts = max(1, min(threads, m // _EDGES_PER_THREAD, 1 + m // max(n, 1)))
    cursors = np.zeros((parts, n), uint32)
    csr = Csr(np.empty(n + 1, uint32), np.empty(m, arc_type(dtype)))
    tails, heads = edges.tails, edges.heads

    def scatter(part: int) -> None:
        run = team.split(m, parts, part)
        _scatter(tails[run], heads[run], values[run], cursors[part], csr.arcs)

    team.share(lambda part: _count(tails[team.split(m, parts, part)], cursors[part]), parts, parts)
    _accumulate(cursors, csr.offsets)
    team.share(scatter, parts, parts)
    return csr


def positions(edges: Edges, threads: int = 1) -> Csr:
    """The topology alone: where a weight would be, each edge has its position in `edges`."""

    def build() -> Csr:
        order = np.arange(edges.count, dtype=np.int32)
        return _laid_out(edges, order, order.dtype, threads)

    return edges.learned.keep(_POSITIONS, build)


@kernel
def _gather_weights(topology: np.ndarray, weights: np.ndarray, arcs: np.ndarray) -> None:
    for at in range(len(arcs)):
        arcs[at].head = topology[at].head
        arcs[at].weight = weights[uint32(topology[at].weight)]


def weighted(edges: Edges, dtype: np.dtype, threads: int = 1) -> Csr:
    def build() -> Csr:
        if not edges.reweighted or len(_offsets(edges)):
            return _laid_out(edges, edges.weights, dtype, threads)
        offsets, topology = positions(edges, threads)
        arcs = np.empty(edges.count, arc_type(dtype))
        _in_parts(
            lambda run: _gather_weights(topology[run], edges.weights, arcs[run]), len(arcs), threads
        )
        return Csr(offsets, arcs)

    return edges.learned.keep(_WEIGHTED, build, dtype)


def scannable(edges: Edges, dtype: np.dtype, threads: int = 1) -> Csr:
    """For kernels that take sorted floats as they are."""
    if dtype.kind == "f" and len(offsets := _offsets(edges)):
        return Csr(offsets, (edges.heads, edges.weights))
    return weighted(edges, dtype, threads)


def unchecked(edges: Edges, threads: int) -> Csr:
    """`scannable`, for a kernel that checks the ids that it meets."""
    if type(edges) is SortedEdges:
        return Csr(edges.offsets, (edges.heads, edges.weights))
    return scannable(edges, edges.dtype, threads)


@kernel
def _draw(graph: Csr, heads: np.ndarray, weights: np.ndarray) -> int:
    offsets, degrees = graph.offsets, 0
    for at in range(len(weights)):
        head, weights[at] = load_arc(graph.arcs, at * _SCATTER % int64(offsets[len(offsets) - 1]))
        heads[at] = head
        degrees += int64(offsets[int64(head) + 1]) - int64(offsets[head])
    return degrees


def sample(graph: Csr) -> tuple[np.ndarray, np.ndarray, int]:
    """The heads and weights of a few hundred arcs, the same each time; and the heads' degrees, summed."""
    size = min(int(graph.offsets[-1]), _SAMPLE)
    heads, weights = np.empty(size, np.int32), np.empty(size)
    return heads, weights, _draw(graph, heads, weights)


def tails_of(graph: Csr) -> np.ndarray:
    """The tail of each of the graph's arcs."""
    return np.repeat(np.arange(len(graph.offsets) - 1, dtype=np.int32), np.diff(graph.offsets))


@kernel
def fill_rows(
    offsets: np.ndarray, arcs: np.ndarray, width: int, heads: np.ndarray, weights: np.ndarray
) -> None:
    """Copy the arcs out, with self-loops added to give each node a multiple of `width`."""
    at = 0
    for node in range(len(offsets) - 1):
        for edge in range(offsets[node], offsets[node + 1]):
            heads[at], weights[at] = arcs[edge].head, arcs[edge].weight
            at += 1
        while at & (width - 1):
            heads[at] = node
            at += 1
