"""A proof check of an answer, in NumPy and SciPy. It shares no code with any backend.

Finite distances are right if no edge can improve one, and a tree of exactly tight edges leads to
each from a source. A distance is -inf if a source reaches a negative cycle that reaches it.
"""

from __future__ import annotations

import math
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bellman._core.errors import Cycle, InputError, VerificationError
from bellman._core.model import Model
from bellman._solving.answer import Answer
from bellman._solving.hops import HopAnswer

_BLOCK = 1 << 22  # edges at a time, to bound the memory


class Claim(NamedTuple):
    """What the caller holds, and may have changed."""

    distances: np.ndarray
    predecessors: np.ndarray
    predecessor_edges: np.ndarray
    negative_cycle: Cycle | None


def prove(model: Model, answer: Answer, claim: Claim | None = None) -> None:
    claim = claim or Claim(answer.floats(), answer.predecessors, answer.last_edges(), answer.cycle)
    _Proof(model, answer, claim).check()


def verify_cycle(model: Model, cycle: Cycle) -> np.ndarray:
    """Check that this is a negative cycle of the graph, and return its node indices."""
    edges = model.edges
    try:
        nodes = model.indices(list(cycle.nodes), "cycle node")
    except InputError as error:
        raise VerificationError(str(error)) from None
    chosen = np.array(cycle.edges, np.int64)
    if not 0 < len(nodes) == len(chosen) == len(np.unique(nodes)):
        raise VerificationError("the cycle must list each of its nodes once, with an edge for each")
    if chosen.min() < 0 or chosen.max() >= model.num_edges:
        raise VerificationError("the cycle names an edge that does not exist")
    *ends, weights = edges.take(chosen)
    if not _joins(model, ends, nodes, np.roll(nodes, -1)).all():
        raise VerificationError("the cycle's edges do not join its nodes in order")
    weight = _total(weights)
    weight = weight if model.scale is None else Decimal(f"{weight}e-{model.scale}")
    if not weight < 0 or weight != cycle.weight:
        raise VerificationError(f"the cycle weighs {weight}, and is said to weigh {cycle.weight}")
    return nodes


def _total(weights: np.ndarray) -> Any:
    return math.fsum(weights.tolist()) if weights.dtype.kind == "f" else sum(weights.tolist())


