"""A batch of queries over one topology: the one route from the doors to many solves.

It alone deals with negative edges, and chooses between a query in each vector lane, a query for
each thread, and all the threads for each query. What the kernels leave undone goes to the driver.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from bellman._core import checks
from bellman._core.arithmetic import arithmetic_for
from bellman._core.edges import Edges, to_host
from bellman._core.errors import Cycle
from bellman._core.model import Model
from bellman._core.progress import Progress
from bellman._engines.cpu import csr
from bellman._engines.cpu.batches import floyd, lanes, rows
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.trees import canonical
from bellman._engines.table import Choice
from bellman._solving import johnson, prune
from bellman._solving.answer import Answer, answer_query, from_everywhere
from bellman._solving.driver import Query, Stats

_STEP_EDGES = 1 << 20  # times 32 sources for each thread, between updates of the progress bar
_PROBED_FROM = 8  # sources, which pay for a solve that shows whether to prune
_RENUMBERED_FROM = 64  # sources, which pay for numbering the nodes anew for the lanes
_LANE_EDGES, _WEIGHTED_LANE_EDGES = 1 << 20, 1 << 17  # more would not stay in the cache
_KERNEL_EDGES = 1 << 24  # a larger graph takes its sources in turn, to stay interruptible


class Batch(NamedTuple):
    model: Model
    sources: np.ndarray  # int32, a row for each query; -1 is none, and every row has one
    weights: Any = None  # floats in place of the model's: one row, or one for each query
    cutoff: Any = None  # in the stored unit
    mark: bool = False
    anywhere: bool = False  # refuse even a negative cycle that no source reaches
    canonical: bool = False
    nearest: bool = False  # see `Query`
    dtype: Any = np.float64  # of the distances
    wanted: Sequence[str] = ()  # of predecessors, edges and origins


class Tables(NamedTuple):
    """A row for each of `sources`, and a column for each node."""

    sources: np.ndarray
    distances: np.ndarray
    trees: dict[str, np.ndarray]  # those that were wanted
    cycle: Cycle | None
    stats: Stats


def solve_batch(
    batch: Batch,
    choice: Choice,
    *,
    size: int | None = None,
    progress: bool = False,
    devices: Sequence[Any] = (),
    share: team.Share = team.share,
) -> Iterator[Tables]:
    """The answers in pieces of `size` queries, or in one."""
    count, n = len(batch.sources), batch.model.num_nodes
    most = min(size or count, count)
    cell = np.dtype(batch.dtype).itemsize + 4 * len(batch.wanted)
    advice = "; use solve_chunks, or dtype='float32'"
    checks.require_memory(most * n * cell, f"{most:,} rows of {n:,} distances", advice)
    solver = _Solver(batch, choice, devices, share)
    step = choice.threads * 32 * max(1, _STEP_EDGES // (batch.model.edges.count + n + 1))
    for first in range(0, count, size) if size else [0]:
        sources = batch.sources[first : first + most]
        distances = np.empty((len(sources), n), batch.dtype)
        trees = {name: np.empty(distances.shape, np.int32) for name in batch.wanted}
        with Progress("solving", len(sources), " sources", progress) as bar:
            for start in range(0, len(sources), step):
                run = slice(start, start + step)
                solver.fill(first + start, distances[run], {k: t[run] for k, t in trees.items()})
                bar.show(min(start + step, len(sources)).__int__)
        yield Tables(sources, distances, trees, solver.cycle, solver.stats)


def close_tables(tables: np.ndarray, sizes: np.ndarray, threads: int, share: team.Share) -> None:
    """All pairs, in place, for small dense tables of weights that are not negative."""

    def work(run: slice) -> None:
        floyd.floyd_warshall(tables[run], sizes[run], np.empty(tables.shape[1], tables.dtype))

    team.in_runs(work, len(tables), tables.shape[1] ** 3 // 32, threads, share=share)


class _Solver:
    def __init__(
        self, batch: Batch, choice: Choice, devices: Sequence[Any], share: team.Share
    ) -> None:
        model, sources, weights = batch[:3]
        if weights is not None and len(weights) == 1:
            model, weights = model.with_weights(weights[0], copy=False), None
        self._batch, self._model, self._weights = batch, model, weights
        self._choice, self._share = choice, share
        self._choices = [choice._replace(options={"device": d}) for d in devices] or [choice]
        self.stats = Stats(choice.backend, choice.method, threads=choice.threads)
        self.cycle: Cycle | None = None
        self._edges, self._potentials = (
            model.edges,
            np.empty(0, np.float64 if model.edges.dtype.kind == "f" else np.int64),
        )
        if model.edges.lightest >= 0 or weights is not None or not len(sources):
            return
        if batch.anywhere and len(np.unique(sources)) < model.num_nodes:
            self._answer(model, from_everywhere(model.edges), choice)
        plain = not (model.zones or batch.canonical or batch.nearest) and batch.cutoff is None
        if plain and len(sources) > sources.shape[1] == 1:
            query = Query(model.edges, np.unique(sources), mark=batch.mark)
            shifted = johnson.shift(
                model.edges,
                lambda edges: self._answer(model, query._replace(edges=edges), choice).outcome,
            )
            self._edges, self._potentials = shifted or (self._edges, self._potentials)

    def _answer(self, model: Model, query: Query, choice: Choice) -> Answer:
        answer = answer_query(model, query, choice)
        self.stats.include(answer.stats)
        self.cycle = self.cycle or answer.cycle
        return answer

    def fill(self, first: int, distances: np.ndarray, trees: dict[str, np.ndarray]) -> None:
        """The rows from `first` on."""
        solved = np.zeros(len(distances), bool)
        if len(distances) > 1 and self._choice[:2] == ("cpu", "frontier"):
            self._in_kernels(slice(first, first + len(distances)), distances, trees, solved)
        left, count = np.flatnonzero(~solved).tolist(), len(self._choices)

        def solve_share(share: int) -> None:
            for row in left[share::count]:
                try:
                    own = {name: table[row] for name, table in trees.items()}
                    self._by_driver(first + row, self._choices[share], distances[row], own)
                except ValueError as error:
                    if self._weights is not None:
                        error.args = (f"sample {first + row}: {error}",)
                    raise

        team.share(solve_share, count, count)

    def _by_driver(
        self, row: int, choice: Choice, distances: np.ndarray, trees: dict[str, np.ndarray]
    ) -> None:
        batch, model, sources = self._batch, self._model, self._batch.sources[row]
        sources = sources if len(sources) == 1 else np.unique(sources[sources >= 0])
        if self._weights is not None:
            model = model.with_weights(self._weights[row], copy=False)
        shifted = len(self._potentials) > 0
        edges = self._edges if shifted else model.edges_from(sources)
        answer = self._answer(
            model,
            Query(edges, sources, None, batch.mark, batch.cutoff, None, batch.nearest),
            choice,
        )
        if batch.canonical:
            answer.make_canonical()
        if shifted:
            unreached = answer.stored.dtype.type(answer.outcome.arithmetic.unreached)
            shift = self._potentials, int(sources[0]), 10.0 ** (model.scale or 0)
            rows.unshift(answer.stored, unreached, *shift, distances)
        else:
            distances[:] = answer.floats()
        for name, table in trees.items():
            made = {"edges": answer.last_edges, "origins": answer.origins}.get(name)
            table[:] = made() if made else answer.predecessors

    def _in_kernels(
        self, part: slice, distances: np.ndarray, trees: dict[str, np.ndarray], solved: np.ndarray
    ) -> None:
        batch, edges, threads = self._batch, self._edges, self._choice.threads
        sources, weights = batch.sources[part], None
        if self._weights is not None:
            weights = to_host(self._weights[part])
            edges = edges.reweighted_by(weights[0], 0.0, 0.0)  # only its type is used
        arithmetic = arithmetic_for(edges)
        if not self._kernels_serve(edges, len(sources)) or not (
            arithmetic.proven or edges.dtype.kind == "i"
        ):
            return
        if weights is None and len(sources) >= _PROBED_FROM and prune.undecided(edges):
            self._answer(self._model, Query(edges, sources[0].max(keepdims=True)), self._choice)
        began = perf_counter()
        useful = prune.useful(edges, arithmetic, threads)
        before = None if batch.canonical else trees.get("predecessors")
        unit = 10.0 ** (self._model.scale or 0)
        job = rows.Job(
            useful, arithmetic, sources, weights, self._potentials, unit, distances, before, solved
        )
        layout, worker, done = self._lanes_for(job), rows.Worker(job), []
        width = lanes.count(arithmetic.dtype) if layout else len(sources)

        def work(share: slice) -> None:
            for start in range(share.start, share.stop, width):
                run = slice(start, min(start + width, share.stop))
                relaxed = worker.in_lanes(run, layout) if layout and layout.pays else -1
                if relaxed < 0 and layout:
                    layout.pays = False
                if relaxed < 0 and weights is None:
                    relaxed = worker.in_turn(run)
                done.append(max(relaxed, 0))
                if batch.canonical and trees and solved[run].all():
                    own = edges.weights[None] if weights is None else weights[run]
                    canonical.fill_trees(
                        edges,
                        own,
                        sources[run],
                        distances[run],
                        {k: t[run] for k, t in trees.items()},
                    )

        team.in_runs(
            work,
            len(sources),
            useful.count + edges.num_nodes,
            threads,
            width if layout else 1,
            self._share,
        )
        self.stats.relaxations += sum(done)
        self.stats.seconds["solve"] += perf_counter() - began

    def _kernels_serve(self, edges: Edges, count: int) -> bool:
        batch, model = self._batch, self._model
        if model.zones or edges.lightest < 0 or batch.cutoff is not None:
            return False
        if batch.canonical and not (model.directed and edges.dtype == batch.dtype):
            return False
        if "origins" in batch.wanted or ("edges" in batch.wanted and not batch.canonical):
            return False
        if self._weights is not None:
            return edges.count <= _WEIGHTED_LANE_EDGES
        return edges.count <= _KERNEL_EDGES and count >= self._choice.threads

    def _lanes_for(self, job: rows.Job) -> lanes.Layout | None:
        edges, threads = job.edges, self._choice.threads
        if job.weights is not None:
            return lanes.as_numbered(csr.positions(edges, threads))
        csr.weighted(edges, job.arithmetic.dtype, threads)  # before the threads race to sort it
        fits = edges.num_nodes <= lanes.CACHED and edges.count <= _LANE_EDGES
        if fits and len(self._batch.sources) >= _RENUMBERED_FROM:
            return lanes.renumbered(edges, job.arithmetic, int(job.sources[0].max()))
        return None
