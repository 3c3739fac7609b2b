"""The canonical tree: of equally short paths the fewest hops, then the lowest edge position."""

from __future__ import annotations

import numpy as np

from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine.instructions import add, helper, uint32
from bellman._engines.cpu.machine.jit import kernel


@kernel
def tight_search(
    graph: csr.Csr,
    weights: np.ndarray,
    distances: np.ndarray,
    usable: np.ndarray,
    upward: bool,
    callers: int,
    hops: np.ndarray,
    chosen: np.ndarray,
    queue: np.ndarray,
    back: int,
) -> None:
    front = 0
    while front < back:
        tail = uint32(queue[front])
        front += 1
        for at in range(graph.offsets[tail], graph.offsets[tail + 1]):
            head, edge = graph.arcs[at].head, graph.arcs[at].weight
            if (
                add(distances[tail], weights[uint32(edge)], upward) == distances[head]
                and usable[head]
            ):
                if hops[head] < 0:
                    hops[head], chosen[head], queue[back] = hops[tail] + 1, edge, head
                    back += 1
                elif hops[head] > hops[tail] and edge % callers < chosen[head] % callers:
                    chosen[head] = edge


def canonical_edges(
    edges: Edges,
    callers: int,
    distances: np.ndarray,
    usable: np.ndarray,
    sources: np.ndarray,
    upward: bool,
) -> np.ndarray:
    """The tree with fewest hops, then lowest position among the `callers` edges as given."""
    hops, chosen, queue = np.full((3, edges.num_nodes), -1, np.int32)
    hops[sources] = 0
    queue[: len(sources)] = sources
    rules = (edges.weights, distances, usable, upward, callers)
    tight_search(csr.positions(edges), *rules, hops, chosen, queue, len(sources))
    return chosen


@helper
def _only_tree(
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    distances: np.ndarray,
    roots: int,
    chosen: np.ndarray,
    tight: np.ndarray,
) -> bool:
    """Choose the tight edges if there are no more of them than a tree needs: no ties to break."""
    needed = -roots
    for node in range(len(chosen)):
        chosen[node] = -1
        needed += distances[node] < np.inf
    count = 0
    for edge in range(len(tails)):
        offer = distances[uint32(tails[edge])] + weights[edge]
        tight[np.uint64(count)] = edge
        count += (offer == distances[uint32(heads[edge])]) & (offer < np.inf)
        if count > needed:
            return False
    for index in range(count):
        chosen[uint32(heads[uint32(tight[index])])] = tight[index]
    return True


@kernel
def _choose_trees(
    tails: np.ndarray,
    heads: np.ndarray,
    topology: csr.Csr,
    weights: np.ndarray,
    sources: np.ndarray,
    distances: np.ndarray,
    chosen: np.ndarray,
    scratch: np.ndarray,
    usable: np.ndarray,
) -> None:
    """The canonical tree of each row of distances."""
    tight, hops, queue = scratch[0], scratch[1], scratch[2]
    for row in range(len(sources)):
        own, found, edges = weights[row % len(weights)], distances[row], chosen[row]
        count = listed(sources[row], queue)
        if not _only_tree(tails, heads, own, found, count, edges, tight):
            for node in range(len(found)):
                hops[node], edges[node], usable[node] = -1, -1, found[node] < np.inf
            for index in range(count):
                hops[queue[index]] = 0
            tight_search(topology, own, found, usable, False, len(own), hops, edges, queue, count)


@helper
def listed(sources: np.ndarray, nodes: np.ndarray) -> int:
    count = 0
    for source in sources:
        if source >= 0:
            nodes[count] = source
            count += 1
    return count


def fill_trees(
    edges: Edges,
    weights: np.ndarray,
    sources: np.ndarray,
    distances: np.ndarray,
    trees: dict[str, np.ndarray],
) -> None:
    """Rows of `edges` and `predecessors`, whichever are in `trees`, for rows of distances."""
    n, chosen = edges.num_nodes, trees.get("edges", trees.get("predecessors"))
    scratch = np.empty((3, n + sources.shape[1]), np.int32), np.empty(n, bool)
    _choose_trees(
        edges.tails,
        edges.heads,
        csr.positions(edges),
        weights,
        sources,
        distances,
        chosen,
        *scratch,
    )
    if "predecessors" in trees:
        trees["predecessors"][:] = np.append(edges.tails, np.int32(-1))[chosen]
