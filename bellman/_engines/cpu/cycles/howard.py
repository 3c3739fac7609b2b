"""Howard's policy iteration, in floats: it proposes a cycle of least mean, and proves nothing.

Each node follows one edge, or stops. Its value is the weight of the way that this takes, less the
best mean so far for each edge. A node turns to any edge that lowers its value, so a new cycle has a
lower mean. One mean serves all the nodes, which takes half the steps that one for each cycle does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bellman._engines.cpu.csr import Csr, span
from bellman._engines.cpu.machine.instructions import helper, int64, prefetch, uint32, uint64
from bellman._engines.cpu.machine.jit import kernel


class Policy(NamedTuple):
    values: np.ndarray
    weights: np.ndarray  # of the edge that each node follows
    next: np.ndarray  # its head, or -1
    walks: np.ndarray
    order: np.ndarray


def allocate(n: int) -> Policy:
    return Policy(np.zeros(n), np.zeros(n), np.full(n, -1, np.int32), *np.empty((2, n), np.int32))


@helper
def _improve(graph: Csr, policy: Policy, mean: float) -> int:
    values, last, turned = policy.values, len(graph.arcs) - 1, 0
    for tail in range(len(values)):
        begin, end = span(graph, tail)
        least, chosen = values[tail] * (1 + 1e-12) + mean, -1
        for arc in range(begin, end):
            prefetch(values, graph.arcs[uint64(min(arc + 32, last))].head)
            offer = graph.arcs[uint64(arc)].weight + values[graph.arcs[uint64(arc)].head]
            least, chosen = min(least, offer), arc if offer < least else chosen
        if chosen >= 0:
            best = graph.arcs[uint64(chosen)]
            turned += policy.next[tail] != best.head
            values[tail], policy.next[tail], policy.weights[tail] = (
                least - mean,
                best.head,
                best.weight,
            )
    return turned


@helper
def _follow(policy: Policy, mean: float) -> tuple[int, float]:
    """List each node after the one it follows. Returns a node of the best cycle below `mean`, or -1."""
    _, weights, after, walks, order = policy
    best, count = -1, 0
    for node in range(len(walks)):
        walks[node] = 0
    for start in range(len(walks)):
        prefetch((walks, after), after[min(start + 16, len(walks) - 1)])
        node, first = start, count
        while node >= 0 and not walks[uint32(node)]:
            walks[uint32(node)], order[uint64(count)] = start + 1, node
            node, count = int64(after[uint32(node)]), count + 1
        if node >= 0 and walks[uint32(node)] == start + 1:
            total, at = 0.0, count
            while at == count or order[at] != node:
                at -= 1
                total += weights[order[at]]
            if total / (count - at) < mean:
                best, mean = node, total / (count - at)
            policy.values[node] = 0
        for at in range((count - first) // 2):
            order[first + at], order[count - 1 - at] = order[count - 1 - at], order[first + at]
    return best, mean


@kernel
def step(graph: Csr, policy: Policy, mean: float, cycle: np.ndarray) -> tuple[int, int, float]:
    """Returns how many nodes turned; the length of a better cycle, left in `cycle`; and the mean."""
    values, weights, after, _, order = policy
    turned = _improve(graph, policy, mean)
    best, mean = _follow(policy, mean)
    node, length = best, 0
    while best >= 0 and (not length or node != best):
        cycle[length] = node
        node, length = int64(after[node]), length + 1
    for at in range(len(order)):
        prefetch((after, weights, values), order[min(at + 24, len(order) - 1)])
        prefetch(values, after[uint32(order[min(at + 10, len(order) - 1)])])
        tail = uint32(order[at])
        value = weights[tail] - mean + values[max(after[tail], 0)] if after[tail] >= 0 else 0.0
        values[tail], after[tail] = min(value, 0.0), after[tail] if value < 0 else -1
    return turned, length, mean
