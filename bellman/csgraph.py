"""`scipy.sparse.csgraph`'s shortest-path functions, with its signatures, shapes and conventions.

>>> from bellman.csgraph import bellman_ford
>>> bellman_ford([[0, 4, 2], [0, 0, 0], [0, -3, 0]], indices=0, return_predecessors=True)
(array([ 0., -1.,  2.]), array([-9999,     2,     0], dtype=int32))
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError

from . import _errors, _solve
from ._graph import Graph
from ._many import solve_many

__all__ = ["NegativeCycleError", "bellman_ford", "dijkstra", "johnson", "shortest_path"]

_NONE = -9999


def shortest_path(
    csgraph: Any,
    method: str = "auto",
    directed: bool = True,
    return_predecessors: bool = False,
    unweighted: bool = False,
    overwrite: bool = False,
    indices: Any = None,
) -> Any:
    """As in SciPy. Every method runs the same solver; "J" and "FW" refuse a cycle anywhere.

    >>> shortest_path([[0, 2], [0, 0]], directed=False)
    array([[0., 2.],
           [2., 0.]])
    """
    if method not in ("auto", "FW", "D", "BF", "J"):
        raise ValueError(f"unrecognized method {method!r}")
    if method == "FW" and indices is not None:
        raise ValueError("Cannot specify indices with method == 'FW'.")
    function = bellman_ford if method in ("D", "BF") else johnson
    return function(csgraph, directed, indices, return_predecessors, unweighted)


def bellman_ford(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """As in SciPy: raises `NegativeCycleError` for a cycle that one of `indices` reaches."""
    return _rows(_graph(csgraph, directed, unweighted), indices, return_predecessors)


def johnson(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """As in SciPy: raises `NegativeCycleError` for a cycle anywhere.

    >>> johnson([[0, -2], [3, 0]], indices=[1])
    array([[3., 0.]])
    """
    graph = _graph(csgraph, directed, unweighted)
    if indices is not None and graph._edges.lightest < 0:
        with _scipy_errors():
            _solve.potentials(graph)
    return _rows(graph, indices, return_predecessors)


def dijkstra(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
    limit: float = np.inf,
    min_only: bool = False,
) -> Any:
    """As in SciPy, but right with negative edges too.

    >>> dijkstra([[0, 1, 5], [0, 0, 2], [0, 0, 0]], indices=0, limit=2)
    array([ 0.,  1., inf])
    """
    if not limit >= 0:
        raise ValueError("limit must be >= 0")
    graph = _graph(csgraph, directed, unweighted)
    if not min_only:
        return _rows(graph, indices, return_predecessors, limit)
    sources, _ = _sources(graph, indices)
    n = graph.num_nodes
    distances, predecessors, origins = np.full(n, np.inf), *np.full((2, n), -1, np.int32)
    if len(sources):
        with _scipy_errors():
            result = _solve.solve(
                graph, sources, cutoff=None if limit == np.inf else limit, progress=False
            )
        distances = result.distances
        if return_predecessors:
            predecessors, origins = result.predecessors, result.origins
    return (
        (distances, _nulled(predecessors), _nulled(origins)) if return_predecessors else distances
    )


@contextmanager
def _scipy_errors() -> Iterator[None]:
    try:
        yield
    except _errors.NegativeCycleError as error:
        translated = NegativeCycleError(str(error))
        translated.cycle = error.cycle
        raise translated from None


def _graph(csgraph: Any, directed: bool, unweighted: bool) -> Graph:
    csgraph = csgraph.to_scipy_sparse() if hasattr(csgraph, "to_scipy_sparse") else csgraph
    matrix = csgraph if sparse.issparse(csgraph) else np.asanyarray(csgraph)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the graph must have shape (N, N), not {matrix.shape}")
    if sparse.issparse(matrix):
        entries = matrix.tocsr().tocoo(copy=False)  # by way of CSR, which sums duplicates
        tails, heads, weights = entries.row, entries.col, entries.data
    else:
        values = np.asarray(np.ma.getdata(matrix), np.float64)
        masked = np.ma.isMaskedArray(matrix)
        present = ~np.ma.getmaskarray(matrix) if masked else (values != 0) & np.isfinite(values)
        (tails, heads), weights = np.nonzero(present), values[present]
    if unweighted:
        weights = None
    elif weights.dtype.kind not in "iub" or weights.itemsize > 4:
        weights = weights.astype(np.float64, copy=False)
        if np.isnan(weights).any():
            weights = np.where(np.isnan(weights), np.inf, weights)
    return Graph.from_edges(tails, heads, weights, num_nodes=matrix.shape[0], directed=directed)


def _sources(graph: Graph, indices: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    n = graph.num_nodes
    sources = np.arange(n) if indices is None else np.asarray(indices).astype(np.int64)
    if ((sources < -n) | (sources >= n)).any():
        raise ValueError("indices out of range 0...N")
    return sources.ravel() % max(n, 1), (*sources.shape, n)


def _nulled(nodes: np.ndarray) -> np.ndarray:
    return np.where(nodes < 0, np.int32(_NONE), nodes)


def _rows(graph: Graph, indices: Any, with_predecessors: bool, limit: float = np.inf) -> Any:
    sources, shape = _sources(graph, indices)
    with _scipy_errors():
        if len(sources) == 1 or (limit < np.inf and len(sources)):
            cutoff = None if limit == np.inf else limit
            distances = np.empty((len(sources), graph.num_nodes))
            predecessors: Any = np.empty(distances.shape if with_predecessors else 0, np.int32)
            for row, source in enumerate(sources):
                result = _solve.solve(graph, source, cutoff=cutoff, progress=False)
                distances[row] = result.distances
                if with_predecessors:
                    predecessors[row] = result.predecessors
        else:
            _, distances, predecessors, *_ = solve_many(
                graph, sources, predecessors=with_predecessors, progress=False
            )
    if with_predecessors:
        return distances.reshape(shape), _nulled(predecessors).reshape(shape)
    return distances.reshape(shape)
