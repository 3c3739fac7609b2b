"""Kernels behind `bellman.torch`: batches of weights on one topology, and gradients along trees."""

from __future__ import annotations

import numpy as np
from numpy import uint32

from .. import _arithmetic
from .._edges import Edges
from . import batch, buckets, csr
from .frontier import first_width
from .jit import kernel
from .trees import tight_search


@kernel
def _solve_rows(
    space: buckets.Workspace,
    topology: csr.Csr,
    graph: csr.Csr,
    weights: np.ndarray,
    sources: np.ndarray,
    width: float,
    heaviest: float,
    scratch: np.ndarray,
    everywhere: np.ndarray,
    control: np.ndarray,
    distances: np.ndarray,
    chosen: np.ndarray,
    solved: np.ndarray,
) -> None:
    predecessors, hops, queue = scratch[0], scratch[1], scratch[2]
    unreached, ordinary = space.plan[0].ceiling, False
    for row in range(len(sources)):
        own = weights[row % len(weights)]
        if row < len(weights):
            odd = 0
            for weight in own:
                odd += not (weight >= 0 and (weight <= heaviest or weight == unreached))
            ordinary = odd == 0
            csr.gather_weights(topology.arcs, own, graph.arcs)
        solved[row] = ordinary
        if not ordinary:
            continue
        for node in range(len(hops)):
            hops[node] = chosen[row, node] = -1
        count = 0
        for source in sources[row]:
            if source >= 0:
                queue[count], hops[source] = source, 0
                count += 1
        batch.settle(
            space, graph, queue[:count], width, unreached, distances[row], predecessors, control
        )
        for node in range(len(hops)):
            everywhere[node] = distances[row, node] < unreached
        tight_search(
            topology,
            own,
            distances[row],
            everywhere,
            False,
            len(own),
            hops,
            chosen[row],
            queue,
            count,
        )


def solve_rows(
    edges: Edges,
    weights: np.ndarray,
    sources: np.ndarray,
    distances: np.ndarray,
    chosen: np.ndarray,
    threads: int,
) -> np.ndarray:
    """Distances and canonical edges for rows of sources, with one row of weights or as many.

    Returns the rows that are left for the driver: those with a negative, NaN or enormous weight.
    """
    n, topology = edges.num_nodes, csr.positions(edges, threads)
    arithmetic = _arithmetic.choose(edges.reweighted_by(weights[0], 0, 0))
    scratch, solved = batch.Scratch(n, arithmetic), np.empty(len(sources), bool)

    def weighted() -> csr.Csr:
        return csr.Csr(topology.offsets, np.empty(edges.count, csr.arc_type(weights.dtype)))

    sample = weighted()
    csr.gather_weights(topology.arcs, weights[0], sample.arcs)
    limits = (first_width(sample), -arithmetic.floor / n)

    def work(run: slice) -> None:
        inputs = (weighted(), weights[run] if len(weights) > 1 else weights, sources[run], *limits)
        spare = (np.empty((3, n), np.int32), np.empty(n, bool), scratch.control)
        _solve_rows(
            scratch.space, topology, *inputs, *spare, distances[run], chosen[run], solved[run]
        )

    batch.in_runs(work, len(sources), edges.count + n, threads)
    return np.flatnonzero(~solved)


@kernel
def tree_gradient(
    tails: np.ndarray,
    chosen: np.ndarray,
    gradients: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to each tree edge the gradients of the nodes below it, from the leaves up."""
    n = len(sums)
    parents, children, ready = scratch[0], scratch[1], scratch[2]
    for row in range(len(chosen)):
        edges, totals = chosen[row], out[row % len(out)]
        for node in range(n + 1):
            children[node] = 0
        for node in range(n):
            parent = tails[uint32(edges[node])] if edges[node] >= 0 else n
            parents[node], sums[node] = parent, gradients[row, node]
            children[uint32(parent)] += 1
        back = 0
        for node in range(n):
            ready[np.uint64(back)] = node
            back += (children[node] == 0) & (parents[node] != n)
        front = 0
        while front < back:
            node = uint32(ready[np.uint64(front)])
            front += 1
            parent = uint32(parents[node])
            totals[uint32(edges[node])] += sums[node]
            sums[parent] += sums[node]
            children[parent] -= 1
            ready[np.uint64(back)] = parent
            back += (children[parent] == 0) & (parents[parent] != n)


@kernel
def floyd_warshall(tables: np.ndarray, sizes: np.ndarray, pivot: np.ndarray) -> None:
    """Close small tables of weights that are not negative. At this size, vector lanes beat queues."""
    for graph in range(len(tables)):
        table, size = tables[graph], sizes[graph]
        for via in range(size):
            for head in range(len(pivot)):
                pivot[head] = table[via, head]
            for tail in range(size):
                first = table[tail, via]
                if first < np.inf:
                    row = table[tail]
                    for head in range(len(pivot)):
                        through = first + pivot[head]
                        row[head] = through if through < row[head] else row[head]
