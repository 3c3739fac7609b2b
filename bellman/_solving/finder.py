"""Searches between two nodes over weights that potentials have made non-negative."""

from __future__ import annotations

from typing import Any

import numpy as np

from bellman._core.edges import Edges
from bellman._engines.cpu.batches import routes

NONE = np.empty(0, np.int32)


def fits(edges: Edges, lift: Any = 0) -> bool:
    """Whether the searches' own type holds every sum, with its room for infinities."""
    longest = (edges.num_nodes + 1) * max(edges.heaviest, -edges.lightest) + 2 * lift
    return bool(longest < routes.FAR[edges.dtype.kind] // 4)


def reduced(edges: Edges, weights: np.ndarray) -> Edges:
    """With weights that are not negative but for rounding."""
    weights = np.maximum(weights, 0)
    return edges.reweighted_by(weights, 0, weights[weights < np.inf].max(initial=0).item())


class Finder:
    """The scratch memory for one search at a time. `weights` are those to add up along a way."""

    def __init__(
        self, edges: Edges, turned: Edges, weights: np.ndarray, zones: int, threads: int
    ) -> None:
        self._sides = routes.side(edges, threads), routes.side(turned, threads)
        self._weights, self._path = weights, np.empty(2 * edges.num_nodes, np.int32)
        self._unmarked = np.empty((0, 0), edges.dtype)
        self._zones, self.far = zones, routes.FAR[edges.dtype.kind]

    def _solve(
        self, pairs: np.ndarray, marks: np.ndarray | None, both: bool, *bans: np.ndarray
    ) -> Any:
        rules = routes.Rules(self._unmarked if marks is None else marks, self._zones, self.far)
        totals = np.empty(len(pairs), self._weights.dtype)
        outputs = self._weights, totals, self._path
        return totals, *routes.solve(*self._sides, pairs, rules, both, *bans, *outputs)

    def totals(self, pairs: np.ndarray, marks: np.ndarray | None) -> tuple[np.ndarray, int]:
        """And the work. With landmarks the search is from the source, and else from both ends."""
        totals, _, work = self._solve(pairs, marks, marks is None, NONE, NONE)
        return totals, work

    def way(self, pair: np.ndarray, marks: np.ndarray | None) -> np.ndarray | None:
        count = self._solve(pair[None], marks, marks is None, NONE, NONE)[1]
        return None if count < 0 else self._path[:count].copy()

    def detour(
        self, pair: np.ndarray, avoided: np.ndarray, barred: np.ndarray
    ) -> np.ndarray | None:
        """The edges of a way through none of `avoided`, whose first step is to none of `barred`."""
        count = self._solve(pair[None], None, False, avoided, barred)[1]
        return None if count < 0 else self._path[:count].copy()
