"""Fit the weights of a street grid to noisy travel times between pairs of junctions, in JAX.

The routes are not observed. The gradient of each predicted time follows the route that the current
weights make shortest, so routes and weights are learned together.

    python examples/fit_travel_times.py
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import bellman.jax

SIDE = 6
NODES = SIDE**2


class Score(NamedTuple):
    loss: float  # mean squared error of the held-out times
    accuracy: float  # the share of held-out pairs whose route is the true one


def fit(steps: int = 600) -> tuple[Score, Score]:
    """The scores before and after."""
    tails, heads, _ = bellman.jax.grid(jnp.ones((SIDE, SIDE)))
    keys = jax.random.split(jax.random.key(0), 3)
    true = jnp.exp(0.6 * jax.random.normal(keys[0], tails.shape))

    def times(weights: Array) -> Array:
        return jax.vmap(
            lambda source: bellman.jax.distances(tails, heads, weights, source, num_nodes=NODES)
        )(jnp.arange(NODES))

    observed = times(true) + 0.05 * jax.random.normal(keys[1], (NODES, NODES))
    seen = jax.random.bernoulli(keys[2], 0.7, (NODES, NODES))
    held_out = ~seen & ~jnp.eye(NODES, dtype=bool)

    def loss(logs: Array, pairs: Array) -> Array:
        return jnp.mean((times(jnp.exp(logs)) - observed) ** 2, where=pairs)

    def score(logs: Array) -> Score:
        # The Jacobian of a distance is its route.
        same = (jax.jacobian(times)(jnp.exp(logs)) == jax.jacobian(times)(true)).all(-1)
        return Score(float(loss(logs, held_out)), float(jnp.mean(same, where=held_out)))

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        logs, momentum = state
        momentum = 0.9 * momentum + jax.grad(loss)(logs, seen)
        return (logs - 0.3 * momentum, momentum), None

    start = jnp.zeros_like(true)
    (logs, _), _ = jax.lax.scan(step, (start, start), length=steps)
    return score(start), score(logs)


if __name__ == "__main__":
    first, last = fit()
    print(f"held-out loss {first.loss:.3f} -> {last.loss:.3f}")
    print(f"true routes {first.accuracy:.0%} -> {last.accuracy:.0%}")
