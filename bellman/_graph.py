"""`Graph`: checked edges, with the names and units that the caller thinks in."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from . import _checks
from ._arithmetic import sums_fit
from ._edges import Edges
from ._errors import InputError
from ._labels import Labels
from ._units import as_floats


class Graph:
    """An immutable weighted graph. Make one with a `from_` method or `bellman.read`.

    A graph keeps what each backend prepares, so solve on one graph many times rather than build
    it again. `labels` names the nodes in index order, or is None if they are just 0..n-1.
    """

    labels: Labels | None = None
    directed = True
    _edges: Edges  # an undirected graph has the caller's edges, and then the same turned round
    _scale: int | None = None  # decimal weights are stored as integers, times 10**_scale
    _home = "cpu"  # the backend that `auto` picks: where the caller's arrays were
    _zones = 0  # nodes below this index start and end paths, but no path passes through them

    def __init__(self) -> None:
        raise TypeError("make a Graph with Graph.from_edges, another from_ method, or bellman.read")

    @classmethod
    def from_edges(
        cls,
        tails: Any,
        heads: Any,
        weights: Any = None,
        *,
        num_nodes: int | None = None,
        directed: bool = True,
    ) -> Graph:
        """Edge i goes from node index `tails[i]` to `heads[i]`. Without weights, each weighs 1.

        Host arrays are copied. Tensors on a GPU stay there, and must not be changed afterwards.

        >>> Graph.from_edges([0, 1], [1, 2], [2.5, -1.0])
        Graph(3 nodes, 2 directed edges, float64 weights)
        """
        given = (tails, heads, weights)
        tails, heads = _checks.vector(tails, "tails"), _checks.vector(heads, "heads")
        if len(tails) != len(heads):
            raise InputError(f"tails and heads differ in length: {len(tails)} and {len(heads)}")
        if num_nodes is not None:
            num_nodes = _checks.whole_number(num_nodes, "num_nodes", 0)
        if max(num_nodes or 0, len(tails) * (1 if directed else 2)) > _checks.MAX_COUNT:
            raise InputError(
                f"a graph holds at most {_checks.MAX_COUNT:,} nodes, and as many edges"
            )
        tails, tail_count = _checks.node_ids(tails, "tail", num_nodes)
        heads, head_count = _checks.node_ids(heads, "head", num_nodes)
        num_nodes = max(tail_count, head_count) if num_nodes is None else num_nodes
        _checks.require_memory(num_nodes * _checks.BYTES_PER_NODE, f"{num_nodes:,} nodes")
        graph = object.__new__(cls)
        graph.directed, count = bool(directed), len(tails)
        if not directed:
            tails, heads = _joined(tails, heads), _joined(heads, tails)
        weighed, scale = graph._weigh(weights, count)
        graph._edges = Edges(num_nodes, (tails, heads, weighed[0]), *weighed[1:])
        graph._use_scale(scale)
        if of_jax := [array for array in given if type(array).__module__.startswith("jax")]:
            graph._home = "jax"
            graph._edges.device = min(of_jax[0].devices(), key=lambda device: device.id)
        elif any(map(_checks.on_gpu, given)):
            graph._home = "triton"
        return graph

    def _weigh(self, weights: Any, count: int) -> tuple[tuple[Any, float, float], int | None]:
        """The weights as stored, with their bounds; and their scale if they are decimals."""
        weights = (
            np.ones(count, np.int32) if weights is None else _checks.vector(weights, "weights")
        )
        if len(weights) != count:
            raise InputError(f"weights and edges differ in length: {len(weights)} and {count}")
        weights, scale = (
            _checks.python_numbers(weights) if weights.dtype == object else (weights, None)
        )
        weights, lightest, heaviest = _checks.edge_weights(weights)
        return (weights if self.directed else _joined(weights, weights), lightest, heaviest), scale

    def _sharing(self, weighed: tuple[Any, float, float], scale: int | None = None) -> Graph:
        graph = copy.copy(self)
        graph._edges = self._edges.reweighted_by(*weighed)
        graph._use_scale(scale)
        return graph

    def _use_scale(self, scale: int | None) -> None:
        """Read the integer weights as decimals; as floats if exact sums might not fit 64 bits."""
        edges = self._edges
        if scale and not sums_fit(edges):
            self._edges = edges.reweighted_by(
                *_checks.edge_weights(as_floats(edges.weights, scale))
            )
            scale = None
        self._scale = scale

    @classmethod
    def from_scipy(cls, matrix: Any, *, directed: bool = True) -> Graph:
        """Each stored entry of a sparse matrix is an edge: zeros too, and duplicates unsummed."""
        from ._interop import from_scipy

        return from_scipy(matrix, directed)

    @classmethod
    def from_dense(cls, matrix: Any, *, no_edge: float | None, directed: bool = True) -> Graph:
        """Each entry of a square array that is not `no_edge` (0, inf, nan...) is an edge.

        >>> Graph.from_dense([[0, 5], [0, 0]], no_edge=0).num_edges
        1
        """
        from ._interop import from_dense

        return from_dense(matrix, no_edge, directed)

    @classmethod
    def from_networkx(cls, graph: Any, *, weight: str | None = "weight") -> Graph:
        """The nodes become labels. An edge without the attribute weighs 1, as in NetworkX."""
        from ._interop import from_networkx

        return from_networkx(graph, weight)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        tail: str | int | None = None,
        head: str | int | None = None,
        weight: str | int | None = None,
        directed: bool = True,
    ) -> Graph:
        """An edge for each row of a pandas or polars frame, or of a dict of columns.

        Columns are found by their usual names, or given by name or by position from 1.

        >>> Graph.from_frame({"from": ["a", "b"], "to": ["b", "c"], "cost": [2, -1]}).labels
        Labels(['a', 'b', 'c'])
        """
        from ._interop import from_frame

        return from_frame(frame, tail, head, weight, directed)

    @property
    def num_nodes(self) -> int:
        return self._edges.num_nodes

    @property
    def num_edges(self) -> int:
        return self._edges.count // (1 if self.directed else 2)

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copies of the tails, heads (node indices) and weights, decimals as floats."""
        edges, given = self._edges, slice(self.num_edges)
        weights = edges.weights[given]
        weights = weights.copy() if self._scale is None else as_floats(weights, self._scale)
        return edges.tails[given].copy(), edges.heads[given].copy(), weights

    def with_weights(self, weights: Any) -> Graph:
        """The same edges with other weights. The edges are not checked or sorted again."""
        self._edges.require_whole("with_weights")
        return self._sharing(*self._weigh(weights, self.num_edges))

    def reversed(self) -> Graph:
        """Every edge turned round: distances from a node there are distances to it here."""
        self._edges.require_whole("reversing")
        graph = copy.copy(self)
        if self.directed:
            graph._edges = self._edges.reversed()
        return graph

    def __repr__(self) -> str:
        kind = self._edges.dtype.name if self._scale is None else "decimal"
        way = "directed" if self.directed else "undirected"
        return f"Graph({self.num_nodes:,} nodes, {self.num_edges:,} {way} edges, {kind} weights)"

    def _edges_from(self, sources: np.ndarray) -> Edges:
        """The edges that a path from these nodes may use."""
        if not self._zones:
            return self._edges
        tails = self._edges.tails
        return self._edges.without((tails < self._zones) & ~np.isin(tails, sources))

    def _index(self, node: Any, role: str = "node") -> int:
        if isinstance(node, np.generic) or getattr(node, "ndim", None) == 0:
            node = node.item()
        if self.labels is not None:
            try:
                return self.labels.index(node)
            except ValueError as error:
                raise InputError(f"{role} {error}") from None
        try:
            index = -1 if isinstance(node, bool) else operator.index(node)
        except TypeError:
            index = -1
        if not 0 <= index < self.num_nodes:
            nodes = (
                f"whose nodes are 0..{self.num_nodes - 1}" if self.num_nodes else "which is empty"
            )
            raise InputError(f"{role} {node!r} is not a node of the graph, {nodes}")
        return index

    def _indices(self, nodes: Any, role: str) -> np.ndarray:
        """The indices of one node or of several."""
        if type(nodes) is int and self.labels is None and 0 <= nodes < self._edges.num_nodes:
            return np.array((nodes,), np.int32)
        if isinstance(nodes, Mapping):
            raise InputError(f"{role}s must be a node or a list, not a dict; see initial_distances")
        single = isinstance(nodes, str | int) or getattr(nodes, "ndim", None) == 0
        if single or not isinstance(nodes, Iterable) or nodes in (self.labels or ()):
            return np.array([self._index(nodes, role)], np.int32)
        listed = nodes.tolist() if hasattr(nodes, "tolist") else nodes
        return np.array([self._index(node, role) for node in listed], np.int32)

    def _names(self, indices: np.ndarray) -> list[Any]:
        return indices.tolist() if self.labels is None else self.labels[indices]


def _joined(first: Any, second: Any) -> Any:
    if isinstance(first, np.ndarray):
        return np.concatenate([first, _checks.to_host(second)])
    import torch

    return torch.cat([first, torch.as_tensor(second, device=first.device)])
