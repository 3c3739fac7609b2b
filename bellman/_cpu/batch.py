"""Many solves without negative edges, each on one thread, with no Python between them."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy import float64

from .._arithmetic import Arithmetic
from .._edges import Edges
from . import buckets, csr, stepping, team
from .frontier import configure, first_width
from .jit import helper, kernel

_TASK_EDGES = 1 << 20  # a thread returns to Python after about this many, for Ctrl-C


@helper
def settle(
    space: buckets.Workspace,
    graph: csr.Csr,
    seeds: np.ndarray,
    width: float,
    unreached: Any,
    distances: np.ndarray,
    predecessors: np.ndarray,
    control: np.ndarray,
) -> None:
    for node in range(len(distances)):
        distances[node], predecessors[node] = unreached, -1
    for seed in seeds:
        distances[seed] = 0
    stepping.begin(space, seeds, distances, width)
    space.plan[0].stop_at = 1 << 62
    stepping.run(control, np.int64(0), space, graph, distances, predecessors, np.int64(1))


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
    space: buckets.Workspace,
    graph: csr.Csr,
    sources: np.ndarray,
    width: float,
    unreached: Any,
    potentials: np.ndarray,
    unit: float,
    scratch: np.ndarray,
    control: np.ndarray,
    rows: np.ndarray,
    predecessors: np.ndarray,
    farthest: np.ndarray,
) -> int:
    work = 0
    for row in range(len(sources)):
        tree = predecessors[row % len(predecessors)]
        settle(space, graph, sources[row : row + 1], width, unreached, scratch, tree, control)
        farthest[row] = unshift(
            scratch, unreached, potentials, np.int64(sources[row]), unit, rows[row]
        )
        work += space.plan[0].work
        width = space.plan[0].width
    return work


class Scratch(threading.local):
    """Each thread's own working memory."""

    def __init__(self, num_nodes: int, arithmetic: Arithmetic) -> None:
        self.space = buckets.allocate(num_nodes, arithmetic.dtype, 1)
        configure(self.space, arithmetic)
        self.distances = np.empty(num_nodes, arithmetic.dtype)
        self.predecessors = np.empty((1, num_nodes), np.int32)
        self.control = np.empty(0, np.int64)


def in_runs(work: Any, count: int, cost: int, threads: int) -> None:
    """Share `work(rows)` out over `count` rows that each cost about so many edges."""
    threads = threads if count * cost > 1 << 16 else 1
    step = max(1, min(_TASK_EDGES // max(cost, 1), count // (4 * threads)))
    team.share(lambda task: work(slice(task * step, (task + 1) * step)), -(-count // step), threads)


def solve_rows(
    edges: Edges,
    arithmetic: Arithmetic,
    sources: np.ndarray,
    potentials: np.ndarray,
    unit: float,
    rows: np.ndarray,
    predecessors: np.ndarray | None,
    threads: int,
) -> tuple[np.ndarray, int]:
    """Fill a row for each source. Returns the rows that left the window, and the work done."""
    graph = csr.weighted(edges, arithmetic.dtype, threads)
    width = edges.layout("width", lambda: first_width(graph))
    scratch, farthest = (
        Scratch(edges.num_nodes, arithmetic),
        np.empty(len(sources), arithmetic.dtype),
    )
    rules = (width, arithmetic.dtype.type(arithmetic.unreached), potentials, unit)
    done = []

    def work(run: slice) -> None:
        trees = scratch.predecessors if predecessors is None else predecessors[run]
        arrays = (scratch.distances, scratch.control, rows[run], trees, farthest[run])
        done.append(_solve_rows(scratch.space, graph, sources[run], *rules, *arrays))

    in_runs(work, len(sources), edges.count + edges.num_nodes, threads)
    return np.flatnonzero(farthest >= arithmetic.ceiling), sum(done)
