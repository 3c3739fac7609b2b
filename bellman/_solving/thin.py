"""When a plain heap is the quickest way to a batch's first rows. See `cpu.batches.heap`."""

from __future__ import annotations

from typing import Any

import numpy as np

from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.batches import heap, lanes, rows
from bellman._engines.cpu.machine import team

_SMALL_SEARCH = 1 << 13  # edges that a heap relaxes in the time that buckets take to set up
_FEW_NODES = 1 << 11  # the same, as nodes scanned
_DENSE = 32  # edges for each node, from which the heap is little of the work
_MOST_EDGES, _MOST_NEGATIVE_EDGES = 1 << 24, 1 << 15
HEAVIEST = {4: 1e38 / rows.SINKING, 8: 1e308 / rows.SINKING}


def may_sink(edges: Edges) -> bool:
    """Whether float sums stay finite on any path, and round a negative cycle until a kernel gives up."""
    bound = HEAVIEST[edges.dtype.itemsize]
    return -bound < edges.lightest and edges.heaviest < bound


def solve(
    edges: Edges,
    sources: np.ndarray,
    cutoff: Any,
    distances: np.ndarray,
    trees: dict[str, np.ndarray],
    threads: int = 1,
    share: team.Share = team.share,
) -> tuple[int, int]:
    """Returns how many of the first rows it did, and the edges relaxed."""
    n, m, negative = edges.num_nodes, edges.count, edges.lightest < 0
    if edges.dtype != distances.dtype or m > _MOST_EDGES or not may_sink(edges):
        return 0, 0
    if negative and (cutoff is not None or "origins" in trees or m > _MOST_NEGATIVE_EDGES):
        return 0, 0
    few = n <= _FEW_NODES or cutoff is not None
    patience = (
        1 << 62 if n <= lanes.CACHED and m >= _DENSE * n else _FEW_NODES if few else _FEW_NODES // 8
    )
    graph, rules = (
        csr.unchecked(edges, threads),
        (cutoff, negative, patience),
    )
    done, work, failed = heap.solve(graph, m, sources, *rules, _SMALL_SEARCH, distances, trees)
    if failed or done == len(sources):
        return done, work
    # Lanes and buckets pay for all of a row, and for being set up.
    if 8 * work > done * n and work * (len(sources) - done) > 2 * _SMALL_SEARCH * done:
        if (n <= lanes.CACHED and cutoff is None) or work > done * _SMALL_SEARCH:
            return done, work
    stops, works = [len(sources)], [work]

    def solve_run(share: slice) -> None:
        run = slice(done + share.start, done + share.stop)
        if run.start < min(stops):
            outputs = distances[run], {name: tree[run] for name, tree in trees.items()}
            more, work, failed = heap.solve(graph, m, sources[run], *rules, 1 << 62, *outputs)
            works.append(work)
            stops.extend([run.start + more] * failed)

    team.in_runs(solve_run, len(sources) - done, work // done + n // 8, threads, share=share)
    return min(stops), sum(works)


def has_no_cycle(edges: Edges) -> bool:
    """True only if so; false says nothing."""
    if edges.dtype.kind != "f" or edges.form != "whole" or edges.count > _MOST_NEGATIVE_EDGES:
        return False
    everywhere = np.arange(edges.num_nodes, dtype=np.int32)[None]
    return solve(edges, everywhere, None, np.empty(everywhere.shape, edges.dtype), {})[0] == 1
