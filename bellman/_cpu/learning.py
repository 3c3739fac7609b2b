"""Kernels behind `bellman.torch`: batches of weights on one topology, and gradients along trees."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._edges import Edges
from . import batch, csr, lanes, openmp
from .jit import helper, kernel, uint32
from .trees import tight_search

in_runs = partial(batch.in_runs, share=openmp.share)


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
        count = _listed(sources[row], queue)
        if not _only_tree(tails, heads, own, found, count, edges, tight):
            for node in range(len(found)):
                hops[node], edges[node], usable[node] = -1, -1, found[node] < np.inf
            for index in range(count):
                hops[queue[index]] = 0
            tight_search(topology, own, found, usable, False, len(own), hops, edges, queue, count)


@helper
def _listed(sources: np.ndarray, nodes: np.ndarray) -> int:
    count = 0
    for source in sources:
        if source >= 0:
            nodes[count] = source
            count += 1
    return count


@kernel
def _ordinary(weights: np.ndarray, heaviest: float, verdicts: np.ndarray) -> None:
    for row in range(len(weights)):
        odd = 0
        for edge in range(weights.shape[1]):
            weight = weights[row, edge]
            odd += not ((weight >= 0) & ((weight <= heaviest) | (weight == np.inf)))
        verdicts[row] = odd == 0


def solve_rows(
    edges: Edges,
    weights: np.ndarray,
    sources: np.ndarray,
    distances: np.ndarray,
    chosen: np.ndarray,
    threads: int,
) -> np.ndarray:
    """Distances and canonical edges for rows of sources, with one row of weights or as many.

    Rows go through the lanes in groups. Returns those that are left for the driver: groups with a
    negative, NaN or enormous weight, and all the rest once the lanes have given up.
    """
    n, m, dtype = edges.num_nodes, edges.count, weights.dtype
    topology, width = csr.positions(edges, threads), lanes.count(dtype)
    heaviest, places = float(np.finfo(dtype).max) / (2 * n), np.arange(n, dtype=np.int32)
    solved, given_up = np.zeros(len(sources), bool), False

    def work(share: slice) -> None:
        nonlocal given_up
        table, found = lanes.table(m, dtype, width), lanes.table(n, dtype, width)
        scratch, flags = np.empty((3, n + 1), np.int32), np.empty(n, bool)
        for start in range(share.start, min(share.stop, len(sources)), width):
            run = slice(start, start + width)
            own = weights[run] if len(weights) > 1 else weights
            _ordinary(own, heaviest, verdicts := np.empty(len(own), bool))
            if given_up or not verdicts.all():
                continue
            lanes.into_lanes(own, table)
            allowance = lanes.PASSES_PER_LANE * width * (m + n)
            if (
                lanes.sweep(
                    topology, table, sources[run], dtype.type(np.inf), found, None, flags, allowance
                )
                < 0
            ):
                given_up = True
                continue
            lanes.out_of_lanes(found, places, distances[run])
            _choose_trees(
                edges.tails,
                edges.heads,
                topology,
                own,
                sources[run],
                distances[run],
                chosen[run],
                scratch,
                flags,
            )
            solved[run] = True

    in_runs(work, len(sources), m + n, threads, width)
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
        wanted = last = 0
        for node in range(n):
            if gradients[row, node] != 0:
                wanted, last = wanted + 1, node
        if wanted <= 1:  # one target, as most losses and every path mask have
            node = last
            while edges[node] >= 0:
                totals[edges[node]] += gradients[row, last]
                node = tails[edges[node]]
            continue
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
