"""The best walks of at most k edges, which need not form a tree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._arithmetic import Arithmetic
from ._cpu import trees
from ._driver import Driver
from ._graph import Graph
from ._lazy import cached_property
from ._result import Result


class _Round(NamedTuple):
    """The nodes that a round improved, in ascending order, with the edge and the new distance."""

    nodes: np.ndarray
    edges: np.ndarray
    distances: np.ndarray


class HopResult(Result):
    """`predecessors` holds only each walk's last step; `path_to` has the whole walk."""

    def __init__(self, graph: Graph, driver: Driver, hops: int) -> None:
        self._hops = hops
        self._query = driver.query
        self._rounds: list[_Round] = []
        super().__init__(graph, driver.query, driver.solve_hops(hops, self._record), driver.stats)

    def _record(
        self, number: int, before: np.ndarray, after: np.ndarray, arithmetic: Arithmetic
    ) -> None:
        edges = self._query.edges
        chosen = np.full(edges.num_nodes, -1, np.int32)
        arrays = (edges.tails, edges.heads, edges.weights, before, after)
        trees.round_edges(*arrays, arithmetic.finite(before), arithmetic.upward, chosen)
        nodes = np.flatnonzero(chosen >= 0).astype(np.int32)
        # Wider arithmetic starts again from round 0.
        self._rounds[number:] = [_Round(nodes, chosen[nodes], after[nodes])]

    @cached_property
    def _tree_edges(self) -> np.ndarray:
        chosen = np.full(self._graph.num_nodes, -1, np.int32)
        for step in self._rounds:
            chosen[step.nodes] = step.edges
        chosen[self._stored == self._outcome.arithmetic.unreached] = -1
        return chosen

    @cached_property
    def predecessors(self) -> np.ndarray:
        tails = self._tree_edges.copy()
        tails[tails >= 0] = self._query.edges.tails[tails[tails >= 0]]
        return tails

    @cached_property
    def origins(self) -> np.ndarray:
        origins = np.arange(self._graph.num_nodes, dtype=np.int32)
        for step in self._rounds:
            origins[step.nodes] = origins[self._query.edges.tails[step.edges]]
        origins[self._stored == self._outcome.arithmetic.unreached] = -1
        return origins

    def _path(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, distances = [index], []
        for step in reversed(self._rounds):
            at = step.nodes.searchsorted(nodes[-1])
            if at < len(step.nodes) and step.nodes[at] == nodes[-1]:
                distances.append(step.distances[at])
                nodes.append(self._query.edges.tails[step.edges[at]])
        sources, starts = self._query.sources, self._query.starts
        distances.append(0 if starts is None else starts[sources == nodes[-1]][0])
        return np.array(nodes[::-1]), np.array(distances[::-1], self._outcome.distances.dtype)
