"""The driver's outcome in the caller's names and units. Its arrays are never handed out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bellman._core.edges import Edges
from bellman._core.errors import Cycle, NegativeCycleError
from bellman._core.lazy import cached_property
from bellman._core.model import Model
from bellman._core.units import unscaled
from bellman._engines.cpu import convert
from bellman._engines.cpu.trees import canonical, walks
from bellman._engines.table import Choice
from bellman._solving.driver import Driver, Outcome, Query, Stats


def answer_query(model: Model, query: Query, choice: Choice, progress: bool = False) -> Answer:
    """Raises for a negative cycle, unless the query marks them."""
    driver = Driver(query, choice, progress)
    answer = Answer(model, query, driver.solve(), driver.stats)
    if answer.cycle and not query.mark:
        raise cycle_error(model, answer.cycle)
    return answer


def from_everywhere(edges: Edges) -> Query:
    return Query(edges, np.arange(edges.num_nodes, dtype=np.int32))


def any_cycle(model: Model, choice: Choice, progress: bool = False) -> Cycle | None:
    if model.edges.lightest >= 0:
        return None
    nodes = Driver(from_everywhere(model.edges), choice, progress).solve().cycle
    return None if nodes is None else cycle_through(model, model.edges, nodes)


def cycle_through(model: Model, edges: Edges, nodes: np.ndarray) -> Cycle:
    nodes = np.roll(nodes, -int(nodes.argmin()))
    heads = np.roll(nodes, -1)
    predecessors = np.full(edges.num_nodes, -1, np.int32)
    predecessors[heads] = nodes
    chosen = walks.edges_into(edges, predecessors)[heads]
    weights = edges.take(chosen)[2].tolist()
    weight = math.fsum(weights) if edges.dtype.kind == "f" else sum(weights)
    positions = (chosen % model.num_edges).tolist()
    return Cycle(model.names(nodes), positions, unscaled(weight, model.scale))


def cycle_error(model: Model, cycle: Cycle) -> NegativeCycleError:
    shown = [repr(node) for node in cycle.nodes[:8]]
    shown += [f"... ({len(cycle.nodes):,} nodes)"] if len(cycle.nodes) > 8 else []
    message = f"negative cycle of weight {cycle.weight}: {' -> '.join([*shown, shown[0]])}"
    if not model.directed:
        message += "; in an undirected graph a negative edge is a cycle, walked there and back"
    return NegativeCycleError(message, cycle)


class Answer:
    def __init__(self, model: Model, query: Query, outcome: Outcome, stats: Stats) -> None:
        self.model, self.query, self.outcome, self.stats = model, query, outcome, stats
        nodes = outcome.cycle
        self.cycle = None if nodes is None else cycle_through(model, query.edges, nodes)

    @cached_property
    def stored(self) -> np.ndarray:
        """The exact distances, with those beyond the limit unreached."""
        distances, limit = self.outcome.distances, self.outcome.limit
        if limit is None:
            return distances
        return convert.within(distances, limit, self.outcome.arithmetic.unreached)

    def floats(self) -> np.ndarray:
        return convert.to_floats(self.stored, self.model.scale, self.stats.threads)

    @cached_property
    def predecessors(self) -> np.ndarray:
        predecessors = self.outcome.predecessors
        if self.outcome.limit is None:
            return predecessors
        shown = self.stored != self.outcome.arithmetic.unreached
        if self.query.edges.lightest < 0:
            walks.add_ancestors(predecessors, shown)  # a path may go past the limit and come back
        return np.where(shown, predecessors, np.int32(-1))

    @cached_property
    def tree_edges(self) -> np.ndarray:
        return walks.edges_into(self.query.edges, self.predecessors)

    def last_edges(self) -> np.ndarray:
        """As positions among the caller's edges."""
        chosen, count = self.tree_edges, self.model.num_edges
        return np.where(chosen >= count, chosen - count, chosen)

    def origins(self) -> np.ndarray:
        finite = self.outcome.arithmetic.finite(self.stored)
        return np.where(finite, walks.roots(self.outcome.predecessors), np.int32(-1))

    def exact(self, index: int) -> Any:
        outcome = self.outcome
        value = outcome.distances.item(index)
        if value == outcome.arithmetic.unbounded:
            return -math.inf
        beyond = outcome.limit is not None and value > outcome.limit
        if beyond or value == outcome.arithmetic.unreached:
            return math.inf
        return unscaled(value, self.model.scale)

    def path(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes on the way to a reached node, and the stored distance at each."""
        nodes = walks.lead_to(self.outcome.predecessors, index)
        return nodes, self.outcome.distances[nodes]

    def cycle_before(self, index: int) -> Cycle:
        causes = self.outcome.causes
        assert causes is not None
        on_cycle = int(walks.lead_to(causes, index)[0])  # n steps back is on the cycle
        return cycle_through(self.model, self.query.edges, walks.lead_to(causes, on_cycle))

    def make_canonical(self) -> None:
        query, outcome = self.query, self.outcome
        edges, distances, arithmetic = query.edges, outcome.distances, outcome.arithmetic
        # An early stop leaves far distances unfinished; without one, all of them are final.
        usable = arithmetic.finite(self.stored if edges.lightest >= 0 else distances)
        unbeaten = distances[query.sources] == (0 if query.starts is None else query.starts)
        roots = query.sources[unbeaten & usable[query.sources]]
        callers = max(self.model.num_edges, 1)
        chosen = canonical.canonical_edges(
            edges, callers, distances, usable, roots, arithmetic.upward
        )
        outcome.predecessors.fill(-1)
        outcome.predecessors[chosen >= 0] = edges.tails[chosen[chosen >= 0]]
        self.tree_edges = np.where(self.predecessors >= 0, chosen, np.int32(-1))
