"""Howard's policy iteration, in floats: it proposes a cycle of least mean, and proves nothing.

Each node follows one edge, so each comes to a cycle or to a dead end. A node then turns to an edge
that leads to a lower mean, or to the same more cheaply.
"""

from __future__ import annotations

import numpy as np

from bellman._engines.cpu.csr import Csr, span
from bellman._engines.cpu.machine.instructions import helper, int64, prefetch, uint32, uint64
from bellman._engines.cpu.machine.jit import kernel

_NODE = np.dtype(
    [
        *((name, float) for name in ("mean", "value", "weight")),
        ("next", np.int32),
        ("walk", np.int32),
    ]
)


def allocate(n: int) -> np.ndarray:
    nodes = np.zeros(n, _NODE)
    nodes["next"] = -1
    return nodes


@helper
def _improve(graph: Csr, nodes: np.ndarray) -> None:
    last = len(graph.arcs) - 1
    for tail in range(len(nodes)):
        own, (begin, end) = nodes[tail], span(graph, tail)
        mean, value = (own.mean, own.value) if own.next >= 0 else (np.inf, np.inf)
        for arc in range(begin, end):
            prefetch(nodes, graph.arcs[uint64(min(arc + 24, last))].head)
            head, weight = graph.arcs[uint64(arc)].head, graph.arcs[uint64(arc)].weight
            theirs = nodes[head]
            offer = weight - theirs.mean + theirs.value
            if theirs.mean < mean or (theirs.mean == mean and offer < value - 1e-13 * abs(value)):
                mean, value, own.next, own.weight = theirs.mean, offer, head, weight
        own.walk = 0


@helper
def _evaluate(nodes: np.ndarray, stack: np.ndarray) -> int:
    """Give each node its mean and its value. Returns a node on the best cycle, or -1."""
    best, least = -1, np.inf
    for start in range(len(nodes)):
        prefetch(nodes, nodes[min(start + 16, len(nodes) - 1)].next)
        node, height = start, 0
        while node >= 0 and not nodes[uint32(node)].walk:
            nodes[uint32(node)].walk, stack[uint64(height)] = start + 1, node
            node, height = int64(nodes[uint32(node)].next), height + 1
        if node >= 0 and nodes[node].walk == start + 1:
            total, first = 0.0, height
            while first == height or stack[first] != node:
                first -= 1
                total += nodes[stack[first]].weight
            nodes[node].mean = total / (height - first)
            if nodes[node].mean < least:
                best, least = node, nodes[node].mean
        for at in range(height - 1, -1, -1):
            own = nodes[uint32(stack[uint64(at)])]
            mean = nodes[uint32(own.next)].mean if own.next >= 0 else np.inf
            own.value = own.weight - mean + nodes[uint32(own.next)].value if mean < np.inf else 0.0
            own.mean = mean
    return best


@kernel
def step(graph: Csr, nodes: np.ndarray, stack: np.ndarray) -> int:
    _improve(graph, nodes)
    return _evaluate(nodes, stack)
