"""One run of the command: read, solve, check, write."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np
from absl import logging as notes

from bellman._core.errors import Cycle, InputError, NegativeCycleError
from bellman._core.labels import Labels
from bellman._core.lazy import cached_property
from bellman._core.model import Model
from bellman._core.progress import Progress
from bellman._doors import questions
from bellman._doors.cli import many, transform, usage
from bellman._doors.many import Rows, solve_rows
from bellman._files import write
from bellman._files.destination import replacing
from bellman._files.parsed import Settings
from bellman._files.parts import read_any
from bellman._files.read import Reading, with_line
from bellman._files.write import Nodes, Table, Values
from bellman._solving.answer import Answer, any_cycle, cycle_error
from bellman._solving.proof import prove, verify_cycle

SOLVED, NEGATIVE_CYCLE = 0, 3


class Job:
    model: Model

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
        settings = Settings(*(getattr(given, name) for name in Settings._fields))
        budget = None if given.memory_budget is None else usage.size(given.memory_budget)
        return read_any(
            given.files[0],
            given.format,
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
            self.model = transform.apply(reading.model, given.transform, given.tolerance)
            if given.reverse:
                self.model = self.model.reversed()
            if given.find_cycle:
                return self._find_cycle()
            if given.each_source or given.all_pairs:
                self._solve_many()
                return SOLVED
            return self._solve()
        except NegativeCycleError as error:
            self._report_cycle(error.cycle, None)
            return NEGATIVE_CYCLE
        except InputError as error:
            raise with_line(error, reading) from None

    @cached_property
    def labels(self) -> Labels:
        return self.model.labels or Labels(np.arange(self.model.num_nodes))

    def sources(self) -> list[Any]:
        if self.given.source:
            return self.nodes(self.given.source)
        if not self.model.num_nodes:
            raise InputError("the graph has no nodes")
        source, why = self.reading.source, "as the file says"
        if source is None:
            source = self.labels[0]
            why = "the first name" if isinstance(source, str) else "the smallest id"
        notes.info("source %s, %s (see --source)", source, why)
        return [source]

    def nodes(self, names: list[str]) -> list[Any]:
        if self.model.labels is not None:
            return names
        return [int(name) if name.isascii() and name.isdigit() else name for name in names]

    def _solve(self) -> int:
        given, model = self.given, self.model
        targets = self.nodes(given.target) if given.target else None
        if given.potentials:
            answer = questions.potentials(model, **self.how)
        else:
            options = {
                name: getattr(given, name) for name in (o.replace("-", "_") for o in usage.OPTIONS)
            }
            starts = given.initial_distance and [
                usage.number(s, "initial-distance") for s in given.initial_distance
            ]
            cutoff = None if given.cutoff is None else usage.number(given.cutoff, "cutoff")
            mode, limiting = given.on_negative_cycle or "raise", None if given.plot else targets
            query = questions.query_for(model, self.sources(), mode, cutoff, limiting, starts)
            options = {name: value for name, value in options.items() if value is not None}
            hops = given.max_hops is not None
            choice = questions.choice_for(
                model, **self.how, options=options, hops=hops, devices=given.devices
            )
            answer = questions.ask(model, query, choice, given.max_hops, given.canonical, True)
        if given.verify:
            prove(model, answer)
            notes.info("verified")
        if answer.cycle:
            marked = int(np.isneginf(answer.floats()).sum())
            notes.info("%s; %s nodes are at -inf", cycle_error(model, answer.cycle), f"{marked:,}")
        if given.transform:
            notes.info("distances are of the weights after --transform %s", given.transform)
        self.report_stats(answer.stats)
        if targets:
            self.emit([self._path_table(answer, target) for target in targets], self.output)
        else:
            self.emit(
                [self._table(np.arange(model.num_nodes), answer.stored, answer.predecessors)],
                self.output,
            )
        self._plot(answer, answer.cycle, targets or [])
        return SOLVED

    def _solve_many(self) -> None:
        given, model = self.given, self.model
        sources = None if given.all_pairs else self.sources()
        count = model.num_nodes if sources is None else len(sources)
        if not count:
            raise InputError("the graph has no nodes")
        dtype = np.dtype(np.float32 if given.float32 else np.float64)
        mode = given.on_negative_cycle or "raise"
        matrix = self.output is not None and self.output.suffix.lower() == ".npy"
        size = max(1, 2**22 // model.num_nodes)

        def chunks() -> Iterator[Rows]:
            with Progress("solving", count, " sources") as progress:
                for at, rows in enumerate(
                    solve_rows(
                        model,
                        sources,
                        mode,
                        dtype,
                        not matrix,
                        size=size,
                        devices=given.devices,
                        **self.how,
                    )
                ):
                    if given.verify:
                        many.check(model, rows, mode)
                    yield rows
                    progress.show((at * size + len(rows.sources)).__int__)
            self.report_stats(rows.stats)
            if given.verify:
                notes.info("verified")

        if matrix and self.output:
            write.matrix(
                self.output, (count, model.num_nodes), dtype, (rows.distances for rows in chunks())
            )
        else:
            self.emit((many.table(model, self.labels, rows) for rows in chunks()), self.output)

    def _table(self, nodes: np.ndarray, stored: np.ndarray, predecessors: np.ndarray) -> Table:
        return {
            "node": Nodes(nodes, self.labels),
            "distance": Values(stored, self.model.scale),
            "predecessor": Nodes(predecessors, self.labels),
        }

    def _path_table(self, answer: Answer, target: Any) -> Table:
        index, given = self.model.index(target, "target"), self.given
        distance = answer.exact(index)
        if abs(distance) == np.inf:
            notes.info("there is no %spath to %s", "shortest " if distance < 0 else "", target)
            return self._table(np.array([index]), answer.stored[[index]], np.array([-1]))
        nodes, stored = answer.path(index)
        if given.transform:
            meaning = transform.meaning(distance, len(nodes) - 1, given.transform, given.tolerance)
            notes.info("the path to %s: %s", target, meaning)
        return self._table(nodes, stored, np.append(-1, nodes[:-1]))

    def _find_cycle(self) -> int:
        cycle = any_cycle(self.model, questions.choice_for(self.model, **self.how), True)
        if cycle is None:
            notes.info("there is no negative cycle")
            if self.model.edges.lightest >= 0 and not self.given.transform:
                notes.info(
                    "no weight is negative; if they are exchange rates, add --transform neglog"
                )
            if self.given.verify and self.model.num_nodes:
                prove(self.model, questions.potentials(self.model, **self.how))
                notes.info("verified")
            self.emit([self._cycle_table(Cycle([], [], 0))], self.output)
            self._plot(None, None, [])
            return SOLVED
        self._report_cycle(cycle, self.output)
        return NEGATIVE_CYCLE

    def _cycle_table(self, cycle: Cycle) -> Table:
        nodes = self.model.indices(cycle.nodes, "node")
        weights = self.model.edges.take(np.array(cycle.edges, np.int64))[2]
        weights = (
            weights if weights.dtype.kind == "f" else weights.astype(np.int64)
        )  # 2**31 - 1 is finite
        return {
            "tail": Nodes(nodes, self.labels),
            "head": Nodes(np.roll(nodes, -1), self.labels),
            "weight": Values(weights, self.model.scale),
        }

    def _report_cycle(self, cycle: Cycle, output: Path | None) -> None:
        given = self.given
        notes.error("%s", cycle_error(self.model, cycle))
        if given.transform:
            notes.info(
                "%s",
                transform.meaning(cycle.weight, len(cycle.nodes), given.transform, given.tolerance),
            )
        if given.verify:
            verify_cycle(self.model, cycle)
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

    def _plot(self, answer: Answer | None, cycle: Cycle | None, targets: list[Any]) -> None:
        if self.given.plot:
            from bellman._doors.cli.plot import draw

            draw(Path(self.given.plot), self.model, self.labels, answer, cycle, targets)