def _joins(model: Model, ends: Any, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    forward = (ends[0] == tails) & (ends[1] == heads)
    return forward if model.directed else forward | ((ends[0] == heads) & (ends[1] == tails))


def _reached(n: int, tails: np.ndarray, heads: np.ndarray, starts: np.ndarray) -> np.ndarray:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    ends = np.append(tails, np.full(len(starts), n, np.int32)), np.append(heads, starts)
    links = csr_array((np.ones(len(ends[0]), bool), ends), shape=(n + 1, n + 1))
    reached = np.zeros(n + 1, bool)
    reached[breadth_first_order(links, n, return_predecessors=False)] = True
    return reached[:n]


class _Proof:
    def __init__(self, model: Model, answer: Answer, claim: Claim) -> None:
        self.model, self.answer, self.claim = model, answer, claim
        self.n = model.num_nodes
        stored = answer.outcome.distances
        arrays = (stored, claim.distances, claim.predecessors, claim.predecessor_edges)
        if any(np.shape(array) != (self.n,) for array in arrays):
            raise VerificationError(f"the result does not have {self.n} nodes, as the graph does")
        self.sources = answer.query.sources
        self.edges = model.edges_from(self.sources)
        self.floats = stored.dtype.kind == "f"
        if self.floats != (self.edges.dtype.kind == "f"):
            raise VerificationError("the result is for a graph with another type of weights")
        self.top: Any = np.inf if self.floats else np.iinfo(np.int64).max
        self.bottom: Any = -np.inf if self.floats else np.iinfo(np.int64).min
        self.distances = stored.copy() if self.floats else stored.astype(np.int64)
        if not self.floats:
            self.distances[stored == np.iinfo(stored.dtype).max] = self.top
            self.distances[stored == np.iinfo(stored.dtype).min] = self.bottom
        self.initial = np.full(self.n, self.top, self.distances.dtype)
        self.initial[self.sources] = 0 if answer.query.starts is None else answer.query.starts
        self.limit = self._limit()
        # Only without negative edges is nothing known about what lies beyond the limit.
        self.known = self.limit if self.edges.lightest >= 0 else self.top
        self.distances[self.distances > self.known] = self.top

    def _limit(self) -> Any:
        query = self.answer.query
        limits = [self.top, *([] if query.cutoff is None else [query.cutoff])]
        if query.targets is not None:
            limits.append(self.distances[query.targets].max().item())
        return (np.float64 if self.floats else np.int64)(min(limits))

    def check(self) -> None:
        self._check_reported()
        if isinstance(self.answer, HopAnswer):
            self._check_hops(self.answer.hops)
            return
        distances = self.distances
        started = (self.initial <= self.known) & (distances > self.initial)
        self._refuse(started, "it is a source, but is farther than its start")
        best = self._relaxed(distances)
        self._refuse(
            (best < distances) & (best <= self.known), "an edge into it gives a shorter way"
        )
        self._check_tree()
        self._check_unbounded()

    def _refuse(self, wrong: np.ndarray, why: str, nodes: np.ndarray | None = None) -> None:
        if wrong.any():
            first = np.array([wrong.argmax()])
            name = self.model.names(first if nodes is None else nodes[first])[0]
            raise VerificationError(f"node {name!r}: {why}")

    def _sum(self, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            total = distances + weights
            if not self.floats:
                wrapped = (total < distances) != (weights < 0)
                total = np.where(wrapped, np.where(weights < 0, self.bottom, self.top), total)
                return np.where(
                    (distances == self.top) | (distances == self.bottom), distances, total
                )
            if self.edges.lightest < 0:
                # With the larger term first, Dekker's subtraction gives the error exactly.
                swap = np.abs(distances) < np.abs(weights)
                large, small = (
                    np.where(swap, weights, distances),
                    np.where(swap, distances, weights),
                )
                total = np.where(small > total - large, np.nextafter(total, np.inf), total)
        return np.where(weights == np.inf, weights, total)

    def _relaxed(self, distances: np.ndarray) -> np.ndarray:
        """The best that one edge offers each node."""
        best = np.full(self.n, self.top, distances.dtype)
        for _, edges in self.edges.blocks():
            for start in range(0, edges.count, _BLOCK):
                run = slice(start, start + _BLOCK)
                offers = self._sum(distances[edges.tails[run]], edges.weights[run])
                np.minimum.at(best, edges.heads[run], offers)
        return self.edges.least(best)

    def _reached_from(self, starts: np.ndarray) -> np.ndarray:
        """One search if the edges are in one piece, and otherwise as many as it takes."""
        reached = np.zeros(self.n, bool)
        reached[starts] = True
        while True:
            before = reached.sum()
            for _, edges in self.edges.blocks():
                present = edges.weights < np.inf
                reached = _reached(
                    self.n, edges.tails[present], edges.heads[present], np.flatnonzero(reached)
                )
                if edges is self.edges:
                    return reached
            reached = ~self.edges.least(~reached)
            if reached.sum() == before:
                return reached

    def _check_reported(self) -> None:
        expected = self.distances / 10.0 ** (self.model.scale or 0)
        expected[(self.distances == self.top) | (self.distances > self.limit)] = np.inf
        expected[self.distances == self.bottom] = -np.inf
        self._refuse(
            expected != self.claim.distances, "its distance is not the one that was solved for"
        )

    def _check_hops(self, hops: int) -> None:
        distances = self.initial
        for _ in range(hops):
            before, distances = distances, np.minimum(distances, self._relaxed(distances))
            if np.array_equal(before, distances):
                break
        wrong = (distances != self.distances) & (
            np.minimum(distances, self.distances) <= self.limit
        )
        self._refuse(wrong, f"that is not its best distance within {hops} hops")
        self._last_steps(self.claim.predecessors, self.claim.predecessor_edges)

    def _last_steps(self, predecessors: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The nodes that have a predecessor, whose edges must come from it."""
        self._refuse((predecessors < -1) | (predecessors >= self.n), "its predecessor is no node")
        self._refuse((chosen < -1) | (chosen >= self.model.num_edges), "its edge is no edge")
        self._refuse((predecessors < 0) != (chosen < 0), "its predecessor and its edge disagree")
        nodes = np.flatnonzero(predecessors >= 0)
        joined = _joins(self.model, self.edges.take(chosen[nodes]), predecessors[nodes], nodes)
        self._refuse(~joined, "its edge does not come from its predecessor", nodes)
        return nodes

    def _check_tree(self) -> None:
        distances, claim = self.distances, self.claim
        predecessors, chosen = np.asarray(claim.predecessors), np.asarray(claim.predecessor_edges)
        nodes = self._last_steps(predecessors, chosen)
        finite = (distances != self.top) & (distances != self.bottom)
        self._refuse(~finite & (predecessors >= 0), "it has a predecessor but no finite distance")
        offers = self._sum(distances[predecessors[nodes]], self.edges.take(chosen[nodes])[2])
        self._refuse(offers != distances[nodes], "its edge does not give its distance", nodes)
        roots = np.flatnonzero(finite & (predecessors < 0) & (distances == self.initial))
        rooted = _reached(self.n, predecessors[nodes], nodes, roots)
        shown = finite & (distances <= self.limit)
        self._refuse(shown & ~rooted, "its predecessors do not lead back to a source")

    def _check_unbounded(self) -> None:
        unbounded, cycle = self.distances == self.bottom, self.claim.negative_cycle
        if cycle is not None:
            nodes = verify_cycle(self.model, cycle)
            self._refuse(~unbounded[nodes], "it is on the cycle, but is not at -inf", nodes)
        if not unbounded.any():
            return
        causes = self.answer.outcome.causes
        if cycle is None or causes is None:
            self._refuse(unbounded, "it is at -inf, but no negative cycle is given")
            return
        self._refuse(unbounded & ~self._reached_from(self.sources), "no source reaches it")
        spoiled = self._reached_from(self._on_negative_cycles(causes))
        self._refuse(unbounded & ~spoiled, "it is at -inf, but no negative cycle reaches it")

    def _on_negative_cycles(self, causes: np.ndarray) -> np.ndarray:
        """A node of each cycle among the solver's hints that really is negative and marked."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        lightest = np.full(self.n, self.top, self.distances.dtype)
        for _, edges in self.edges.blocks():
            hinted = causes[edges.heads] == edges.tails
            np.minimum.at(lightest, edges.heads[hinted], edges.weights[hinted])
        lightest = self.edges.least(lightest)
        heads = np.flatnonzero(lightest < self.top)
        tails, weights = causes[heads], lightest[heads]
        links = csr_array((np.ones(len(heads), bool), (tails, heads)), shape=(self.n, self.n))
        # Each node has one edge in, so a strong component with an edge is a simple cycle.
        component = connected_components(links, connection="strong")[1]
        inner = np.flatnonzero(component[tails] == component[heads])
        inner = inner[np.argsort(component[heads[inner]], kind="stable")]
        groups = np.split(inner, np.flatnonzero(np.diff(component[heads[inner]])) + 1)
        found = np.array([heads[g[0]] for g in groups if _total(weights[g]) < 0], np.int32)
        return found[self.distances[found] == self.bottom]
