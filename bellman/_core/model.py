"""A graph as the layers see it: checked edges, with the names and units that the caller thinks in."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bellman._core import checks
from bellman._core.arithmetic import sums_fit
from bellman._core.edges import Edges, to_host
from bellman._core.errors import InputError
from bellman._core.labels import Labels
from bellman._core.units import as_floats


@dataclass
class Model:
    edges: Edges  # an undirected graph has the caller's edges, and then the same turned round
    directed: bool = True
    scale: int | None = None  # decimal weights are stored as integers, times 10**scale
    labels: Labels | None = None
    home: str = "cpu"  # the backend that `auto` picks: where the caller's arrays were
    zones: int = 0  # nodes below this index start and end paths, but no path passes through them

    @property
    def num_nodes(self) -> int:
        return self.edges.num_nodes

    @property
    def num_edges(self) -> int:
        return self.edges.count // (1 if self.directed else 2)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copies of the caller's edges, decimals as floats."""
        edges, given = self.edges, slice(self.num_edges)
        weights = edges.weights[given]
        weights = weights.copy() if self.scale is None else as_floats(weights, self.scale)
        return edges.tails[given].copy(), edges.heads[given].copy(), weights

    def with_weights(self, weights: Any, copy: bool = True) -> Model:
        self.edges.require_whole("with_weights")
        weighed, scale = _weigh(weights, self.num_edges, self.directed, copy)
        edges, scale = _in_units(self.edges.reweighted_by(*weighed), scale)
        return Model(edges, self.directed, scale, self.labels, self.home, self.zones)

    def reversed(self) -> Model:
        self.edges.require_whole("reversing")
        return replace(self, edges=self.edges.reversed() if self.directed else self.edges)

    def edges_from(self, sources: np.ndarray) -> Edges:
        """The edges that a path from these nodes may use."""
        if not self.zones:
            return self.edges
        tails = self.edges.tails
        return self.edges.without((tails < self.zones) & ~np.isin(tails, sources))

    def index(self, node: Any, role: str = "node") -> int:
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

    def indices(self, nodes: Any, role: str) -> np.ndarray:
        """The indices of one node or of several."""
        if type(nodes) is int and self.labels is None and 0 <= nodes < self.edges.num_nodes:
            return np.array((nodes,), np.int32)
        if isinstance(nodes, Mapping):
            raise InputError(f"{role}s must be a node or a list, not a dict; see initial_distances")
        single = isinstance(nodes, str | int) or getattr(nodes, "ndim", None) == 0
        if single or not isinstance(nodes, Iterable) or nodes in (self.labels or ()):
            return np.array([self.index(nodes, role)], np.int32)
        listed = nodes.tolist() if hasattr(nodes, "tolist") else nodes
        return np.array([self.index(node, role) for node in listed], np.int32)

    def names(self, indices: np.ndarray) -> list[Any]:
        return indices.tolist() if self.labels is None else self.labels[indices]


def from_arrays(
    tails: Any, heads: Any, weights: Any, num_nodes: int | None = None, directed: bool = True
) -> Model:
    given = (tails, heads, weights)
    tails, heads = checks.vector(tails, "tails"), checks.vector(heads, "heads")
    if len(tails) != len(heads):
        raise InputError(f"tails and heads differ in length: {len(tails)} and {len(heads)}")
    if num_nodes is not None:
        num_nodes = checks.whole_number(num_nodes, "num_nodes", 0)
    if max(num_nodes or 0, len(tails) * (1 if directed else 2)) > checks.MAX_COUNT:
        raise InputError(f"a graph holds at most {checks.MAX_COUNT:,} nodes, and as many edges")
    tails, tail_count = checks.node_ids(tails, "tail", num_nodes)
    heads, head_count = checks.node_ids(heads, "head", num_nodes)
    num_nodes = max(tail_count, head_count) if num_nodes is None else num_nodes
    checks.require_memory(num_nodes * checks.BYTES_PER_NODE, f"{num_nodes:,} nodes")
    weighed, scale = _weigh(weights, len(tails), directed, True)
    if not directed:
        tails, heads = _joined(tails, heads), _joined(heads, tails)
    edges, scale = _in_units(Edges(num_nodes, (tails, heads, weighed[0]), *weighed[1:]), scale)
    model = Model(edges, bool(directed), scale)
    if of_jax := [array for array in given if type(array).__module__.startswith("jax")]:
        model.home = "jax"
        edges.device = min(of_jax[0].devices(), key=lambda device: device.id)
    elif any(map(checks.on_gpu, given)):
        model.home = "triton"
    return model


def _weigh(
    weights: Any, count: int, directed: bool, copy: bool
) -> tuple[tuple[Any, float, float], int | None]:
    """The weights as stored, with their bounds; and their scale if they are decimals."""
    weights = np.ones(count, np.int32) if weights is None else checks.vector(weights, "weights")
    if len(weights) != count:
        raise InputError(f"weights and edges differ in length: {len(weights)} and {count}")
    weights, scale = checks.python_numbers(weights) if weights.dtype == object else (weights, None)
    weights, lightest, heaviest = checks.edge_weights(weights, copy)
    return (weights if directed else _joined(weights, weights), lightest, heaviest), scale


def _in_units(edges: Edges, scale: int | None) -> tuple[Edges, int | None]:
    """Decimals become floats if their exact sums might not fit 64 bits."""
    if scale and not sums_fit(edges):
        return edges.reweighted_by(*checks.edge_weights(as_floats(edges.weights, scale))), None
    return edges, scale


def _joined(first: Any, second: Any) -> Any:
    if isinstance(first, np.ndarray):
        return np.concatenate([first, to_host(second)])
    import torch

    return torch.cat([first, torch.as_tensor(second, device=first.device)])
