"""Rows of answers in turn, within one thread and without negative edges."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bellman._core.arithmetic import Arithmetic, window
from bellman._core.edges import Edges
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.instructions import float64, inlined, int64, uint32
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.tuned import near, orders, piles, stages, stepping

SINKING = 2.0**40  # more edges than a negative cycle is followed for, before a kernel gives up
_LEAST_TRIP = 1 << 9  # edges between looks at the targets


class Job(NamedTuple):
    edges: Edges
    arithmetic: Arithmetic
    sources: np.ndarray  # a row for each query; -1 is none
    weights: np.ndarray | None  # a row for each query, in place of the edges' own
    cutoff: Any
    targets: np.ndarray  # the nodes that the columns stand for; empty for all
    potentials: np.ndarray  # Johnson's, or empty
    unit: float
    distances: np.ndarray
    predecessors: np.ndarray | None
    solved: np.ndarray  # false for a row that is still to do, or that left the window


@inlined
def _true(distance: Any, potentials: np.ndarray, source: int, node: int, unit: float) -> float:
    true = distance + (potentials[node] - potentials[source]) if len(potentials) else distance
    return float64(true) if unit == 1 else true / unit


@kernel
def unshift(
    distances: np.ndarray,
    last: Any,
    potentials: np.ndarray,
    source: int,
    unit: float,
    row: np.ndarray,
) -> None:
    """Write distances under Johnson's weights as true ones, and those beyond `last` as inf."""
    for node in range(len(row)):
        distance = distances[node]
        row[node] = _true(distance, potentials, source, node, unit) if distance <= last else np.inf


@inlined
def _settle(
    space: piles.Workspace,
    graph: csr.Csr,
    targets: np.ndarray,
    clean: near.Clean,
    control: np.ndarray,
) -> None:
    plan, distances = space.plan[0], clean.distances
    while True:
        plan.stop_at = (
            plan.work + max(_LEAST_TRIP, len(targets), plan.work // 4) if len(targets) else 1 << 62
        )
        stepping.run(control, int64(0), space, graph, distances, clean.predecessors, int64(1))
        if plan.outcome == stepping.SETTLED:
            return
        farthest = plan.floor
        for target in targets:
            farthest = max(farthest, distances[uint32(target)])
        if stepping.horizon(space) > farthest:
            return


@kernel
def _solve_rows(
    space: piles.Workspace,
    graph: csr.Csr,
    sources: np.ndarray,
    targets: np.ndarray,
    width: float,
    window: np.ndarray,
    potentials: np.ndarray,
    unit: float,
    clean: near.Clean,
    seeds: np.ndarray,
    control: np.ndarray,
    rows: np.ndarray,
    trees: np.ndarray,
    solved: np.ndarray,
) -> int:
    """`trees` may have no columns."""
    distances, predecessors, nodes, found, above = clean
    plan, work, unreached, last = space.plan[0], 0, window[3], window[4]
    for at in range(len(sources)):
        row, tree, count = rows[at], trees[at], 0
        for seed in sources[at]:
            if seed >= 0 and distances[seed] == unreached:
                distances[seed], seeds[count] = 0, seed
                count += 1
        stepping.begin(space, seeds[:count], distances, width, window, False)
        _settle(space, graph, targets, clean, control)
        source, farthest = int64(seeds[0]) if count else 0, window[0]
        for column in range(len(targets)):
            node = int64(targets[column])
            shown = distances[node] <= last
            row[column] = (
                _true(distances[node], potentials, source, node, unit) if shown else np.inf
            )
            if len(tree):
                tree[column] = predecessors[node] if shown else -1
        whole = len(targets) == 0
        if plan.work * near.SHARE < len(distances):
            for node in range(len(row) * whole):
                row[node] = np.inf
            for node in range(len(tree) * whole):
                tree[node] = -1
            for place in range(near.collect(graph, seeds[:count], last, unreached, clean)):
                node, farthest = int64(nodes[place]), max(farthest, found[place])
                if whole and found[place] <= last:
                    row[node] = _true(found[place], potentials, source, node, unit)
                    if len(tree) and above[place] >= 0:
                        tree[node] = nodes[above[place]]
        else:
            if whole:
                unshift(distances, last, potentials, source, unit, row)
                for node in range(len(tree)):
                    tree[node] = predecessors[node] if distances[node] <= last else -1
            for node in range(len(distances) * plan.whole):
                farthest = max(
                    farthest, distances[node] if distances[node] != unreached else farthest
                )
            for node in range(len(distances)):
                distances[node], predecessors[node] = unreached, -1
        solved[at], work, width = farthest < window[1], work + plan.work, plan.width
    return work


def in_turn(job: Job, run: slice) -> int:
    """Returns the edges relaxed."""
    edges, dtype, sources, rows = (
        job.edges,
        job.arithmetic.dtype,
        job.sources[run],
        job.distances[run],
    )
    graph, clean = csr.scannable(edges, dtype), near.take(edges, job.arithmetic)
    space = stages.take_workspace(edges, dtype, 1)
    rules = (
        orders.first_width(edges, graph),
        window(job.arithmetic, job.cutoff),
        job.potentials,
        job.unit,
    )
    scratch = clean, np.empty(sources.shape[1], np.int32), team.ALONE
    # One kernel serves both types.
    wide = rows if rows.dtype == np.float64 else np.empty(rows.shape)
    trees = (
        np.empty((len(rows), 0), np.int32) if job.predecessors is None else job.predecessors[run]
    )
    work = _solve_rows(
        space, graph, sources, job.targets, *rules, *scratch, wide, trees, job.solved[run]
    )
    if wide is not rows:
        rows[:] = wide
    near.give_back(edges, clean)
    stages.give_back(edges, space)
    return work
