"""Rows by a plain heap, straight into the output: no set-up, and nothing to clear.

It beats buckets while few nodes wait, as on small graphs, long paths and near a limit. Negative
edges get a plain queue instead, and a few passes. What these leave undone, others do. They check
the ids that they meet, so that a caller's matrix need not be checked whole to search a little of it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bellman._engines.cpu.csr import Csr
from bellman._engines.cpu.machine.instructions import (
    add,
    helper,
    inlined,
    int64,
    load_arc,
    uint32,
    uint64,
)
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.trees.walks import find_loops

_FEW = 48  # waiting nodes
_NONE = np.empty((0, 0), np.int32)
_ROOM = 1 << 16  # entries
_PASSES = 6  # over the edges, for a row with negative ones


@inlined
def push(keys: np.ndarray, nodes: np.ndarray, at: int, key: Any, node: int) -> None:
    while at > 0 and key < keys[uint64((at - 1) >> 1)]:
        above = (at - 1) >> 1
        keys[uint64(at)], nodes[uint64(at)], at = keys[uint64(above)], nodes[uint64(above)], above
    keys[uint64(at)], nodes[uint64(at)] = key, node


@inlined
def pop(keys: np.ndarray, nodes: np.ndarray, size: int) -> None:
    """The gap sinks to a leaf, with no branch on keys, and the last entry rises from there."""
    at = 0
    while 2 * at + 1 < size:
        below = 2 * at + 1
        below += (below + 1 < size) & (keys[uint64(below + 1)] < keys[uint64(below)])
        keys[uint64(at)], nodes[uint64(at)], at = keys[uint64(below)], nodes[uint64(below)], below
    push(keys, nodes, at, keys[uint64(size)], nodes[uint64(size)])


@helper
def _search(
    graph: Csr,
    count: int,
    seeds: np.ndarray,
    cutoff: float,
    patience: int,
    row: np.ndarray,
    tree: np.ndarray,
    origins: np.ndarray,
    keys: np.ndarray,
    nodes: np.ndarray,
) -> int:
    """The edges relaxed; or -1 if many nodes waited after `patience` were scanned."""
    offsets, arcs = graph
    size = work = scans = 0
    for seed in seeds:
        if seed >= 0 and row[seed] != 0:
            row[seed], keys[size], nodes[size] = 0, 0, seed
            size += 1
            if len(origins):
                origins[seed] = seed
    while size:
        key, tail = keys[0], uint32(nodes[0])
        size -= 1
        if size:
            pop(keys, nodes, size)
        if key != row[tail]:
            continue
        begin, end = int64(offsets[tail]), int64(offsets[int64(tail) + 1])
        work, scans = work + end - begin, scans + 1
        if (
            not begin <= end <= count
            or size + end - begin >= len(keys)
            or (size > _FEW and scans > patience)
        ):
            return -1
        for edge in range(begin, end):
            head, weight = load_arc(arcs, edge)
            if head >= len(row):
                return -1
            offer = key + weight
            if offer < row[head] and offer <= cutoff:
                row[head] = offer
                if len(tree):
                    tree[head] = tail
                if len(origins):
                    origins[head] = origins[tail]
                push(keys, nodes, size, offer, head)
                size += 1
    return work


@helper
def _in_rounds(
    graph: Csr, count: int, seeds: np.ndarray, row: np.ndarray, tree: np.ndarray, spare: np.ndarray
) -> int:
    """The edges relaxed; or -1 on a cycle, or after too many passes."""
    (offsets, arcs), n = graph, len(row)
    ring, queued, walks, loops = spare[:n], spare[n : 2 * n], spare[2 * n : 3 * n], spare[3 * n :]
    front = size = work = 0
    check_at = 2 * count
    for node in range(n):
        queued[node] = 0
    for seed in seeds:
        if seed >= 0 and not queued[seed]:
            row[seed], ring[size], queued[seed] = 0, seed, 1
            size += 1
    while size:
        tail = uint32(ring[uint64(front)])
        front, size, queued[tail] = front + 1 if front + 1 < n else 0, size - 1, 0
        begin, end, distance = int64(offsets[tail]), int64(offsets[int64(tail) + 1]), row[tail]
        work += end - begin
        if not begin <= end <= count:
            return -1
        if work > check_at:
            check_at += count
            if work > _PASSES * count + 64 or find_loops(tree, walks, loops):
                return -1
        for edge in range(begin, end):
            head, weight = load_arc(arcs, edge)
            if head >= n:
                return -1
            # Rounding upward is dear, and cannot help a sum that is too great without it.
            if distance + weight >= row[head]:
                continue
            offer = add(distance, weight, True)
            if offer < row[head]:
                row[head], tree[head] = offer, tail
                if not queued[head]:
                    ring[uint64(front + size - n * (front + size >= n))], queued[head] = head, 1
                    size += 1
    return -1 if work and find_loops(tree, walks, loops) else work


@kernel
def _solve(
    graph: Csr,
    count: int,
    sources: np.ndarray,
    cutoff: float,
    upward: bool,
    patience: int,
    budget: int,
    rows: np.ndarray,
    trees: np.ndarray,
    origins: np.ndarray,
    keys: np.ndarray,
    nodes: np.ndarray,
) -> tuple[int, int, bool]:
    """Rows in order, until one fails or the budget is spent. `trees` and `origins` may have no rows.

    `nodes` is as long as `keys`, or 5n if `upward`. Returns the rows done, the edges relaxed
    in them, and whether a row failed.
    """
    n, total = rows.shape[1], 0
    for at in range(len(rows)):
        if total + at * (n >> 4) > budget:
            return at, total, False
        row, tree = rows[at], trees[at] if len(trees) else nodes[: n * upward]
        roots = origins[at] if len(origins) else nodes[:0]
        for node in range(n):
            row[node] = np.inf
        for node in range(len(tree)):
            tree[node] = -1
        for node in range(len(roots)):
            roots[node] = -1
        if upward:
            work = _in_rounds(graph, count, sources[at], row, tree, nodes[n:])
        else:
            work = _search(
                graph, count, sources[at], cutoff, patience, row, tree, roots, keys, nodes
            )
        if work < 0:
            return at, total, True
        total += work
    return len(rows), total, False


def solve(
    graph: Csr,
    count: int,
    sources: np.ndarray,
    cutoff: float | None,
    upward: bool,
    patience: int,
    budget: int,
    rows: np.ndarray,
    trees: dict[str, np.ndarray],
) -> tuple[int, int, bool]:
    room = 5 * rows.shape[1] if upward else min(count, _ROOM) + sources.shape[1] + 2
    scratch = np.empty(room, rows.dtype), np.empty(room, np.int32)
    outputs = rows, trees.get("predecessors", _NONE), trees.get("origins", _NONE)
    return _solve(
        graph,
        count,
        sources,
        np.inf if cutoff is None else cutoff,
        upward,
        patience,
        budget,
        *outputs,
        *scratch,
    )
