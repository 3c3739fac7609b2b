"""Graphs without cycles, such as schedules: one pass in topological order settles them."""

from __future__ import annotations

import numpy as np

from bellman._core.edges import Edges
from bellman._core.learned import TOPOLOGY, Slot
from bellman._engines.cpu.csr import Csr, sampled_arc, span
from bellman._engines.cpu.machine.instructions import add, inlined, int64, prefetch, uint32, uint64
from bellman._engines.cpu.machine.jit import kernel

_WALKS, _LONGEST_WALK, _CHOICES = 8, 1 << 14, 16
_ORDER: Slot[tuple[np.ndarray | None]] = Slot(TOPOLOGY)


def order(edges: Edges, graph: Csr) -> np.ndarray | None:
    """None if cycles are common. If they are rare, it lacks the nodes that they reach."""

    def build() -> tuple[np.ndarray | None]:
        if not edges.count or _meets_cycle(graph):
            return (None,)
        nodes = np.empty(edges.num_nodes + 1, np.uint32)
        return (nodes[: _peel(graph, np.zeros(edges.num_nodes, np.uint32), nodes)],)

    return edges.learned.keep(_ORDER, build)[0]


@kernel
def _meets_cycle(graph: Csr) -> bool:
    """Whether one of a few walks comes round. Each leaves a node by the first edge that leads on."""
    for walk in range(_WALKS):
        node, mark = sampled_arc(graph, walk)[0], -1
        for step in range(_LONGEST_WALK):
            begin, end = span(graph, node)
            mark, onward = mark if step & (step - 1) else node, -1
            for edge in range(begin, min(end, begin + _CHOICES)):
                head = int64(graph.arcs[edge].head)
                if head != node and graph.offsets[head] < graph.offsets[head + 1]:
                    onward = head
                    break
            node = onward
            if node < 0:
                break
            if node == mark:
                return True
    return False


@inlined
def _look_ahead(graph: Csr, nodes: np.ndarray, at: int, stop: int, values: np.ndarray) -> None:
    if at + 16 < stop:
        prefetch((graph.offsets, values), nodes[uint64(at + 16)])
        prefetch(graph.arcs, graph.offsets[nodes[uint64(at + 8)]])
        begin, end = span(graph, nodes[uint64(at + 3)])
        for edge in range(begin, end):
            prefetch(values, graph.arcs[uint64(edge)].head)


@kernel
def _peel(graph: Csr, entering: np.ndarray, nodes: np.ndarray) -> int:
    """Kahn's method."""
    for edge in range(len(graph.arcs)):
        entering[graph.arcs[edge].head] += 1
    front = back = 0
    for node in range(len(entering)):
        nodes[uint64(back)] = node
        back += entering[node] == 0
    while front < back:
        _look_ahead(graph, nodes, front, back, entering)
        begin, end = span(graph, nodes[uint64(front)])
        front += 1
        for edge in range(begin, end):
            head = graph.arcs[uint64(edge)].head
            entering[head] -= 1
            nodes[uint64(back)] = head
            back += entering[head] == 0
    return back


@kernel
def sweep(
    graph: Csr,
    distances: np.ndarray,
    predecessors: np.ndarray,
    nodes: np.ndarray,
    at: int,
    window: np.ndarray,
    upward: bool,
    budget: int,
) -> tuple[int, int]:
    """Scan `nodes` from `at` on, for about so many edges. Returns where it stopped, and the edges."""
    work = 0
    while at < len(nodes) and work < budget:
        _look_ahead(graph, nodes, at, len(nodes), distances)
        tail = uint32(nodes[uint64(at)])
        at += 1
        distance = distances[tail]
        if window[0] <= distance < window[1]:
            begin, end = span(graph, tail)
            work += end - begin
            for edge in range(begin, end):
                head = graph.arcs[uint64(edge)].head
                offer = add(distance, graph.arcs[uint64(edge)].weight, upward)
                if offer < distances[head]:
                    distances[head], predecessors[head] = offer, tail
    return at, work
