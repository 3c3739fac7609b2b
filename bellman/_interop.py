"""Graphs from other libraries' objects, and results as their frames."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._edges import to_host
from ._errors import InputError
from ._graph import Graph
from ._labels import Labels

if TYPE_CHECKING:
    from ._result import Result


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"the matrix has shape {shape}, not square, so it is not a graph")


def stored_entries(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not hasattr(matrix, "tocoo"):
        raise InputError(
            f"expected a SciPy sparse matrix, not {type(matrix).__name__}; see Graph.from_dense"
        )
    _check_square(matrix.shape)
    entries = matrix.tocoo()
    return entries.row, entries.col, entries.data


def from_scipy(matrix: Any, directed: bool) -> Graph:
    return Graph.from_edges(*stored_entries(matrix), num_nodes=matrix.shape[0], directed=directed)


def from_dense(matrix: Any, no_edge: float | None, directed: bool) -> Graph:
    try:
        values = to_host(matrix)
    except ValueError as error:
        raise InputError(f"the matrix is not rectangular: {error}") from None
    _check_square(values.shape)
    present = values == values if no_edge != no_edge else values != no_edge
    if np.ma.isMaskedArray(matrix):
        present &= ~np.ma.getmaskarray(matrix)
    tails, heads = np.nonzero(present)
    weights = values[present]
    if weights.dtype == object:
        weights = weights.tolist()
    return Graph.from_edges(tails, heads, weights, num_nodes=len(values), directed=directed)


def from_networkx(network: Any, weight: str | None) -> Graph:
    if not hasattr(network, "is_directed"):
        raise InputError(f"expected a NetworkX graph, not {type(network).__name__}")
    labels = Labels.of(network)
    places = labels._positions
    edges = list(network.edges(data=True))
    tails, heads = ([places[edge[end]] for edge in edges] for end in (0, 1))
    weights = [1 if weight is None else data.get(weight, 1) for _, _, data in edges]
    graph = Graph.from_edges(
        tails, heads, weights, num_nodes=len(labels), directed=network.is_directed()
    )
    graph.labels = labels
    return graph


def from_frame(frame: Any, tail: Any, head: Any, weight: Any, directed: bool) -> Graph:
    from ._io.frames import from_columns
    from ._io.parsed import Settings
    from ._io.read import to_graph

    return to_graph(from_columns(frame, Settings(tail, head, weight)), directed)


def to_frame(result: Result, library: str) -> Any:
    labels, predecessors = result._graph.labels, result.predecessors
    names = np.arange(len(predecessors)) if labels is None else np.asarray(labels)
    if library == "pandas":
        import pandas as pd

        nodes = pd.Series(names, dtype=object if names.dtype == object else "Int64")
        before = nodes.iloc[predecessors].reset_index(drop=True).mask(predecessors < 0, None)
        return pd.DataFrame({"node": names, "distance": result.distances, "predecessor": before})
    if library != "polars":
        raise InputError(f"library must be 'polars' or 'pandas', not {library!r}")
    import polars as pl

    column = pl.Series(names.tolist(), strict=False) if names.dtype == object else pl.Series(names)
    places = pl.Series(predecessors).replace(-1, None)
    return pl.DataFrame(
        {"node": column, "distance": result.distances, "predecessor": column.gather(places)}
    )
