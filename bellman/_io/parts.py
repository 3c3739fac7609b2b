"""Opening graphs that stay in parts: a `.npy` file to stream, or a folder for several processes.

In both, nodes are their own indices, since numbering them would need all the edges in one place.
"""

from __future__ import annotations

import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _stream
from .._arithmetic import as_floats, sums_fit
from .._edges import Edges
from .._errors import InputError
from .._graph import Graph
from .._progress import Progress
from . import columns
from .frames import array_columns
from .parsed import Settings
from .read import Reading, read_file
from .source import describe

_LEAST_BUDGET = 1 << 16
_LARGEST_CHUNK = 1 << 22  # edges; smaller chunks are skipped more often, and interrupted sooner
_WORKING_BYTES = 96  # for each edge of a chunk: its copy, the device's, and XLA's temporaries
_MESSAGE = 1024  # bytes


def read_any(
    file: Any,
    format: str | None,
    directed: bool | None,
    encoding: str | None,
    settings: Settings,
    budget: int | None,
    distributed: bool,
) -> Reading:
    if budget is None and not distributed:
        return read_file(file, format, directed, encoding, settings)
    if budget is not None and distributed:
        raise InputError("a graph is either streamed or distributed, not both")
    if directed is False:
        raise InputError("a graph in parts is directed; list each edge both ways")
    if distributed:
        return _read_share(Path(file), format, encoding, settings)
    try:
        return _open_stream(
            file, _checks.whole_number(budget, "the memory budget", _LEAST_BUDGET), settings
        )
    except InputError as error:
        raise InputError(f"{describe(file)}: {error}") from None


def _reading(file: Any, how: str, edges: Edges, home: str, scale: int | None = None) -> Reading:
    _checks.require_memory(edges.num_nodes * _checks.BYTES_PER_NODE, f"{edges.num_nodes:,} nodes")
    graph = object.__new__(Graph)
    graph._edges, graph._home, graph._scale = edges, home, scale
    sizes = f"{edges.num_nodes:,} nodes, {edges.count:,} edges"
    kind = "decimal" if scale else edges.dtype.name
    return Reading(
        graph, f"read {describe(file)}: {how}, {sizes}, {kind} weights, directed", None, None
    )


def _renumbered(error: InputError, first: int) -> InputError:
    return InputError(re.sub(r"(?<=^edge )\d+", lambda edge: str(first + int(edge[0])), str(error)))


