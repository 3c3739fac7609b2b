"""The NetworkX backend: its Bellman-Ford family, with its results and exceptions.

NetworkX finds this module through an entry point, and calls the functions by name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import networkx as nx
import numpy as np

from . import _solve
from ._errors import NegativeCycleError
from ._graph import Graph
from ._labels import Labels
from ._result import Result


class _View:
    """The caller's own graph. NetworkX caches conversions, and cannot see a weight being changed."""

    __networkx_backend__ = "bellman"

    def __init__(self, network: Any) -> None:
        self.network = network

    def is_directed(self) -> bool:
        return self.network.is_directed()

    def is_multigraph(self) -> bool:
        return self.network.is_multigraph()


def convert_from_nx(network: Any, *args: Any, **kwargs: Any) -> _View:
    return _View(network)


def convert_to_nx(value: Any, *, name: str | None = None) -> Any:
    return value.network if isinstance(value, _View) else value


class _Problem:
    def __init__(self, view: _View, weight: Any) -> None:
        network = convert_to_nx(view)
        labels = Labels.of(network)
        self.places, self.nodes = labels._positions, list(labels)
        if callable(weight):
            weigh = weight
        elif network.is_multigraph():

            def weigh(u: Any, v: Any, keyed: Any) -> Any:
                return min(data.get(weight, 1) for data in keyed.values())
        else:

            def weigh(u: Any, v: Any, data: Any) -> Any:
                return data.get(weight, 1)

        self.edges = [
            (self.places[u], self.places[v], w)
            for u, neighbours in network.adjacency()
            for v, data in neighbours.items()
            if (w := weigh(u, v, data)) is not None
        ]
        tails, heads, weights = ([edge[i] for edge in self.edges] for i in range(3))
        # Fractions stay exact, over their common denominator.
        self.unit = 1
        if any(isinstance(w, Fraction) for w in weights):
            self.unit = math.lcm(*(Fraction(w).denominator for w in weights))
            weights = [int(Fraction(w) * self.unit) for w in weights]
        self.graph = Graph.from_edges(tails, heads, weights, num_nodes=len(labels))

    def index(self, source: Any) -> int:
        if source not in self.places:
            raise nx.NodeNotFound(f"Source {source} not in G")
        return self.places[source]

    def solve(self, source: Any) -> Result:
        try:
            return _solve.solve(self.graph, self.index(source), canonical=True, progress=False)
        except NegativeCycleError as error:
            raise nx.NetworkXUnbounded("Negative cycle detected.") from error

    def length(self, result: Result, index: int) -> Any:
        exact = result._exact(index)
        return exact if self.unit == 1 else Fraction(exact, self.unit)

    def lengths(self, result: Result) -> dict[Any, Any]:
        reached = np.flatnonzero(result.distances < np.inf).tolist()
        return {self.nodes[index]: self.length(result, index) for index in reached}

    def paths(self, result: Result) -> dict[Any, list[Any]]:
        predecessors = result.predecessors.tolist()
        paths: dict[int, list[Any]] = {-1: []}
        for index in np.flatnonzero(result.distances < np.inf).tolist():
            missing = []
            while index not in paths:
                missing.append(index)
                index = predecessors[index]
            for index in reversed(missing):
                paths[index] = [*paths[predecessors[index]], self.nodes[index]]
        return {self.nodes[index]: path for index, path in paths.items() if index >= 0}


def single_source_bellman_ford(
    G: _View, source: Any, target: Any = None, weight: Any = "weight"
) -> Any:
    problem = _Problem(G, weight)
    if source == target:
        problem.index(source)
        return 0, [source]
    result = problem.solve(source)
    if target is None:
        return problem.lengths(result), problem.paths(result)
    path = result.path_to(problem.places[target]) if target in problem.places else []
    if not path:
        raise nx.NetworkXNoPath(f"Target {target} cannot be reached from given sources")
    return problem.length(result, path[-1]), [problem.nodes[index] for index in path]


def bellman_ford_path(G: _View, source: Any, target: Any, weight: Any = "weight") -> Any:
    return single_source_bellman_ford(G, source, target, weight)[1]


def bellman_ford_path_length(G: _View, source: Any, target: Any, weight: Any = "weight") -> Any:
    return single_source_bellman_ford(G, source, target, weight)[0]


def single_source_bellman_ford_path(G: _View, source: Any, weight: Any = "weight") -> Any:
    problem = _Problem(G, weight)
    return problem.paths(problem.solve(source))


def single_source_bellman_ford_path_length(G: _View, source: Any, weight: Any = "weight") -> Any:
    problem = _Problem(G, weight)
    return problem.lengths(problem.solve(source))


def all_pairs_bellman_ford_path(G: _View, weight: Any = "weight") -> Iterator[Any]:
    problem = _Problem(G, weight)
    for node in problem.nodes:
        yield node, problem.paths(problem.solve(node))


def all_pairs_bellman_ford_path_length(G: _View, weight: Any = "weight") -> Iterator[Any]:
    problem = _Problem(G, weight)
    for node in problem.nodes:
        yield node, problem.lengths(problem.solve(node))


def johnson(G: _View, weight: Any = "weight") -> Any:
    return dict(all_pairs_bellman_ford_path(G, weight))


def bellman_ford_predecessor_and_distance(
    G: _View, source: Any, target: Any = None, weight: Any = "weight", heuristic: bool = False
) -> Any:
    problem = _Problem(G, weight)
    problem.index(source)
    # NetworkX refuses a negative self-loop even where the source does not reach it.
    if any(tail == head and w < 0 for tail, head, w in problem.edges):
        raise nx.NetworkXUnbounded("Negative cycle detected.")
    result = problem.solve(source)
    lengths, nodes = problem.lengths(result), problem.nodes
    predecessors: dict[Any, list[Any]] = {node: [] for node in lengths}
    tree = result.predecessors.tolist()
    for tail, head, w in problem.edges:
        u, v = nodes[tail], nodes[head]
        if u in lengths and v in lengths and (tree[head] == tail or lengths[u] + w == lengths[v]):
            predecessors[v].append(u)
    return predecessors, lengths


def negative_edge_cycle(G: _View, weight: Any = "weight", heuristic: bool = True) -> bool:
    return _solve.find_negative_cycle(_Problem(G, weight).graph) is not None


def find_negative_cycle(G: _View, source: Any, weight: Any = "weight") -> list[Any]:
    problem = _Problem(G, weight)
    start = problem.index(source)
    try:
        _solve.solve(problem.graph, start, progress=False)
    except NegativeCycleError as error:
        cycle = error.cycle.nodes
    else:
        raise nx.NetworkXError("No negative cycles detected.")
    hops = _solve.solve(problem.graph.with_weights(None), start, progress=False).distances
    # A directed cycle starts with the edge that closes it, into its node nearest the source; an
    # undirected one starts at that node.
    first = int(hops[cycle].argmin()) - G.is_directed()
    return [problem.nodes[cycle[(first + step) % len(cycle)]] for step in range(len(cycle) + 1)]
