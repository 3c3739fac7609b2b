"""Edges that are never all in this process's memory: on disk, or shared among processes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ._edges import Edges
from ._errors import InputError


class PartedEdges(Edges):
    """What the driver and results ask of edges, as passes over blocks.

    Where several processes hold blocks, all must make the same calls in the same order.
    """

    def __init__(
        self,
        num_nodes: int,
        count: int,
        dtype: np.dtype,
        bounds: tuple[float, float],
        firsts: list[int],
        block: Callable[[int], tuple[np.ndarray, ...]],
        engines: Mapping[str, str],
    ) -> None:
        """`block(i)` gives the arrays of the edges from position `firsts[i]` on."""
        self.num_nodes, self.count, self.dtype = num_nodes, count, dtype
        self.lightest, self.heaviest = bounds
        self.firsts, self.block, self.engines = firsts, block, engines
        self.topology, self.layouts = {}, {}

    def require_whole(self, purpose: str) -> None:
        raise InputError(f"{purpose} needs all the edges in one process's memory")

    @property
    def arrays(self) -> Any:  # type: ignore[override]
        self.require_whole("this")

    def blocks(self) -> Iterator[tuple[int, Edges]]:
        for index, first in enumerate(self.firsts):
            tails, heads, weights = self.block(index)
            yield (
                first,
                Edges(self.num_nodes, (tails, heads, weights), self.lightest, self.heaviest),
            )

    def _nothing(self, size: int) -> np.ndarray:
        """Weights that lose to any other in a minimum."""
        return np.full(
            size, np.inf if self.dtype.kind == "f" else np.iinfo(self.dtype).max, self.dtype
        )

    def take(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.argsort(positions)
        ascending = positions[order]
        found = (
            *np.full((2, len(positions)), self.num_nodes, np.int32),
            self._nothing(len(positions)),
        )
        for first, block in self.blocks():
            run = slice(*ascending.searchsorted([first, first + block.count]))
            for column, values in zip(found, block.take(ascending[run] - first), strict=True):
                column[order[run]] = values
        return self.least(found[0]), self.least(found[1]), self.least(found[2])

    def into(self, predecessors: np.ndarray) -> np.ndarray:
        from ._cpu import streaming

        chosen, weights = (
            np.full(self.num_nodes, self.count, np.int64),
            self._nothing(self.num_nodes),
        )
        for first, block in self.blocks():
            streaming.find_edges(*block.arrays, first, self.count, predecessors, chosen, weights)
        chosen = self.least(np.where(weights == self.least(weights), chosen, self.count))
        return np.where(chosen < self.count, chosen, -1)

    def spread(self, dtype: np.dtype, causes: np.ndarray) -> None:
        from ._cpu import streaming

        rank = np.int64(self.rank) << 32
        while True:
            known = np.count_nonzero(causes >= 0)
            for _, block in self.blocks():
                streaming.spread(*block.arrays, causes)
            # The lowest process to reach a node has its way, so the steps back cannot loop.
            agreed = self.least(np.where(causes >= 0, rank | causes, 2**63 - 1))
            causes[:] = agreed.astype(np.int32)
            if np.count_nonzero(causes >= 0) == known:
                return

    rank = 0  # of this process
