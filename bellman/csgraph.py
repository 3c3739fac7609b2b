"""`scipy.sparse.csgraph`'s shortest-path functions, with its signatures, shapes and conventions.

>>> from bellman.csgraph import bellman_ford
>>> bellman_ford([[0, 4, 2], [0, 0, 0], [0, -3, 0]], indices=0, return_predecessors=True)
(array([ 0., -1.,  2.]), array([-9999,     2,     0], dtype=int32))
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError

from bellman._core import errors
from bellman._core.model import Model, from_arrays
from bellman._doors.questions import choice_for, stored_cutoff
from bellman._solving.batch import Batch, solve_batch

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
    return _rows(graph, indices, return_predecessors, anywhere=True)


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
    return _rows(graph, indices, return_predecessors, limit, min_only)


def _graph(csgraph: Any, directed: bool, unweighted: bool) -> Model:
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
    return from_arrays(tails, heads, weights, num_nodes=matrix.shape[0], directed=directed)


def _rows(
    graph: Model,
    indices: Any,
    with_trees: bool,
    limit: float = np.inf,
    nearest: bool = False,
    anywhere: bool = False,
) -> Any:
    n = graph.num_nodes
    given = np.arange(n) if indices is None else np.asarray(indices).astype(np.int64)
    if ((given < -n) | (given >= n)).any():
        raise ValueError("indices out of range 0...N")
    sources, shape = (given.reshape(-1, 1) % max(n, 1)).astype(np.int32), (*given.shape, n)
    wanted = ("predecessors", "origins")[: bool(with_trees) * (1 + bool(nearest))]
    if nearest and not given.size:
        found = np.full(n, np.inf), *np.full((len(wanted), n), _NONE, np.int32)
        return found if with_trees else found[0]
    if nearest:
        sources, shape = sources.reshape(1, -1), (n,)
    cutoff = stored_cutoff(graph, None if limit == np.inf else limit)
    batch = Batch(graph, sources, cutoff=cutoff, anywhere=anywhere, wanted=wanted)
    try:
        tables = next(solve_batch(batch, choice_for(graph)))
    except errors.NegativeCycleError as error:
        translated = NegativeCycleError(str(error))
        translated.cycle = error.cycle
        raise translated from None
    trees = [np.where(t < 0, np.int32(_NONE), t).reshape(shape) for t in tables.trees.values()]
    distances = tables.distances.reshape(shape)
    return (distances, *trees) if with_trees else distances