def _open_stream(file: Any, budget: int, settings: Settings) -> Reading:
    try:
        array = np.lib.format.open_memmap(file, mode="r")
    except (OSError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"streaming needs a whole, uncompressed .npy file: {error}") from None
    table = array_columns(array)
    numeric = [column.dtype.kind in "iuf" for column in table.values()]
    chosen = [
        None if at is None else list(table.values())[at]
        for at in columns.choose(list(table), numeric, *settings[:3])
    ]
    count, mapping = len(array), array.base
    size = max(
        1, min(budget // (_WORKING_BYTES + array.nbytes // max(count, 1)), _LARGEST_CHUNK, count)
    )
    firsts = list(range(0, count, size))

    def rows(index: int) -> list[Any]:
        run = slice(firsts[index], firsts[index] + size)
        ones = np.broadcast_to(np.int32(1), count)
        found = [np.array((ones if column is None else column)[run]) for column in chosen]
        if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)  # the pages stay cached, but leave this process
        return found

    n, lightest, heaviest, dtype, spans = 0, 0.0, 0.0, np.dtype(np.int32), []
    with Progress("reading", count, " edges") as progress:
        for index, first in enumerate(firsts):
            try:
                checked = Graph.from_edges(*rows(index))._edges
            except InputError as error:
                raise _renumbered(error, first) from None
            n, lightest, heaviest = (
                max(n, checked.num_nodes),
                min(checked.lightest, lightest),
                max(checked.heaviest, heaviest),
            )
            dtype = (
                checked.dtype
                if checked.dtype.kind == "f"
                else np.promote_types(dtype, checked.dtype)
            )
            shift, present = _stream.run_shift(n), np.zeros(_stream.RUNS, bool)
            present[checked.tails >> shift] = True
            spans.append((shift, np.packbits(present)))
            progress.show(first.__int__)

    def block(index: int) -> tuple[np.ndarray, ...]:
        return tuple(
            a.astype(kind, copy=False)
            for a, kind in zip(rows(index), (np.int32, np.int32, dtype), strict=True)
        )

    engines = {"cpu": "_cpu.streaming:Stream", "jax": "_jax.streaming:Stream"}
    edges = _stream.StreamedEdges(n, count, dtype, (lightest, heaviest), firsts, block, engines)
    edges.chunk_size, edges.runs = size, np.zeros((len(firsts), _stream.RUNS // 8), np.uint8)
    for index, (shift, bits) in enumerate(spans):
        # Runs have grown since, if later chunks brought more nodes.
        present = np.zeros(_stream.RUNS, bool)
        present[np.flatnonzero(np.unpackbits(bits)) >> (_stream.run_shift(n) - shift)] = True
        edges.runs[index] = np.packbits(present)
    return _reading(file, f"npy, streamed in {len(firsts):,} chunks", edges, "cpu")


def _read_parts(
    paths: list[Path], format: str | None, encoding: str | None, settings: Settings
) -> list[Any]:
    """For each part: its ids as they are written, its stored weights, and their scale."""
    parts = []
    for path in paths:
        graph = read_file(path, format, None, encoding, settings).graph
        ids = np.asarray(graph.labels)
        if ids.dtype == object or (len(ids) and not 0 <= ids[0] <= ids[-1] < _checks.MAX_COUNT):
            raise InputError(
                f"{path}: in a part, nodes must be numbers from 0 to {_checks.MAX_COUNT - 1:,}"
            )
        if graph._zones or not graph.directed:
            raise InputError(f"{path}: a part must be a plain directed edge list")
        ids, edges = ids.astype(np.int32), graph._edges
        if edges.count:
            parts.append((ids[edges.tails], ids[edges.heads], edges.weights, graph._scale or 0))
    return parts


def _read_share(
    folder: Path, format: str | None, encoding: str | None, settings: Settings
) -> Reading:
    import jax

    from .._jax.sharded import SharedEdges, gathered

    rank, processes = jax.process_index(), jax.process_count()
    paths, parts, failure = [], [], ""
    try:
        paths = sorted(
            p for p in folder.iterdir() if p.is_file() and not p.name.startswith((".", "_"))
        )
        if not paths:
            raise InputError(f"{folder}: the folder holds no parts")
        own = paths[len(paths) * rank // processes : len(paths) * (rank + 1) // processes]
        parts = _read_parts(own, format, encoding, settings)
    except (InputError, OSError) as error:
        failure = str(error)
    # Everybody hears of a failure, so nobody is left waiting.
    messages = gathered(
        np.frombuffer(failure.encode(errors="replace")[:_MESSAGE].ljust(_MESSAGE), np.uint8)
    )
    for process, message in enumerate(messages):
        if text := message.tobytes().decode(errors="replace").strip():
            raise InputError(f"process {process}: {text}")
    kinds = [(part[2].dtype.kind == "f", part[2].dtype != np.float32, part[3]) for part in parts]
    n = max((int(ids.max()) + 1 for part in parts for ids in part[:2]), default=0)
    facts = gathered(
        np.array(
            [len(paths), sum(len(part[0]) for part in parts), n, *np.max([(0, 0, 0), *kinds], 0)]
        )
    )
    if len(set(facts[:, 0])) > 1:
        raise InputError(
            f"{folder}: the processes see different numbers of parts: {facts[:, 0].tolist()}"
        )
    _, _, n, floats, wide, scale = facts.max(0).tolist()
    tails, heads = (
        np.concatenate([np.empty(0, np.int32), *(part[end] for part in parts)]) for end in (0, 1)
    )

    def shared(weights: list[np.ndarray], dtype: Any) -> SharedEdges:
        joined, *own = _checks.edge_weights(
            np.concatenate([np.empty(0, dtype), *weights], dtype=dtype), copy=False
        )
        bounds = gathered(np.array(own, np.float64 if joined.dtype.kind == "f" else np.int64))
        low, high = bounds[:, 0].min().item(), bounds[:, 1].max().item()
        if joined.dtype.kind == "i":
            joined = joined.astype(np.int32 if max(-low, high) < 2**31 else np.int64, copy=False)
        sizes = facts[:, 1].tolist()
        engines = {"jax": "_jax.sharded:Sharded"}
        edges = SharedEdges(
            n,
            sum(sizes),
            joined.dtype,
            (low, high),
            [sum(sizes[:rank])],
            lambda _: (tails, heads, joined),
            engines,
        )
        edges.rank = rank
        return edges

    how = f"{len(paths)} parts over {processes} processes"
    if not floats:
        factors = [10 ** (scale - part[3]) for part in parts]
        fit = all(
            max(int(np.abs(p[2]).max()), 1) * f < 2**63 - 1
            for p, f in zip(parts, factors, strict=True)
        )
        if gathered(np.array(fit)).all():
            edges = shared(
                [
                    p[2] if f == 1 else p[2].astype(np.int64) * f
                    for p, f in zip(parts, factors, strict=True)
                ],
                np.int64,
            )
            if not scale or sums_fit(edges):
                return _reading(folder, how, edges, "jax", scale or None)
    edges = shared(
        [as_floats(part[2], part[3]) for part in parts], np.float64 if wide else np.float32
    )
    return _reading(folder, how, edges, "jax")
