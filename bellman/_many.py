"""A row of distances for each of many sources.

Negative edges are dealt with once, as Johnson does: one solve from all the sources together gives
potentials p, and `w + p[tail] - p[head]` is then never negative where those sources reach.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from . import _arithmetic, _checks, _methods, _prune
from ._driver import Driver, Query, Stats
from ._edges import Edges
from ._errors import InputError
from ._graph import Graph
from ._progress import Progress
from ._result import Cycle, Result
from ._solve import answer, backend_for, check_graph, marking

_STEP_EDGES = 1 << 20  # times 32 sources for each thread, between updates of the progress bar
_PROBED_FROM = 8  # sources, which pay for a solve that shows whether to prune
_BATCHED_UP_TO = 1 << 24  # edges; a larger graph takes its sources in turn, to stay interruptible


class Rows(NamedTuple):
    """Row i of `distances`, and of `predecessors` if asked for, is for `sources[i]`."""

    sources: list[Any]
    distances: np.ndarray
    predecessors: np.ndarray | None
    negative_cycle: Cycle | None
    stats: Stats


def solve_many(
    graph: Graph,
    sources: Any,
    *,
    backend: str = "auto",
    method: str = "auto",
    on_negative_cycle: str = "raise",
    threads: int | None = None,
    dtype: Any = np.float64,
    predecessors: bool = False,
    devices: Any = None,
    progress: bool = True,
) -> Rows:
    """Distances from each source apart, as a (sources, nodes) array of float64 or float32.

    The other arguments are those of `solve`. With float weights and negative edges the distances
    can differ from `solve`'s by rounding.

    >>> solve_many(Graph.from_edges([0, 1], [1, 2], [2, -1]), [0, 1]).distances
    array([[ 0.,  2.,  1.],
           [inf,  0., -1.]])
    """
    how = (backend, method, on_negative_cycle, threads, dtype, predecessors, devices)
    solver = _Solver(graph, sources, *how)
    return solver.rows(solver.sources, progress)


def all_pairs(graph: Graph, **settings: Any) -> Rows:
    """`solve_many` from every node.

    >>> all_pairs(Graph.from_edges([0], [1], [-3])).distances
    array([[ 0., -3.],
           [inf,  0.]])
    """
    return solve_many(graph, None, **settings)


def solve_chunks(
    graph: Graph,
    sources: Any = None,
    *,
    chunk_size: int | None = None,
    backend: str = "auto",
    method: str = "auto",
    on_negative_cycle: str = "raise",
    threads: int | None = None,
    dtype: Any = np.float64,
    predecessors: bool = False,
    devices: Any = None,
) -> Iterator[Rows]:
    """`solve_many` a few sources at a time (by default every node, in about 128 MB of rows).

    >>> graph = Graph.from_edges([0, 1], [1, 2], [2, -1])
    >>> [rows.sources for rows in solve_chunks(graph, chunk_size=2)]
    [[0, 1], [2]]
    """
    how = (backend, method, on_negative_cycle, threads, dtype, predecessors, devices)
    solver = _Solver(graph, sources, *how)
    size = max(1, 2**24 // max(graph.num_nodes, 1)) if chunk_size is None else chunk_size
    starts = range(0, len(solver.sources), _checks.whole_number(size, "chunk_size", 1))
    return (solver.rows(solver.sources[start : start + size], False) for start in starts)


class _Solver:
    def __init__(
        self,
        graph: Graph,
        sources: Any,
        backend: str,
        method: str,
        on_negative_cycle: str,
        threads: int | None,
        dtype: Any,
        predecessors: bool,
        devices: Any,
    ) -> None:
        check_graph(graph)
        graph._edges.require_whole("a solve from many sources")
        if dtype not in (np.float32, np.float64, "float32", "float64", float):
            raise InputError(f"dtype must be float32 or float64, not {dtype!r}")
        self._graph, self._dtype, self._with_trees = graph, np.dtype(dtype), predecessors
        self._mark = marking(on_negative_cycle)
        backend = backend_for(graph, backend, devices)
        if devices is not None and backend != "jax":
            raise InputError(f"devices are for the jax backend, not {backend}")
        self._choice, self._devices = _methods.choose(backend, method, threads), devices
        everywhere = np.arange(graph.num_nodes, dtype=np.int32)
        self.sources = everywhere if sources is None else graph._indices(sources, "source")
        self._stats = Stats(self._choice.backend, self._choice.method, threads=self._choice.threads)
        self._cycle: Cycle | None = None
        self._shifted: tuple[Edges, np.ndarray] | None = None
        self._prepared = False

    def rows(self, sources: np.ndarray, show: bool) -> Rows:
        graph = self._graph
        shape = (len(sources), graph.num_nodes)
        size = math.prod(shape) * (self._dtype.itemsize + 4 * bool(self._with_trees))
        advice = "; use solve_chunks, or dtype='float32'"
        _checks.require_memory(size, f"{shape[0]:,} rows of {shape[1]:,} distances", advice)
        if not self._prepared and len(sources):
            self._shifted, self._prepared = self._shift(), True
        distances = np.empty(shape, self._dtype)
        trees = np.empty(shape, np.int32) if self._with_trees else None
        step = (
            self._choice.threads * 32 * max(1, _STEP_EDGES // (graph._edges.count + shape[1] + 1))
        )
        with Progress("solving", len(sources), " sources", show) as progress:
            for start in range(0, len(sources), step):
                run = slice(start, start + step)
                self._fill(sources[run], distances[run], None if trees is None else trees[run])
                progress.show(min(start + step, len(sources)).__int__)
        return Rows(graph._names(sources), distances, trees, self._cycle, self._stats)

    def _run(self, query: Query, choice: _methods.Choice) -> Result:
        result = answer(self._graph, Driver(query, choice, progress=False))
        self._stats.include(result.stats)
        self._cycle = self._cycle or result.negative_cycle
        return result

    def _shift(self) -> tuple[Edges, np.ndarray] | None:
        """Edges that are not negative, and their potentials; None if there can be no such edges."""
        edges = self._graph._edges
        floats = edges.dtype.kind == "f"
        wide = np.dtype(np.float64 if floats else np.int64)
        if self._graph._zones:
            return None
        if edges.lightest >= 0:
            return edges, np.empty(0, wide)
        if edges.num_nodes * max(-edges.lightest, edges.heaviest) > (1e300 if floats else 2**60):
            return None
        if floats:
            edges = edges.reweighted_by(edges.weights.astype(wide), edges.lightest, edges.heaviest)
        outcome = self._run(
            Query(edges, np.unique(self.sources), mark=self._mark), self._choice
        )._outcome
        if outcome.cycle is not None:
            return None
        reached = outcome.arithmetic.finite(outcome.distances)
        potentials = np.where(reached, outcome.distances, 0).astype(wide)
        # The clamp catches rounding, and edges that these sources never reach.
        weights = np.maximum(edges.weights + (potentials[edges.tails] - potentials[edges.heads]), 0)
        return edges.reweighted_by(*_checks.edge_weights(weights, copy=False)), potentials

    def _fill(self, sources: np.ndarray, rows: np.ndarray, trees: np.ndarray | None) -> None:
        from ._cpu import batch, team

        choice, unit = self._choice, 10.0 ** (self._graph._scale or 0)
        left = np.arange(len(sources))
        if self._shifted and choice[:2] == ("cpu", "frontier") and len(sources) >= choice.threads:
            edges, potentials = self._shifted
            arithmetic = _arithmetic.choose(edges)
            if edges.count <= _BATCHED_UP_TO and (arithmetic.proven or edges.dtype.kind == "i"):
                if len(sources) >= _PROBED_FROM and _prune.undecided(edges):
                    self._run(Query(edges, sources[:1]), choice)
                began = perf_counter()
                edges = _prune.useful(edges, arithmetic, choice.threads)
                left, work = batch.solve_rows(
                    edges, arithmetic, sources, potentials, unit, rows, trees, choice.threads
                )
                self._stats.relaxations += work
                self._stats.seconds["solve"] += perf_counter() - began

        def solve_row(row: int, choice: _methods.Choice) -> None:
            source = sources[row : row + 1]
            edges = self._shifted[0] if self._shifted else self._graph._edges_from(source)
            result = self._run(Query(edges, source, mark=self._mark), choice)
            if self._shifted:
                stored = result._outcome.distances
                unreached = stored.dtype.type(result._outcome.arithmetic.unreached)
                batch.unshift(stored, unreached, self._shifted[1], int(source[0]), unit, rows[row])
            else:
                rows[row] = result.distances
            if trees is not None:
                trees[row] = result.predecessors

        choices = [choice]
        if self._devices is not None:
            from ._jax.sharded import local_devices

            choices = [choice._replace(options={"device": d}) for d in local_devices(self._devices)]

        def solve_share(share: int) -> None:
            for row in left[share :: len(choices)]:
                solve_row(row, choices[share])

        team.share(solve_share, len(choices), len(choices))
