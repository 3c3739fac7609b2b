"""Lifts: a number for each node that puts the work in order when distances do not.

A node waits under its distance plus its lift. If `weight + lift[head] - lift[tail]` is never
negative, that is Dijkstra's order on Johnson's weights. The sums are still of the true weights, so
floats come out bit for bit, and poor lifts cost only time.

A first solve guesses them as it goes. No shift by potentials changes the weight of going along an
edge and back, so half of that stands for the edge's length, and a new node is lifted to lie so much
beyond its tail. Where the two ways differ by a climb, as on roads, the guess is exact.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bellman._engines.cpu.csr import SAMPLE, SCATTER, Csr, sampled_arc, span
from bellman._engines.cpu.machine.instructions import (
    LANES,
    add,
    equal,
    float64,
    half,
    helper,
    inlined,
    int32,
    int64,
    lifted,
    load_arc,
    load_arcs,
    ones,
    prefetch,
    repeat,
    uint32,
    uint64,
)
from bellman._engines.cpu.machine.jit import kernel

_LONGEST = 1 << 12  # edges of a hub that the survey looks through
_UNSEEN, _QUEUED, _SCANNED = range(3)
_PAIRS = 128  # sampled edges whose way back is looked for


@inlined
def keys(plan: Any, distances: Any, lifts: Any) -> Any:
    """Of one node or of a vector. Inside the window exactly if the distance is, whatever the lift."""
    return lifted(distances, lifts, plan.floor, plan.last, plan.unreached)


@inlined
def key_of(plan: Any, lifts: np.ndarray, node: int, distance: Any) -> Any:
    return keys(plan, distance, lifts[uint32(node)]) if len(lifts) else distance


@inlined
def _find(arcs: Any, at: int, end: int, last: int, head: int) -> int:
    """The first of these arcs that leads to `head`, or -1. No vector is read from beyond `last`."""
    wanted = repeat(int32(head))
    while True:
        start = min(at, last)
        hits = equal(load_arcs(arcs, start)[0], wanted) >> (at - start)
        found = at + ones((hits - 1) & ~hits)
        at += LANES
        if (hits != 0) | (at >= end):
            return found if (hits != 0) & (found < end) else -1


@helper
def guess(plan: Any, part: Any, count: int, graph: Csr, lifts: np.ndarray) -> None:
    """Lift the listed heads that have just been reached, and put all their lifts in `part.spare`."""
    fresh, unreached, stride = 0, plan.unreached, plan.stride
    arcs, last = graph.arcs, int64(graph.offsets[len(graph.offsets) - 1]) - LANES
    for slot in range(count):
        part.fresh[uint64(fresh)] = slot
        fresh += part.olds[slot] == unreached
    for index in range(fresh):
        begin, end = span(graph, part.heads[uint32(part.fresh[index])])
        prefetch(arcs, begin)
        prefetch(arcs, begin + LANES - 1)  # a vector reads so far, however few the edges
        prefetch(arcs, max(end, begin + LANES) - 1)
    for index in range(fresh):
        slot = uint32(part.fresh[index])
        tail, head, weight = uint32(part.tails[slot]), uint32(part.heads[slot]), part.weights[slot]
        begin, end = span(graph, head)
        back = _find(arcs, begin, end, last, tail)
        turn = load_arc(arcs, max(back, 0))[1] - weight
        two_way = (back >= 0) & (turn < np.inf)
        lifts[head] = lifts[tail] + (half(turn) if two_way else stride - weight)
    for slot in range(count):
        part.spare[slot] = lifts[uint32(part.heads[slot])]


class Survey(NamedTuple):
    """What a sample says of a graph whatever potentials its weights are shifted by."""

    lengths: np.ndarray  # half of the way there and back, for the sampled edges that have one
    two_way: float  # the share of those
    stride: float  # the mean weight along a random walk


@kernel
def _survey(graph: Csr, lengths: np.ndarray) -> tuple[int, float]:
    count, last = 0, int64(graph.offsets[len(graph.offsets) - 1]) - LANES
    for at in range(len(lengths)):
        tail, arc = sampled_arc(graph, at)
        head, weight = load_arc(graph.arcs, arc)
        begin, end = span(graph, head)
        back = _find(graph.arcs, begin, min(end, begin + _LONGEST), last, tail)
        both = float64(weight) + load_arc(graph.arcs, max(back, 0))[1]
        if back >= 0 and both < np.inf:
            lengths[count] = both / 2
            count += 1
    node, total, steps = sampled_arc(graph, 1)[0], 0.0, 0
    for step in range(SAMPLE):
        begin, end = span(graph, node)
        if begin == end:
            break
        head, weight = load_arc(graph.arcs, begin + (step * step * SCATTER >> 16) % (end - begin))
        if weight < np.inf:
            node, total, steps = int64(head), total + weight, steps + 1
    return count, total / max(steps, 1)


def survey(graph: Csr) -> Survey:
    lengths = np.empty(_PAIRS)
    count, stride = _survey(graph, lengths) if graph.offsets[-1] >= LANES else (0, 0.0)
    return Survey(lengths[:count], count / _PAIRS, stride)


@kernel
def tighten(
    graph: Csr,
    lifts: np.ndarray,
    tree: np.ndarray,
    queue: np.ndarray,
    states: np.ndarray,
    most: int,
) -> bool:
    """Raise float lifts until no edge lowers a key in exact arithmetic; false after `most` edges.

    That never ends on a negative cycle, however slight, and may not on a cycle of weight zero.
    Roundings add up along the `tree` that the lifts came from, so it is followed from its roots.
    """
    size, front, waiting, work = len(lifts), 0, 0, 0
    for node in range(size):
        queue[uint64(waiting)], states[node] = node, _QUEUED if tree[node] < 0 else _UNSEEN
        waiting += tree[node] < 0
    while waiting and work < most:
        if waiting > 16 and front + 16 < size:
            prefetch((graph.offsets, lifts), queue[uint64(front + 16)])
            prefetch(graph.arcs, graph.offsets[uint32(queue[uint64(front + 8)])])
        tail = uint32(queue[uint64(front)])
        front, waiting, states[tail] = front + 1 if front + 1 < size else 0, waiting - 1, _SCANNED
        begin, end = span(graph, tail)
        work += end - begin
        for edge in range(begin, end):
            head, weight = load_arc(graph.arcs, edge)
            needed, old = add(lifts[tail], -weight, True), lifts[head]
            if needed < old:
                continue
            lifts[head] = needed
            state = states[head]
            if state != _QUEUED and (needed > old or (state == _UNSEEN and tree[head] == tail)):
                back = front + waiting
                queue[uint64(back if back < size else back - size)], states[head] = head, _QUEUED
                waiting += 1
    for node in range(size):
        waiting += states[node] == _UNSEEN
    return waiting == 0
