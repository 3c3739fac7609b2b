"""Rows of answers within one thread, without negative edges: in lanes, or in turn."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from bellman._core.arithmetic import Arithmetic, window
from bellman._core.edges import Edges
from bellman._core.lazy import cached_property
from bellman._engines.cpu import csr
from bellman._engines.cpu.batches import lanes
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.instructions import float64
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.trees import canonical
from bellman._engines.cpu.tuned import piles, stepping
from bellman._engines.cpu.tuned.frontier import first_width


class Job(NamedTuple):
    edges: Edges
    arithmetic: Arithmetic
    sources: np.ndarray  # a row for each query; -1 is none
    weights: np.ndarray | None  # a row for each query, in place of the edges' own
    potentials: np.ndarray  # Johnson's, or empty
    unit: float
    distances: np.ndarray
    predecessors: np.ndarray | None
    solved: np.ndarray  # false for a row that is still to do, or that left the window


@kernel
def unshift(
    distances: np.ndarray,
    unreached: Any,
    potentials: np.ndarray,
    source: int,
    unit: float,
    row: np.ndarray,
) -> Any:
    """Write distances under Johnson's weights as true ones. Returns the greatest that was finite."""
    farthest = distances[source]
    shifted = len(potentials) > 0
    for node in range(len(row)):
        distance = distances[node]
        farthest = max(farthest, distance if distance != unreached else farthest)
        true = distance + (potentials[node] - potentials[source]) if shifted else distance
        value = float64(true) if unit == 1 else true / unit
        row[node] = value if distance != unreached else np.inf
    return farthest


@kernel
def _solve_rows(
    space: piles.Workspace,
    graph: csr.Csr,
    sources: np.ndarray,
    width: float,
    window: np.ndarray,
    potentials: np.ndarray,
    unit: float,
    distances: np.ndarray,
    seeds: np.ndarray,
    control: np.ndarray,
    rows: np.ndarray,
    predecessors: np.ndarray,
    solved: np.ndarray,
) -> int:
    work, unreached = 0, window[3]
    for row in range(len(sources)):
        tree = predecessors[row % len(predecessors)]
        for node in range(len(distances)):
            distances[node], tree[node] = unreached, -1
        count = canonical.listed(sources[row], seeds)
        for seed in seeds[:count]:
            distances[seed] = 0
        stepping.begin(space, seeds[:count], distances, width, window, np.bool_(False))
        space.plan[0].stop_at = 1 << 62
        stepping.run(control, np.int64(0), space, graph, distances, tree, np.int64(1))
        farthest = unshift(distances, unreached, potentials, np.int64(seeds[0]), unit, rows[row])
        solved[row] = farthest < window[1]
        work += space.plan[0].work
        width = space.plan[0].width
    return work


class Worker(threading.local):
    """Each thread's own working memory. Its methods return the edges relaxed."""

    def __init__(self, job: Job) -> None:
        self.job, self.n, self.dtype = job, job.edges.num_nodes, job.arithmetic.dtype

    @cached_property
    def _space(self) -> piles.Workspace:
        return piles.allocate(self.n, self.dtype, 1)

    def in_turn(self, run: slice) -> int:
        job, n = self.job, self.n
        graph, sources = csr.weighted(job.edges, self.dtype), job.sources[run]
        rules = (first_width(job.edges, graph), window(job.arithmetic), job.potentials, job.unit)
        scratch = np.empty(n, self.dtype), np.empty(sources.shape[1], np.int32), team.ALONE
        trees = np.empty((1, n), np.int32) if job.predecessors is None else job.predecessors[run]
        outputs = job.distances[run], trees, job.solved[run]
        return _solve_rows(self._space, graph, sources, *rules, *scratch, *outputs)

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        job, width = self.job, lanes.count(self.dtype)
        return (
            None if job.weights is None else lanes.table(job.edges.count, self.dtype, width),
            lanes.table(self.n, self.dtype, width),
            None if job.predecessors is None else lanes.table(self.n, np.dtype(np.int32), width),
        )

    def in_lanes(self, run: slice, layout: lanes.Layout) -> int:
        """At most a row for each lane. Negative if the lanes give up."""
        job, n, (weights, found, trees) = self.job, self.n, self._tables
        if job.weights is not None and not lanes.load(
            job.weights[run], -job.arithmetic.floor / n, weights
        ):
            return 0
        sources, unreached = job.sources[run], self.dtype.type(job.arithmetic.unreached)
        starts = np.where(sources < 0, sources, layout.places[sources])
        allowance = lanes.PASSES_PER_LANE * found.shape[1] * (job.edges.count + n)
        state = (found, trees, np.empty(n, bool))
        work = lanes.sweep(layout.graph, weights, starts, unreached, *state, allowance)
        if work < 0:
            return work
        if job.distances.dtype == self.dtype and not len(job.potentials):
            lanes.out_of_lanes(found, layout.places, job.distances[run])
            job.solved[run] = True
        else:
            lanes.out_of_lanes(
                found, layout.places, stored := np.empty((len(sources), n), self.dtype)
            )
            for row, distances in enumerate(stored, run.start):
                shift = (job.potentials, int(job.sources[row].max()), job.unit)
                farthest = unshift(distances, unreached, *shift, job.distances[row])
                job.solved[row] = farthest < job.arithmetic.ceiling
        if job.predecessors is not None:
            lanes.out_of_lanes(trees, layout.places, job.predecessors[run])
            job.predecessors[run] = layout.nodes[job.predecessors[run]]
        return work * len(sources)
