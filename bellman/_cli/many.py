"""`--all-pairs` and `--each-source`: rows that are written as they are solved."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from absl import logging as notes

from .. import _many, _solve
from .._errors import InputError, VerificationError
from .._graph import Graph
from .._io import write
from .._io.write import Nodes, Table, Values
from .._progress import Progress
from .._verify import verify

if TYPE_CHECKING:
    from .job import Job


def solve_many(job: Job) -> None:
    given, graph = job.given, job.graph
    sources = None if given.all_pairs else job.sources()
    count = graph.num_nodes if sources is None else len(sources)
    if not count:
        raise InputError("the graph has no nodes")
    dtype = np.dtype(np.float32 if given.float32 else np.float64)
    mode = given.on_negative_cycle or "raise"
    matrix = job.output is not None and job.output.suffix.lower() == ".npy"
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
                _many.solve_chunks(graph, sources, chunk_size=size, **job.how, **settings)
            ):
                if given.verify:
                    _verify(graph, rows, mode)
                yield rows
                progress.show((at * size + len(rows.sources)).__int__)
        job.report_stats(rows.stats)
        if given.verify:
            notes.info("verified")

    if matrix and job.output:
        write.matrix(
            job.output, (count, graph.num_nodes), dtype, (rows.distances for rows in chunks())
        )
    else:
        job.emit((_table(job, rows) for rows in chunks()), job.output)


def _verify(graph: Graph, rows: _many.Rows, mode: str) -> None:
    edges = graph._edges
    rounding = 1e-5 if edges.dtype.itemsize == 4 else 1e-9
    slack = (
        rounding * max(edges.heaviest, -edges.lightest)
        if edges.dtype.kind == "f" and edges.lightest < 0
        else 0
    )
    for source, row in zip(rows.sources, rows.distances, strict=True):
        proved = _solve.solve(graph, source, on_negative_cycle=mode, progress=False)
        verify(graph, proved)
        if not np.allclose(
            row, proved.distances.astype(row.dtype), rounding if slack else 0, slack
        ):
            raise VerificationError(f"the row of source {source!r} differs from a proved one")


def _table(job: Job, rows: _many.Rows) -> Table:
    assert rows.predecessors is not None
    n, sources = job.graph.num_nodes, job.graph._indices(rows.sources, "source")
    return {
        "source": Nodes(np.repeat(sources, n), job.labels),
        "node": Nodes(np.tile(np.arange(n), len(sources)), job.labels),
        "distance": Values(rows.distances.ravel()),
        "predecessor": Nodes(rows.predecessors.ravel(), job.labels),
    }
