"""The public face of the readers, which load only when a file is read."""

from __future__ import annotations

from typing import Any

from ._graph import Graph


def read(
    file: Any,
    format: str | None = None,
    *,
    directed: bool | None = None,
    tail: str | int | None = None,
    head: str | int | None = None,
    weight: str | int | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    comments: str | None = None,
    encoding: str | None = None,
    memory_budget: int | None = None,
    distributed: bool = False,
) -> Graph:
    """Read a graph from a path, an open file, or `"-"` for standard input.

    Whatever is left as None is worked out from the file. Where that would be a guess between two
    plausible readings, `InputError` names the command's flag, and so the argument, that settles it.
    Columns are given by name, or by position from 1; `weight="none"` makes every edge weigh 1.

    With `memory_budget`, in bytes, a `.npy` file stays on disk and is streamed through each solve.
    With `distributed`, `file` is a folder of parts, of which each JAX process reads its own share.

    >>> import io
    >>> read(io.StringIO("from,to,cost\\nOslo,Bergen,46.3\\n"))
    Graph(2 nodes, 1 directed edges, decimal weights)
    """
    from ._io.parsed import Settings
    from ._io.parts import read_any

    settings = Settings(tail, head, weight, header, delimiter, decimal, comments)
    return read_any(file, format, directed, encoding, settings, memory_budget, distributed).graph
