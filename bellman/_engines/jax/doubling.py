"""Sums along trees by pointer doubling, in O(log depth) steps. A parent of -1 is none."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def climb(parents: Array, step: Any = lambda *_: (), values: Any = ()) -> tuple[Array, Any]:
    """`values = step(values, ancestors)` at each level. Ancestors are left only on or below a cycle."""

    def double(carry: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        level, ancestors, values = carry
        return (
            level + 1,
            jnp.where(ancestors >= 0, ancestors[ancestors], -1),
            step(values, ancestors),
        )

    def unfinished(carry: tuple[Array, Array, Any]) -> Array:
        return (carry[0] < len(parents).bit_length()) & (carry[1] >= 0).any()

    return lax.while_loop(unfinished, double, (jnp.int32(0), parents, values))[1:]


def add_ancestor(sums: Array, above: Array) -> Array:
    return sums + jnp.where(above >= 0, sums[above], 0)


def _over_forest(parents: Array, values: Array, step: Any) -> list[Array]:
    """The rows of any leading axes, as one forest."""
    parents, values = jnp.broadcast_arrays(parents, values)
    n = parents.shape[-1]
    firsts = jnp.arange(parents.size, dtype=jnp.int32) // n * n
    above = jnp.where(parents.ravel() < 0, -1, parents.ravel() + firsts)
    return [climb(above, step, values.ravel())[1].reshape(values.shape)]


def path_sums(parents: Array, values: Array, on_cpu: bool) -> list[Array]:
    """For each node, the sum over itself and its ancestors."""
    return _over_forest(parents, values, add_ancestor)


def subtree_sums(parents: Array, values: Array, on_cpu: bool) -> list[Array]:
    """For each node, the sum over itself and its descendants: the transpose of `path_sums`."""
    return _over_forest(
        parents, values, lambda sums, above: sums + jax.ops.segment_sum(sums, above, len(sums))
    )
