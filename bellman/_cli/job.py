"""One run of the command: read, solve, check, write."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np
from absl import logging as notes

from .. import _solve
from .._errors import InputError, NegativeCycleError
from .._graph import Graph
from .._io import write
from .._io.destination import replacing
from .._io.parsed import Settings
from .._io.parts import read_any
from .._io.read import Reading, with_line
from .._io.write import Nodes, Table, Values
from .._labels import Labels
from .._lazy import cached_property
from .._result import Cycle, Result, cycle_error
from .._verify import verify, verify_cycle
from . import transform, usage
from .many import solve_many

SOLVED, NEGATIVE_CYCLE = 0, 3


class Job:
    graph: Graph

    def __init__(self, given: SimpleNamespace) -> None:
        self.given = given
        self.output = None if given.output in (None, "-") else Path(given.output)
        self.how = {
            "backend": given.backend or "auto",
            "method": given.method or "auto",
            "threads": given.threads,
        }
        usage.check(given, self.output)

    def read(self) -> Reading:
        given = self.given
        directed = None if given.undirected is None else not given.undirected
        settings = Settings(*(getattr(given, name) for name in Settings._fields))
        budget = None if given.memory_budget is None else usage.size(given.memory_budget)
        return read_any(
            given.files[0],
            given.format,
            directed,
            given.encoding,
            settings,
            budget,
            bool(given.distributed),
        )

    def run(self) -> int:
        given, began = self.given, perf_counter()
        self.reading = reading = self.read()
        self.read_seconds = perf_counter() - began
        notes.info("%s", reading.summary)
        try:
            self.graph = transform.apply(reading.graph, given.transform, given.tolerance)
            if given.reverse:
                self.graph = self.graph.reversed()
            if given.find_cycle:
                return self._find_cycle()
            if given.each_source or given.all_pairs:
                solve_many(self)
                return SOLVED
            return self._solve()
        except NegativeCycleError as error:
            self._report_cycle(error.cycle, None)
            return NEGATIVE_CYCLE
        except InputError as error:
            raise with_line(error, reading) from None

    @cached_property
    def labels(self) -> Labels:
        return self.graph.labels or Labels(np.arange(self.graph.num_nodes))

    def sources(self) -> list[Any]:
        if self.given.source:
            return self.nodes(self.given.source)
        if not self.graph.num_nodes:
            raise InputError("the graph has no nodes")
        source, why = self.reading.source, "the third number of the file's first line"
        if source is None:
            source = self.labels[0]
            why = "the first name" if isinstance(source, str) else "the smallest id"
        notes.info("source %s, %s (see --source)", source, why)
        return [source]

    def nodes(self, names: list[str]) -> list[Any]:
        if self.graph.labels is not None:
            return names
        return [int(name) if name.isascii() and name.isdigit() else name for name in names]

    def _solve(self) -> int:
        given, graph = self.given, self.graph
        targets = self.nodes(given.target) if given.target else None
        if given.potentials:
            result = _solve.potentials(graph, **self.how)
        else:
            options = {
                name: getattr(given, name) for name in (o.replace("-", "_") for o in usage.OPTIONS)
            }
            starts = given.initial_distance and [
                usage.number(s, "initial-distance") for s in given.initial_distance
            ]
            result = _solve.solve(
                graph,
                self.sources(),
                **self.how,
                on_negative_cycle=given.on_negative_cycle or "raise",
                max_hops=given.max_hops,
                cutoff=None if given.cutoff is None else usage.number(given.cutoff, "cutoff"),
                targets=None if given.plot else targets,
                initial_distances=starts,
                canonical=bool(given.canonical),
                devices=given.devices,
                options={name: value for name, value in options.items() if value is not None},
            )
        if given.verify:
            verify(graph, result)
            notes.info("verified")
        if result.negative_cycle:
            marked = int(np.isneginf(result.distances).sum())
            notes.info(
                "%s; %s nodes are at -inf", cycle_error(graph, result.negative_cycle), f"{marked:,}"
            )
        if given.transform:
            notes.info("distances are of the weights after --transform %s", given.transform)
        self.report_stats(result.stats)
        if targets:
            self.emit([self._path_table(result, target) for target in targets], self.output)
        else:
            self.emit(
                [self._table(np.arange(graph.num_nodes), result._stored, result.predecessors)],
                self.output,
            )
        self._plot(result, result.negative_cycle, targets or [])
        return SOLVED

    def _table(self, nodes: np.ndarray, stored: np.ndarray, predecessors: np.ndarray) -> Table:
        return {
            "node": Nodes(nodes, self.labels),
            "distance": Values(stored, self.graph._scale),
            "predecessor": Nodes(predecessors, self.labels),
        }

    def _path_table(self, result: Result, target: Any) -> Table:
        index, given = self.graph._index(target, "target"), self.given
        distance = result._exact(index)
        if abs(distance) == np.inf:
            notes.info("there is no %spath to %s", "shortest " if distance < 0 else "", target)
            return self._table(np.array([index]), result._stored[[index]], np.array([-1]))
        nodes, stored = result._path(index)
        if given.transform:
            meaning = transform.meaning(distance, len(nodes) - 1, given.transform, given.tolerance)
            notes.info("the path to %s: %s", target, meaning)
        return self._table(nodes, stored, np.append(-1, nodes[:-1]))

    def _find_cycle(self) -> int:
        cycle = _solve.find_negative_cycle(self.graph, **self.how)
        if cycle is None:
            notes.info("there is no negative cycle")
            if self.given.verify and self.graph.num_nodes:
                verify(self.graph, _solve.potentials(self.graph, **self.how))
                notes.info("verified")
            self.emit([self._cycle_table(Cycle([], [], 0))], self.output)
            self._plot(None, None, [])
            return SOLVED
        self._report_cycle(cycle, self.output)
        return NEGATIVE_CYCLE

    def _cycle_table(self, cycle: Cycle) -> Table:
        nodes = self.graph._indices(cycle.nodes, "node")
        weights = self.graph._edges.take(np.array(cycle.edges, np.int64))[2]
        return {
            "tail": Nodes(nodes, self.labels),
            "head": Nodes(np.roll(nodes, -1), self.labels),
            "weight": Values(weights, self.graph._scale),
        }

    def _report_cycle(self, cycle: Cycle, output: Path | None) -> None:
        given = self.given
        notes.error("%s", cycle_error(self.graph, cycle))
        if given.transform:
            notes.info(
                "%s",
                transform.meaning(cycle.weight, len(cycle.nodes), given.transform, given.tolerance),
            )
        if given.verify:
            verify_cycle(self.graph, cycle)
            notes.info("verified")
        self.emit([self._cycle_table(cycle)], output)
        self._plot(None, cycle, [])

    def emit(self, tables: Iterable[Table], output: Path | None) -> None:
        if output is None:
            write.WRITERS[".tsv"](tables, sys.stdout.buffer)
            return
        with replacing(output) as stream:
            write.WRITERS[output.suffix.lower()](tables, stream)

    def report_stats(self, stats: Any) -> None:
        if self.given.stats:
            phases = {"read": self.read_seconds, **stats.seconds}
            times = ", ".join(f"{phase} {seconds:.4f}" for phase, seconds in phases.items())
            work = f"{stats.rounds:,} rounds, {stats.relaxations:,} relaxations"
            notes.info(
                "backend %s, method %s, device %s: %s",
                stats.backend,
                stats.method,
                stats.device,
                work,
            )
            notes.info("seconds: %s", times)

    def _plot(self, result: Result | None, cycle: Cycle | None, targets: list[Any]) -> None:
        if self.given.plot:
            from .plot import draw

            draw(Path(self.given.plot), self.graph, self.labels, result, cycle, targets)
