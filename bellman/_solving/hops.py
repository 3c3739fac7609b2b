"""The best walks of at most k edges, which need not form a tree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bellman._core.arithmetic import Arithmetic
from bellman._core.lazy import cached_property
from bellman._core.model import Model
from bellman._engines.cpu.trees import walks
from bellman._solving.answer import Answer, in_callers_terms
from bellman._solving.driver import Driver


class Round(NamedTuple):
    """The nodes that a round improved, in ascending order, with the edge and the new distance."""

    nodes: np.ndarray
    edges: np.ndarray
    distances: np.ndarray


class HopAnswer(Answer):
    """`predecessors` holds only each walk's last step; `path` has the whole walk."""

    hops: int
    rounds: list[Round]

    @cached_property
    def tree_edges(self) -> np.ndarray:
        chosen = np.full(self.model.num_nodes, -1, np.int32)
        for step in self.rounds:
            chosen[step.nodes] = step.edges
        chosen[self.stored == self.outcome.arithmetic.unreached] = -1
        return chosen

    @cached_property
    def predecessors(self) -> np.ndarray:
        tails = self.tree_edges.copy()
        tails[tails >= 0] = self.query.edges.tails[tails[tails >= 0]]
        return tails

    def origins(self) -> np.ndarray:
        origins = np.arange(self.model.num_nodes, dtype=np.int32)
        for step in self.rounds:
            origins[step.nodes] = origins[self.query.edges.tails[step.edges]]
        origins[self.stored == self.outcome.arithmetic.unreached] = -1
        return origins

    def path(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, distances = [index], []
        for step in reversed(self.rounds):
            at = step.nodes.searchsorted(nodes[-1])
            if at < len(step.nodes) and step.nodes[at] == nodes[-1]:
                distances.append(step.distances[at])
                nodes.append(self.query.edges.tails[step.edges[at]])
        sources, starts = self.query.sources, self.query.starts
        distances.append(0 if starts is None else starts[sources == nodes[-1]][0])
        return np.array(nodes[::-1]), np.array(distances[::-1], self.outcome.distances.dtype)


def within_hops(model: Model, driver: Driver, hops: int) -> HopAnswer:
    edges, rounds = driver.query.edges, list[Round]()

    def record(number: int, before: np.ndarray, after: np.ndarray, arithmetic: Arithmetic) -> None:
        chosen = np.full(edges.num_nodes, -1, np.int32)
        arrays = (edges.tails, edges.heads, edges.weights, before, after)
        walks.round_edges(*arrays, arithmetic.finite(before), arithmetic.upward, chosen)
        nodes = np.flatnonzero(chosen >= 0).astype(np.int32)
        # Wider arithmetic starts again from round 0.
        rounds[number:] = [Round(nodes, chosen[nodes], after[nodes])]

    answer = HopAnswer(
        model,
        driver.query,
        in_callers_terms(model, lambda: driver.solve_hops(hops, record)),
        driver.stats,
    )
    answer.hops, answer.rounds = hops, rounds
    return answer
