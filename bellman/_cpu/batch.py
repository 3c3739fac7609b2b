"""Many solves without negative edges, each thread taking its own: in lanes, or in turn."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np

from .._arithmetic import Arithmetic
from .._edges import Edges
from . import csr, lanes, piles, stepping, team
from .frontier import distances_from, first_width
from .jit import float64, helper, kernel

_LANES_FROM = 64  # sources, which pay for numbering the nodes anew
_TASK_EDGES = 1 << 20  # a thread returns to Python after about this many, for Ctrl-C


@helper
def _settle(
    space: piles.Workspace,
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
    space: piles.Workspace,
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
        _settle(space, graph, sources[row : row + 1], width, unreached, scratch, tree, control)
        farthest[row] = unshift(
            scratch, unreached, potentials, np.int64(sources[row]), unit, rows[row]
        )
        work += space.plan[0].work
        width = space.plan[0].width
    return work


class Scratch(threading.local):
    """Each thread's own working memory."""

    def __init__(self, num_nodes: int, arithmetic: Arithmetic) -> None:
        self.space = piles.allocate(num_nodes, arithmetic, 1)
        self.distances = np.empty(num_nodes, arithmetic.dtype)
        self.predecessors = np.empty((1, num_nodes), np.int32)
        self.control = np.empty(0, np.int64)
        width = lanes.count(arithmetic.dtype)
        self.lanes = lanes.table(num_nodes, arithmetic.dtype, width)
        self.lane_trees = lanes.table(num_nodes, np.dtype(np.int32), width)
        self.flags = np.empty(num_nodes, bool)


def in_runs(
    work: Any, count: int, cost: int, threads: int, unit: int = 1, share: Any = team.share
) -> None:
    """Share `work(rows)` out over `count` rows that each cost about so many edges, in whole units."""
    threads = threads if count * cost > 1 << 16 else 1
    step = max(1, min(_TASK_EDGES // max(cost, 1), count // (4 * threads)))
    step = -(-step // unit) * unit
    share(lambda task: work(slice(task * step, (task + 1) * step)), -(-count // step), threads)


class _Renumbered(NamedTuple):
    graph: csr.Csr
    nodes: np.ndarray  # the old index of each new one, and then -1
    places: np.ndarray  # the new index of each old one


def _renumber(edges: Edges, arithmetic: Arithmetic, source: int) -> _Renumbered:
    """The graph numbered by distance from a far node, so that a sweep runs along most shortest paths."""
    near = distances_from(edges, arithmetic, source, 1)
    farthest = int(np.where(arithmetic.finite(near), near, 0).argmax())
    far = distances_from(edges, arithmetic, farthest, 1)
    nodes = np.lexsort((near, far)).astype(np.int32)
    places = np.empty_like(nodes)
    places[nodes] = np.arange(len(nodes))
    tails, heads = places[edges.tails], places[edges.heads]
    renumbered = Edges(
        edges.num_nodes, (tails, heads, edges.weights), edges.lightest, edges.heaviest
    )
    graph = csr.weighted(renumbered, arithmetic.dtype)
    return _Renumbered(graph, np.append(nodes, np.int32(-1)), places)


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
    dtype, n = arithmetic.dtype, edges.num_nodes
    graph, width = csr.weighted(edges, dtype, threads), lanes.count(dtype)
    scratch, farthest = Scratch(n, arithmetic), np.empty(len(sources), dtype)
    unreached, done = dtype.type(arithmetic.unreached), []
    rules = (edges.layout("width", lambda: first_width(graph)), unreached, potentials, unit)
    # Emptied for good once the lanes give up on this graph.
    renumbered: list[_Renumbered] = []
    worthwhile = len(sources) >= _LANES_FROM and n <= lanes.CACHED and edges.count <= _TASK_EDGES
    if worthwhile or ("lanes", dtype) in edges.layouts:
        renumbered = edges.layout(
            ("lanes", dtype), lambda: [_renumber(edges, arithmetic, sources[0])]
        )

    def in_lanes(run: slice, layout: _Renumbered) -> bool:
        starts = layout.places[sources[run]][:, None]
        state = (scratch.lanes, None if predecessors is None else scratch.lane_trees, scratch.flags)
        work = lanes.sweep(
            layout.graph,
            None,
            starts,
            unreached,
            *state,
            lanes.PASSES_PER_LANE * width * (edges.count + n),
        )
        if work < 0:
            renumbered.clear()
            return False
        done.append(work * len(starts))
        stored = np.empty((len(starts), n), dtype)
        lanes.out_of_lanes(scratch.lanes, layout.places, stored)
        for row, distances in enumerate(stored, run.start):
            farthest[row] = unshift(
                distances, unreached, potentials, int(sources[row]), unit, rows[row]
            )
        if predecessors is not None:
            lanes.out_of_lanes(scratch.lane_trees, layout.places, predecessors[run])
            predecessors[run] = layout.nodes[predecessors[run]]
        return True

    def work(share: slice) -> None:
        for start in range(share.start, min(share.stop, len(sources)), width):
            run = slice(start, min(start + width, share.stop))
            if not any(in_lanes(run, layout) for layout in renumbered[:]):
                trees = scratch.predecessors if predecessors is None else predecessors[run]
                arrays = (scratch.distances, scratch.control, rows[run], trees, farthest[run])
                done.append(_solve_rows(scratch.space, graph, sources[run], *rules, *arrays))

    in_runs(work, len(sources), edges.count + n, threads, width if renumbered else 1)
    return np.flatnonzero(farthest >= arithmetic.ceiling), sum(done)
