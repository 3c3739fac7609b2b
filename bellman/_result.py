"""`Result` and `Cycle`: the driver's outcome in the caller's names and units."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._errors import NegativeCycleError
from ._lazy import cached_property
from ._units import as_floats, unscaled

if TYPE_CHECKING:
    from ._driver import Outcome, Query, Stats
    from ._edges import Edges
    from ._graph import Graph


class Cycle(NamedTuple):
    """A negative cycle. `edges[i]` is the position of the edge that leaves `nodes[i]`."""

    nodes: list[Any]
    edges: list[int]
    weight: Any


def cycle_through(graph: Graph, edges: Edges, nodes: np.ndarray) -> Cycle:
    nodes = np.roll(nodes, -int(nodes.argmin()))
    heads = np.roll(nodes, -1)
    predecessors = np.full(edges.num_nodes, -1, np.int32)
    predecessors[heads] = nodes
    chosen = edges.into(predecessors)[heads]
    weights = edges.take(chosen)[2].tolist()
    weight = math.fsum(weights) if edges.dtype.kind == "f" else sum(weights)
    positions = (chosen % graph.num_edges).tolist()
    return Cycle(graph._names(nodes), positions, unscaled(weight, graph._scale))


def cycle_error(graph: Graph, cycle: Cycle) -> NegativeCycleError:
    shown = [repr(node) for node in cycle.nodes[:8]]
    shown += [f"... ({len(cycle.nodes):,} nodes)"] if len(cycle.nodes) > 8 else []
    message = f"negative cycle of weight {cycle.weight}: {' -> '.join([*shown, shown[0]])}"
    if not graph.directed:
        message += "; in an undirected graph a negative edge is a cycle, walked there and back"
    return NegativeCycleError(message, cycle)


class Result:
    """Distances and a shortest-path tree. Arrays are by node index, and made on first use."""

    def __init__(self, graph: Graph, query: Query, outcome: Outcome, stats: Stats) -> None:
        self._graph, self._query, self._outcome = graph, query, outcome
        self.stats = stats
        self.negative_cycle: Cycle | None = None
        if outcome.cycle is not None:
            self.negative_cycle = cycle_through(graph, query.edges, outcome.cycle)

    @cached_property
    def _stored(self) -> np.ndarray:
        """The exact distances, with those beyond the limit unreached."""
        distances, limit = self._outcome.distances, self._outcome.limit
        if limit is None:
            return distances
        from ._cpu.convert import within

        return within(distances, limit, self._outcome.arithmetic.unreached)

    @cached_property
    def distances(self) -> np.ndarray:
        """Floats: inf if unreachable, -inf if unbounded. For exact values see `distance_to`."""
        return as_floats(self._stored, self._graph._scale, self.stats.threads)

    @cached_property
    def predecessors(self) -> np.ndarray:
        """The node before each on its path, or -1."""
        predecessors = self._outcome.predecessors
        if self._outcome.limit is None:
            return predecessors
        from ._cpu import trees

        shown = self._stored != self._outcome.arithmetic.unreached
        if self._query.edges.lightest < 0:
            trees.add_ancestors(predecessors, shown)  # a path may go past the limit and come back
        return np.where(shown, predecessors, np.int32(-1))

    @cached_property
    def _tree_edges(self) -> np.ndarray:
        return self._query.edges.into(self.predecessors)

    @cached_property
    def predecessor_edges(self) -> np.ndarray:
        """The position, in the caller's arrays, of the last edge of each node's path, or -1."""
        chosen, count = self._tree_edges, self._graph.num_edges
        return np.where(chosen >= count, chosen - count, chosen)

    @cached_property
    def origins(self) -> np.ndarray:
        """The index of the source that each node's path starts from, or -1."""
        from ._cpu import trees

        finite = self._outcome.arithmetic.finite(self._stored)
        return np.where(finite, trees.roots(self._outcome.predecessors), np.int32(-1))

    def distance_to(self, node: Any) -> Any:
        """An int, Decimal or float, as the weights were; or an infinite float.

        >>> from decimal import Decimal
        >>> from bellman import Graph, solve
        >>> weights = [Decimal("0.3"), Decimal("-0.1"), Decimal("-0.2")]
        >>> solve(Graph.from_edges([0, 1, 2], [1, 2, 3], weights), 0).distance_to(3)
        Decimal('0.0')
        """
        return self._exact(self._graph._index(node))

    def _exact(self, index: int) -> Any:
        outcome = self._outcome
        value = outcome.distances.item(index)
        if value == outcome.arithmetic.unbounded:
            return -math.inf
        beyond = outcome.limit is not None and value > outcome.limit
        if beyond or value == outcome.arithmetic.unreached:
            return math.inf
        return unscaled(value, self._graph._scale)

    def path_to(self, node: Any) -> list[Any]:
        """The nodes of a shortest path, source first; empty if there is no path.

        Raises `NegativeCycleError` if the node's distance is unbounded.
        """
        index = self._graph._index(node)
        distance = self._exact(index)
        if distance == -math.inf:
            raise cycle_error(self._graph, self._cycle_before(index))
        return [] if distance == math.inf else self._graph._names(self._path(index)[0])

    def _path(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes on the way to a reached node, and the stored distance at each."""
        from ._cpu import trees

        nodes = trees.lead_to(self._outcome.predecessors, index)
        return nodes, self._outcome.distances[nodes]

    def _cycle_before(self, index: int) -> Cycle:
        from ._cpu import trees

        causes = self._outcome.causes
        assert causes is not None
        on_cycle = int(trees.lead_to(causes, index)[0])  # n steps back is on the cycle
        return cycle_through(self._graph, self._query.edges, trees.lead_to(causes, on_cycle))

    def to_frame(self, library: str = "polars") -> Any:
        """A `"polars"` or `"pandas"` frame with the columns node, distance and predecessor."""
        from ._interop import to_frame

        return to_frame(self, library)

    def __repr__(self) -> str:
        reached = int(np.count_nonzero(self.distances < np.inf))
        cycle = ", negative cycle" if self.negative_cycle else ""
        how = f"{self.stats.backend} {self.stats.method}"
        return f"Result({reached:,} of {self._graph.num_nodes:,} nodes reached{cycle}, {how})"
