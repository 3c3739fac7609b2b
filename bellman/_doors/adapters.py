"""Graphs from other libraries' objects, and results as their frames."""

from __future__ import annotations

from typing import Any

import numpy as np

from bellman._core.checks import check_square, stored_entries
from bellman._core.edges import to_host
from bellman._core.errors import InputError
from bellman._core.labels import Labels
from bellman._core.model import Model, from_arrays


def from_scipy(matrix: Any, directed: bool) -> Model:
    return from_arrays(*stored_entries(matrix), num_nodes=matrix.shape[0], directed=directed)


def from_dense(matrix: Any, no_edge: float | None, directed: bool) -> Model:
    try:
        values = to_host(matrix)
    except ValueError as error:
        raise InputError(f"the matrix is not rectangular: {error}") from None
    check_square(values.shape)
    present = values == values if no_edge != no_edge else values != no_edge
    if np.ma.isMaskedArray(matrix):
        present &= ~np.ma.getmaskarray(matrix)
    tails, heads = np.nonzero(present)
    weights = values[present]
    if weights.dtype == object:
        weights = weights.tolist()
    return from_arrays(tails, heads, weights, num_nodes=len(values), directed=directed)


def from_networkx(network: Any, weight: str | None) -> Model:
    if not hasattr(network, "is_directed"):
        raise InputError(f"expected a NetworkX graph, not {type(network).__name__}")
    labels = Labels.of(network)
    places = labels.positions
    edges = list(network.edges(data=True))
    tails, heads = ([places[edge[end]] for edge in edges] for end in (0, 1))
    weights = [1 if weight is None else data.get(weight, 1) for _, _, data in edges]
    model = from_arrays(
        tails, heads, weights, num_nodes=len(labels), directed=network.is_directed()
    )
    model.labels = labels
    return model


def from_frame(frame: Any, tail: Any, head: Any, weight: Any, directed: bool) -> Model:
    from bellman._files.frames import from_columns
    from bellman._files.parsed import Settings
    from bellman._files.read import to_model

    return to_model(from_columns(frame, Settings(tail, head, weight)), directed)


def to_frame(
    labels: Labels | None, distances: np.ndarray, predecessors: np.ndarray, library: str
) -> Any:
    names = np.arange(len(predecessors)) if labels is None else np.asarray(labels)
    if library == "pandas":
        import pandas as pd

        nodes = pd.Series(names, dtype=object if names.dtype == object else "Int64")
        before = nodes.iloc[predecessors].reset_index(drop=True).mask(predecessors < 0, None)
        return pd.DataFrame({"node": names, "distance": distances, "predecessor": before})
    if library != "polars":
        raise InputError(f"library must be 'polars' or 'pandas', not {library!r}")
    import polars as pl

    column = pl.Series(names.tolist(), strict=False) if names.dtype == object else pl.Series(names)
    places = pl.Series(predecessors).replace(-1, None)
    return pl.DataFrame(
        {"node": column, "distance": distances, "predecessor": column.gather(places)}
    )
