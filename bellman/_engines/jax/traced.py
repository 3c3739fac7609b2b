"""A whole solve as a pure function, and its derivative.

Under `jit` there is no returning to Python between rounds, so this is the driver's schedule again
in `lax`: the backend's own rounds, and a search for cycles at doubling intervals.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bellman._engines.jax.relax import Rules, relax

_FIRST_CHECK = 16  # rounds


class _State(NamedTuple):
    distances: Array
    edges: Array  # each node's last edge, or -1
    changed: Array
    rounds: Array


def parents_of(tails: Array, edges: Array) -> Array:
    return jnp.where(edges >= 0, tails[edges], -1)


def _climb(parents: Array, step: Any, values: Any) -> tuple[Array, Any]:
    """Pointer doubling, with `values = step(values, ancestors)` at each of O(log depth) levels."""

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


def path_sums(parents: Array, values: Array) -> Array:
    """For each node, the sum over itself and its ancestors."""
    return _climb(
        parents, lambda sums, above: sums + jnp.where(above >= 0, sums[above], 0), values
    )[1]


def subtree_sums(parents: Array, values: Array) -> Array:
    """For each node, the sum over itself and its descendants: the transpose of `path_sums`."""
    return _climb(
        parents, lambda sums, above: sums + jax.ops.segment_sum(sums, above, len(sums)), values
    )[1]


def settle(
    tails: Array, heads: Array, weights: Array, source: Array, n: int
) -> tuple[Array, Array]:
    """Distances, with -inf for what negative cycles reach, and each node's last edge.

    Ids must be in range, and weights finite or +inf.
    """
    # An absent edge moves to a spare node, where it cannot meet -inf and make a NaN.
    tails = jnp.where(weights < jnp.inf, tails, n)
    rules = Rules(-jnp.inf, jnp.inf, (weights < 0).any())

    def sweep(state: _State) -> _State:
        distances, improved, edges = relax(
            tails, heads, weights, state.distances, state.changed, rules
        )
        return _State(
            distances, jnp.where(improved, edges, state.edges), improved, state.rounds + 1
        )

    def stretch(state: _State) -> _State:
        stop = jnp.maximum(2 * state.rounds, _FIRST_CHECK)
        state = lax.while_loop(lambda s: s.changed.any() & (s.rounds < stop), sweep, state)
        # A node that has no root lies on or below a cycle. From there -inf spreads like any value.
        rootless = _climb(parents_of(tails, state.edges), lambda *_: (), ())[0] >= 0
        fresh = rootless & (state.distances > -jnp.inf)
        distances = jnp.where(fresh, -jnp.inf, state.distances)
        return state._replace(distances=distances, changed=state.changed | fresh)

    start = jnp.arange(n + 1, dtype=jnp.int32) == source
    distances = jnp.where(start, 0, jnp.full(n + 1, jnp.inf, weights.dtype))
    state = _State(distances, jnp.full(n + 1, -1, jnp.int32), start, jnp.int32(0))
    state = lax.while_loop(lambda state: state.changed.any(), stretch, state)
    return state.distances[:n], jnp.where(jnp.isfinite(state.distances), state.edges, -1)[:n]


@jax.custom_jvp
def along_tree(weights: Array, distances: Array, parents: Array, edges: Array) -> Array:
    """`distances`, with the derivative of sums of `weights` along the tree."""
    return distances


@along_tree.defjvp
def _along_tree_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    _, _, parents, edges = primals
    steps = jnp.where(edges >= 0, tangents[0][edges], 0)
    # As a linear solve it can be transposed without keeping anything from inside the loops.
    tangent = lax.custom_linear_solve(
        lambda sums: sums - jnp.where(parents >= 0, sums[parents], 0),
        steps,
        solve=lambda _, values: path_sums(parents, values),
        transpose_solve=lambda _, values: subtree_sums(parents, values),
    )
    return along_tree(*primals), tangent


@partial(jax.jit, static_argnames=("n", "hops"))
def soften(
    tails: Array, heads: Array, weights: Array, source: Array, temperature: Array, n: int, hops: int
) -> Array:
    """`-T log sum exp(-weight / T)` over the walks of at most `hops` edges."""
    at_source = jnp.arange(n, dtype=jnp.int32) == source
    start = jnp.where(at_source, 0, jnp.full(n, jnp.inf, weights.dtype))

    @jax.checkpoint
    def extend(distances: Array, _: None) -> tuple[Array, None]:
        # Infinities are masked before any arithmetic, or their gradients would be NaN.
        usable = (distances[tails] < jnp.inf) & (weights < jnp.inf)
        offers = jnp.where(usable, distances[tails], 0) + jnp.where(usable, weights, 0)
        least = jax.ops.segment_min(jnp.where(usable, lax.stop_gradient(offers), jnp.inf), heads, n)
        least = jnp.minimum(least, start)
        reached = least < jnp.inf
        least = jnp.where(reached, least, 0)
        terms = jnp.exp(jnp.where(usable, least[heads] - offers, 0) / temperature)
        empty_walk = jnp.exp(jnp.where(at_source, least, 0) / temperature)
        mass = jax.ops.segment_sum(jnp.where(usable, terms, 0), heads, n) + jnp.where(
            at_source, empty_walk, 0
        )
        return jnp.where(
            reached, least - temperature * jnp.log(jnp.where(reached, mass, 1)), jnp.inf
        ), None

    return lax.scan(extend, start, length=hops)[0]
