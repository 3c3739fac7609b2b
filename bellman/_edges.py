"""Checked edge arrays, which are all that a backend knows of a graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from ._lazy import cached_property

T = TypeVar("T")


class Edges:
    """Directed edges over nodes 0..n-1, and the layouts that backends have made of them.

    `arrays` holds int32 tails and heads, and int32, int64, float32 or float64 weights: NumPy
    arrays, or tensors that stay on their GPU until the host needs them. `lightest` and
    `heaviest` bound the finite weights and zero.
    """

    device: Any = None  # the JAX device that the caller's arrays were on
    least_shape = (0, 0)  # of JAX's rows, so that pruned edges need no new compilation
    engines: Mapping[str, str] | None = None  # by backend, where the usual engines cannot serve

    def __init__(
        self,
        num_nodes: int,
        arrays: tuple[Any, Any, Any],
        lightest: float,
        heaviest: float,
        topology: dict[Hashable, Any] | None = None,
    ) -> None:
        self.num_nodes = num_nodes
        self.count = len(arrays[0])
        self.arrays = arrays
        self.dtype = np.dtype(dtype_name(arrays[2]))
        self.lightest = lightest
        self.heaviest = heaviest
        self.reweighted = topology is not None
        self.topology = {} if topology is None else topology
        self.layouts: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # Layouts may hold device memory, and are cheap to make again.
        return Edges, (self.num_nodes, self.arrays, self.lightest, self.heaviest)

    @cached_property
    def tails(self) -> np.ndarray:
        return to_host(self.arrays[0])

    @cached_property
    def heads(self) -> np.ndarray:
        return to_host(self.arrays[1])

    @cached_property
    def weights(self) -> np.ndarray:
        return to_host(self.arrays[2])

    def require_whole(self, purpose: str) -> None:
        """Refuse, if the edges are not all in this process's memory."""

    def blocks(self) -> Iterator[tuple[int, Edges]]:
        """The edges that this process holds, a piece at a time, each with its first position."""
        yield 0, self

    def least(self, array: np.ndarray) -> np.ndarray:
        """The minimum of an array over all the processes that hold edges."""
        return array

    def take(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.tails[positions], self.heads[positions], self.weights[positions]

    def into(self, predecessors: np.ndarray) -> np.ndarray:
        """For each node, the first of the lightest edges from its predecessor, or -1."""
        from ._cpu import trees

        return trees.edges_into(self, predecessors)

    def spread(self, dtype: np.dtype, causes: np.ndarray) -> None:
        """Give a cause to every node that one with a cause reaches: the tail that it came by."""
        from ._cpu import trees

        trees.spread(self, dtype, causes)

    def layout(self, key: Hashable, build: Callable[[], T], *, weighted: bool = True) -> T:
        """Build once and keep. What needs no weights is shared with reweighted copies."""
        # No lock, so none is ever held across a fork; racing threads at worst both build.
        kept = self.layouts if weighted else self.topology
        found = kept.get(key)
        return kept.setdefault(key, build()) if found is None else found

    def reweighted_by(self, weights: Any, lightest: float, heaviest: float) -> Edges:
        edges = Edges(
            self.num_nodes, (*self.arrays[:2], weights), lightest, heaviest, self.topology
        )
        edges.device = self.device
        return edges

    def reversed(self) -> Edges:
        tails, heads, weights = self.arrays
        turned = (self.num_nodes, (heads, tails, weights), self.lightest, self.heaviest)
        return self.layout("reversed", lambda: Edges(*turned))

    def without(self, absent: np.ndarray) -> Edges:
        """Turn the masked edges into zero self-loops, so that the rest keep their positions."""
        heads = np.where(absent, self.tails, self.heads)
        weights = np.where(absent, self.dtype.type(0), self.weights)
        return Edges(self.num_nodes, (self.tails, heads, weights), self.lightest, self.heaviest)


def dtype_name(array: Any) -> str:
    """NumPy's name for the type of an array or a tensor."""
    return getattr(array.dtype, "name", None) or str(array.dtype).removeprefix("torch.")


def to_host(array: Any) -> np.ndarray:
    if hasattr(array, "detach"):
        array = array.detach().cpu()
        return (array.float() if dtype_name(array) == "bfloat16" else array).numpy()
    return np.asarray(array)
