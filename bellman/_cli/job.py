"""One run of the command: read, solve, check, write."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np
from absl import logging as notes

from .. import _many, _solve
from .._errors import InputError, NegativeCycleError, VerificationError
from .._graph import Graph
from .._io import write
from .._io.parsed import Settings
from .._io.parts import read_any
from .._io.read import Reading, with_line
from .._io.write import Nodes, Table, Values
from .._labels import Labels
from .._progress import Progress
from .._result import Cycle, Result, cycle_error
from .._verify import verify, verify_cycle
from . import transform
from .flags import refuse_with

SOLVED, NEGATIVE_CYCLE = 0, 3
_ONE_ANSWER = ("target", "initial-distance", "max-hops", "cutoff", "canonical")
_OPTIONS = ("schedule", "chunk", "copy", "all-rounds")


class Job:
    graph: Graph

    def __init__(self, given: SimpleNamespace) -> None:
        self.given = given
        self.many = given.each_source or given.all_pairs
        self.output = None if given.output in (None, "-") else Path(given.output)
        self.how = {
            "backend": given.backend or "auto",
            "method": given.method or "auto",
            "threads": given.threads,
        }
        self._check_usage()

    def _check_usage(self) -> None:
        given = self.given
        modes = ["find-cycle", "potentials", "all-pairs", "each-source"]
        for at, mode in enumerate(modes):
            if getattr(given, mode.replace("-", "_")):
                refuse_with(given, mode, *modes[at + 1 :], *_ONE_ANSWER, *_OPTIONS)
                refuse_with(
                    given, mode, *(["plot"] if self.many else ["devices", "on-negative-cycle"])
                )
                refuse_with(given, mode, *([] if given.each_source else ["source"]))
        if given.float32 and not self.many:
            raise InputError("--float32 goes with --all-pairs or --each-source")
        for flag in ("distributed", "memory-budget"):
            if getattr(given, flag.replace("-", "_")):
                refuse_with(given, flag, "plot", "transform")
        inputs = [Path(given.files[0]), Path("/dev/stdin")]
        if self.output:
            write.check_destination(
                self.output, [*write.WRITERS, *[".npy"] * bool(self.many)], inputs
            )
        if given.plot:
            write.check_destination(Path(given.plot), (".png", ".svg", ".pdf"), inputs)
            if find_spec("matplotlib") is None:
                raise InputError(
                    '--plot needs the plot extra: pip install ".[plot]" in the checkout'
                )

    def read(self) -> Reading:
        given = self.given
        directed = None if given.undirected is None else not given.undirected
        settings = Settings(*(getattr(given, name) for name in Settings._fields))
        budget = None if given.memory_budget is None else _size(given.memory_budget)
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
            return self._solve_many() if self.many else self._solve()
        except NegativeCycleError as error:
            self._report_cycle(error.cycle, None)
            return NEGATIVE_CYCLE
        except InputError as error:
            raise with_line(error, reading) from None

    @cached_property
    def labels(self) -> Labels:
        return self.graph.labels or Labels(np.arange(self.graph.num_nodes))

    def _sources(self) -> list[Any]:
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
                name: getattr(given, name) for name in (o.replace("-", "_") for o in _OPTIONS)
            }
            starts = given.initial_distance and [
                _number(s, "initial-distance") for s in given.initial_distance
            ]
            result = _solve.solve(
                graph,
                self._sources(),
                **self.how,
                on_negative_cycle=given.on_negative_cycle or "raise",
                max_hops=given.max_hops,
                cutoff=None if given.cutoff is None else _number(given.cutoff, "cutoff"),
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
        self._report_stats(result.stats)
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

    def _solve_many(self) -> int:
        given, graph = self.given, self.graph
        sources = None if given.all_pairs else self._sources()
        count = graph.num_nodes if sources is None else len(sources)
        if not count:
            raise InputError("the graph has no nodes")
        dtype = np.dtype(np.float32 if given.float32 else np.float64)
        mode = given.on_negative_cycle or "raise"
        matrix = self.output is not None and self.output.suffix.lower() == ".npy"
        settings = {
            "on_negative_cycle": mode,
            "dtype": dtype,
            "predecessors": not matrix,
            "devices": given.devices,
        }
        size = max(1, 2**22 // graph.num_nodes)

        def chunks() -> Iterator[_many.Rows]:
            with Progress("solving", count, " sources") as progress:
                for at, rows in enumerate(
                    _many.solve_chunks(graph, sources, chunk_size=size, **self.how, **settings)
                ):
                    if given.verify:
                        self._verify_rows(rows, mode)
                    yield rows
                    progress.show((at * size + len(rows.sources)).__int__)
            self._report_stats(rows.stats)
            if given.verify:
                notes.info("verified")

        if matrix and self.output:
            write.matrix(
                self.output, (count, graph.num_nodes), dtype, (rows.distances for rows in chunks())
            )
        else:
            self.emit(map(self._rows_table, chunks()), self.output)
        return SOLVED

    def _verify_rows(self, rows: _many.Rows, mode: str) -> None:
        edges = self.graph._edges
        rounding = 1e-5 if edges.dtype.itemsize == 4 else 1e-9
        slack = (
            rounding * max(edges.heaviest, -edges.lightest)
            if edges.dtype.kind == "f" and edges.lightest < 0
            else 0
        )
        for source, row in zip(rows.sources, rows.distances, strict=True):
            proved = _solve.solve(self.graph, source, on_negative_cycle=mode, progress=False)
            verify(self.graph, proved)
            if not np.allclose(
                row, proved.distances.astype(row.dtype), rounding if slack else 0, slack
            ):
                raise VerificationError(f"the row of source {source!r} differs from a proved one")

    def _rows_table(self, rows: _many.Rows) -> Table:
        assert rows.predecessors is not None
        n, sources = self.graph.num_nodes, self.graph._indices(rows.sources, "source")
        return {
            "source": Nodes(np.repeat(sources, n), self.labels),
            "node": Nodes(np.tile(np.arange(n), len(sources)), self.labels),
            "distance": Values(rows.distances.ravel()),
            "predecessor": Nodes(rows.predecessors.ravel(), self.labels),
        }

    def emit(self, tables: Iterable[Table], output: Path | None) -> None:
        if output is None:
            write.WRITERS[".tsv"](tables, sys.stdout.buffer)
            return
        with write.replacing(output) as stream:
            write.WRITERS[output.suffix.lower()](tables, stream)

    def _report_stats(self, stats: Any) -> None:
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


def _size(text: str) -> int:
    size = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?([kmgt]?)i?b?", text.lower())
    if size is None:
        raise InputError(f"--memory-budget must be a size such as 512M or 4G, not {text!r}")
    return int(float(size[1]) * 1024 ** " kmgt".index(size[2] or " "))


def _number(text: str, flag: str) -> Decimal:
    try:
        value = Decimal(text)
    except InvalidOperation:
        value = Decimal("nan")
    if value.is_nan() or (value.is_finite() and abs(value.adjusted()) > 400):
        raise InputError(f"--{flag} must be a number, not {text!r}")
    return value
