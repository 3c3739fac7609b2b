"""The way between two nodes, by a heap, at the cost of what the search reaches.

No weight is negative. The search is from both ends, which suits graphs of few hops; or it is A*,
with bounds from the distances to and from a few landmarks, which suits roads.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.batches.heap import pop, push
from bellman._engines.cpu.machine import memory
from bellman._engines.cpu.machine.instructions import (
    helper,
    inlined,
    int64,
    prefetch,
    uint32,
    uint64,
)
from bellman._engines.cpu.machine.jit import kernel

# What stands for inf. No path weighs half of it.
FAR: dict[str, Any] = {"i": np.int64(2**61), "f": np.float64(1e300)}
_NEW, _OPEN, _CLOSED = range(3)


class Side(NamedTuple):
    """A search from one end. Between searches every node is new."""

    graph: csr.Csr
    positions: np.ndarray  # of the arcs, among the edges
    nodes: np.ndarray
    touched: np.ndarray
    keys: np.ndarray  # the heap
    waiting: np.ndarray
    sizes: np.ndarray  # of `touched`, and of the heap


def side(edges: Edges, threads: int = 1) -> Side:
    fields = [("distance", edges.dtype), ("bound", edges.dtype)]
    record = np.dtype([*fields, *((name, np.int32) for name in ("arc", "parent", "state", "gap"))])
    n, room = edges.num_nodes, edges.count + 2
    return Side(
        csr.weighted(edges, edges.dtype, threads),
        csr.positions(edges, threads).arcs,
        memory.zeros(n, record),
        np.empty(n, np.int32),
        np.empty(room, edges.dtype),
        np.empty(room, np.int32),
        np.zeros(2, np.int64),
    )


class Rules(NamedTuple):
    marks: np.ndarray  # `marks[v] - marks[t]` are bounds on the way from v to t
    zones: int  # nodes below this are not passed through
    far: Any


@inlined
def _touch(own: Side, node: int, distance: Any, state: int) -> None:
    record = own.nodes[uint32(node)]
    record.distance, record.bound, record.parent, record.state = distance, 0, -1, state
    own.touched[uint64(own.sizes[0])] = node
    own.sizes[0] += 1


@inlined
def _clear(own: Side) -> None:
    for at in range(own.sizes[0]):
        own.nodes[uint32(own.touched[at])].state = _NEW
    own.sizes[0] = own.sizes[1] = 0


@helper
def _scan(
    own: Side, other: Side, goal: int, rules: Rules, best: Any, meeting: int
) -> tuple[Any, int, int]:
    """Pass on the nearest waiting node. Returns the best way so far, where it meets, and the edges."""
    tail, size, marks = uint32(own.waiting[0]), own.sizes[1] - 1, rules.marks
    if size:
        pop(own.keys, own.waiting, size)
    own.sizes[1] = size
    if own.nodes[tail].state == _CLOSED:
        return best, meeting, 0
    own.nodes[tail].state, distance = _CLOSED, own.nodes[tail].distance
    begin, end = csr.span(own.graph, uint32(own.waiting[0]))
    for arc in range(begin, min(end, begin + 8)):  # of the node that is likely next
        head = own.graph.arcs[uint64(arc)].head
        prefetch((own.nodes, other.nodes), head)
        for mark in range(0, marks.shape[1], 8):
            prefetch(marks, int64(head) * marks.shape[1] + mark)
    begin, end = csr.span(own.graph, tail)
    for arc in range(begin, end):
        head, weight = own.graph.arcs[uint64(arc)].head, own.graph.arcs[uint64(arc)].weight
        record, offer = own.nodes[head], distance + weight
        if record.state == _NEW and (head >= rules.zones or head == goal):
            _touch(own, head, rules.far, _OPEN)
            prefetch(own.graph.offsets, head)
            bound = record.bound
            for mark in range(marks.shape[1]):
                bound = max(bound, marks[head, mark] - marks[uint32(goal), mark])
            record.bound = bound
        if record.state == _OPEN and offer < record.distance and offer + record.bound < best:
            record.distance, record.arc, record.parent = offer, arc, tail
            push(own.keys, own.waiting, size, offer + record.bound, head)
            size += 1
            if other.nodes[head].state != _NEW and offer + other.nodes[head].distance < best:
                best, meeting = offer + other.nodes[head].distance, int64(head)
    for at in range(min(size, 3)):
        prefetch(own.graph.arcs, own.graph.offsets[uint32(own.waiting[at])])
    own.sizes[1] = size
    return best, meeting, end - begin


@inlined
def _start(own: Side, node: int) -> None:
    _touch(own, node, 0, _OPEN)
    own.keys[0], own.waiting[0], own.sizes[1] = 0, node, 1


@inlined
def _trace(own: Side, node: int, path: np.ndarray, count: int) -> int:
    while own.nodes[node].parent >= 0:
        path[count] = own.positions[own.nodes[node].arc].weight
        node, count = int64(own.nodes[node].parent), count + 1
    return count


@helper
def _search(
    ahead: Side,
    behind: Side,
    source: int,
    target: int,
    rules: Rules,
    both: bool,
    barred: np.ndarray,
    path: np.ndarray,
) -> tuple[int, int]:
    """Returns the number of edges in `path`, or -1; and the work. The first step is to none of `barred`."""
    best, meeting, work = rules.far // 2, source if source == target else -1, 0
    _start(ahead, source)
    _start(behind, target)
    if len(barred) and meeting < 0:
        for node in barred:
            ahead.nodes[node].state = _CLOSED
        best, meeting, work = _scan(ahead, behind, target, rules, best, meeting)
        for node in barred:
            ahead.nodes[node].state = _NEW
    while (
        source != target
        and ahead.sizes[1]
        and behind.sizes[1]
        and ahead.keys[0] + behind.keys[0] < best
    ):
        if both and behind.sizes[1] < ahead.sizes[1]:
            best, meeting, more = _scan(behind, ahead, source, rules, best, meeting)
        else:
            best, meeting, more = _scan(ahead, behind, target, rules, best, meeting)
        work += more + 1
    count = -1
    if meeting >= 0:
        count = _trace(ahead, meeting, path, 0)
        for at in range(count // 2):
            path[at], path[count - 1 - at] = path[count - 1 - at], path[at]
        count = _trace(behind, meeting, path, count)
    _clear(ahead)
    _clear(behind)
    return count, work


@kernel
def solve(
    ahead: Side,
    behind: Side,
    pairs: np.ndarray,
    rules: Rules,
    both: bool,
    avoided: np.ndarray,
    barred: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    path: np.ndarray,
) -> tuple[int, int]:
    """Sum `weights` along each pair's way, or give `far`. Returns the last way's length, and the work.

    That way is left in `path`. A search from one end passes none of the nodes `avoided`.
    """
    count = work = 0
    for at in range(len(pairs)):
        for node in avoided:
            _touch(ahead, node, rules.far, _CLOSED)
        source, target = int64(pairs[at, 0]), int64(pairs[at, 1])
        count, more = _search(ahead, behind, source, target, rules, both, barred, path)
        work, totals[at] = work + more, 0 if count >= 0 else rules.far
        for step in range(count):
            totals[at] += weights[path[step]]
    return count, work
