"""Shortest paths as pure JAX functions, for `jit`, `vmap`, `grad`, `jvp` and `scan`.

Edges, weights and sources may all be traced; `num_nodes` and `max_hops` are static. An edge of
weight +inf is absent whatever its ends, so it can pad graphs of different sizes to one shape.

>>> import jax, jax.numpy as jnp
>>> tails, heads = jnp.array([0, 1, 2]), jnp.array([1, 2, 1])
>>> jax.grad(lambda w: distances(tails, heads, w, 0, num_nodes=3)[1])(jnp.array([1.0, 0.0, 0.0])).tolist()
[1.0, 0.0, 0.0]
"""

from __future__ import annotations

import enum
import reprlib
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bellman._core.checks import whole_number
from bellman._core.errors import InputError
from bellman._doors.grid import grid_edges
from bellman._engines.jax import traced

__all__ = [
    "Paths",
    "Status",
    "all_pairs",
    "distances",
    "grid",
    "path_mask",
    "shortest_paths",
    "soft_distances",
]


class Status(enum.IntEnum):
    """With NEGATIVE_CYCLE, what it reaches is at -inf. With anything later, all distances are NaN."""

    OK = 0
    NEGATIVE_CYCLE = 1
    BAD_WEIGHT = 2  # NaN or -inf
    BAD_NODE = 3  # a source, or an end of an edge, out of range
    OVERFLOW = 4  # a sum too large for the float type, or for integer weights to stay exact in it


class Paths(NamedTuple):
    """A pytree. Predecessors and their edges are -1 for none; `status` holds a `Status` value."""

    distances: Array
    predecessors: Array
    predecessor_edges: Array
    status: Array


class _Problem(NamedTuple):
    """Safe to index with. A last, absent edge keeps the arrays from being empty."""

    tails: Array
    heads: Array
    weights: Array
    source: Array
    status: Array


def _array(values: Any, name: str) -> Array:
    try:
        return jnp.asarray(values)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be numbers that JAX can hold, not {reprlib.repr(values)}"
        ) from None


def _ids(values: Any, name: str, ndim: int) -> Array:
    if not isinstance(values, jax.Array) and not any(
        isinstance(v, jax.Array) for v in jax.tree.leaves(values)
    ):
        # JAX would wrap 64-bit ids silently; clipped, they stay out of range.
        values = np.asarray(values)
        if values.dtype.kind in "iu" or not values.size:
            values = np.clip(values.astype(np.int64), -1, 2**31 - 1).astype(np.int32)
    values = _array(values, name)
    if not jnp.issubdtype(values.dtype, jnp.integer) or values.ndim != ndim:
        wanted = ("an integer", "a vector of integers", "a matrix of integers")[ndim]
        raise InputError(
            f"{name} must be {wanted}, not {values.dtype}{list(values.shape)}; batch with jax.vmap"
        )
    if values.dtype.itemsize == 8:
        values = jnp.clip(values.astype(jnp.int64), -1, 2**31 - 1)
    return values.astype(jnp.int32)


def _floats(weights: Any) -> tuple[Array, bool]:
    """The weights in a float type of at least 32 bits, and whether they were integers."""
    if isinstance(weights, np.ndarray) and weights.dtype.kind in "iu":
        return jnp.asarray(weights.astype(np.float64)), True
    weights = _array(weights, "weights")
    if jnp.issubdtype(weights.dtype, jnp.complexfloating):
        raise InputError(f"weights must be real numbers, not {weights.dtype}")
    if jnp.issubdtype(weights.dtype, jnp.floating):
        return weights.astype(jnp.float32 if weights.dtype.itemsize < 4 else weights.dtype), False
    return weights.astype(jax.dtypes.canonicalize_dtype(np.float64)), True


def _arguments(
    tails: Any, heads: Any, weights: Any, ndim: int = 1
) -> tuple[Array, Array, Array, bool]:
    tails, heads = _ids(tails, "tails", ndim), _ids(heads, "heads", ndim)
    weights, integers = _floats(jnp.ones_like(tails) if weights is None else weights)
    if not tails.shape == heads.shape == weights.shape:
        shapes = f"{tails.shape}, {heads.shape} and {weights.shape}"
        raise InputError(
            f"tails, heads and weights must have one shape, not {shapes}; batch with jax.vmap"
        )
    return tails, heads, weights, integers


def _problem(tails: Array, heads: Array, weights: Array, source: Array, n: int) -> _Problem:
    inside = (tails >= 0) & (tails < n) & (heads >= 0) & (heads < n)
    bad_node = (~inside & (weights != jnp.inf)).any() | (source < 0) | (source >= n)
    status = jnp.where((weights > -jnp.inf).all(), Status.OK.value, Status.BAD_WEIGHT.value)
    status = jnp.where(bad_node, Status.BAD_NODE.value, status).astype(jnp.int32)
    weights = jnp.pad(jnp.where(status == 0, weights, jnp.inf), (0, 1), constant_values=jnp.inf)
    tails, heads = (jnp.pad(jnp.where(inside, ids, 0), (0, 1)) for ids in (tails, heads))
    return _Problem(tails, heads, weights, source, status)


@partial(jax.jit, static_argnames=("n", "integers"))
def _solve(
    tails: Array, heads: Array, weights: Array, source: Array, n: int, integers: bool
) -> Paths:
    tails, heads, weights, source, status = _problem(tails, heads, weights, source, n)
    fixed = lax.stop_gradient(weights)
    found, edges = traced.settle(tails, heads, fixed, source, n)
    limits = jnp.finfo(weights.dtype)
    largest = 2.0 ** (limits.nmant + 1) if integers else float(limits.max)
    used, sums = jnp.isfinite(found[tails]) & (fixed < jnp.inf), found[tails] + fixed
    lost = (sums <= -largest) | ((sums >= largest) & (found[heads] >= largest))
    if integers:
        lost |= (jnp.abs(fixed) >= largest) & (sums <= found[heads])
    outcome = jnp.where((found == -jnp.inf).any(), Status.NEGATIVE_CYCLE.value, Status.OK.value)
    outcome = jnp.where((used & lost).any(), Status.OVERFLOW.value, outcome).astype(jnp.int32)
    status = jnp.where(status == 0, outcome, status)
    sound = status <= Status.NEGATIVE_CYCLE.value
    edges = jnp.where(sound, edges, -1)
    parents = traced.parents_of(tails, edges)
    return Paths(
        traced.along_tree(weights, jnp.where(sound, found, jnp.nan), parents, edges),
        parents,
        edges,
        status,
    )


def shortest_paths(tails: Any, heads: Any, weights: Any, source: Any, *, num_nodes: int) -> Paths:
    """Distances, the tree and a status. Of equal paths it takes the fewest hops, then the first edge.

    >>> paths = shortest_paths([0, 1], [1, 0], [1.0, -2.0], 0, num_nodes=3)
    >>> paths.distances.tolist(), Status(int(paths.status)).name
    ([-inf, -inf, inf], 'NEGATIVE_CYCLE')
    """
    *arrays, integers = _arguments(tails, heads, weights)
    return _solve(
        *arrays, _ids(source, "source", 0), whole_number(num_nodes, "num_nodes", 1), integers
    )


def distances(tails: Any, heads: Any, weights: Any, source: Any, *, num_nodes: int) -> Array:
    """Distances alone. Each has gradient 1 on the edges of its path; an infinite one has none."""
    return shortest_paths(tails, heads, weights, source, num_nodes=num_nodes).distances


def _mask(
    tails: Array, heads: Array, weights: Array, source: Array, target: Array, n: int
) -> Array:
    paths = _solve(tails, heads, weights, source, n, False)
    at_target = (jnp.arange(n, dtype=jnp.int32) == target).astype(weights.dtype)
    on_path = traced.subtree_sums(paths.predecessors, at_target)
    mask = jax.ops.segment_sum(on_path, paths.predecessor_edges, len(weights))
    defined = (target >= 0) & (target < n) & (paths.distances[target] > -jnp.inf)
    return jnp.where(defined, mask, jnp.nan)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _black_box(n: int, weights: Array, smoothing: Array, ids: tuple[Array, ...]) -> Array:
    return _mask(ids[0], ids[1], weights, ids[2], ids[3], n)


def _black_box_forward(n: int, weights: Array, smoothing: Array, ids: tuple[Array, ...]) -> Any:
    mask = _black_box(n, weights, smoothing, ids)
    return mask, (weights, smoothing, ids, mask)


def _black_box_backward(n: int, saved: Any, gradient: Array) -> Any:
    weights, smoothing, ids, mask = saved
    moved = jnp.maximum(weights + smoothing * gradient, jnp.minimum(weights, 0))
    change = jnp.nan_to_num(_black_box(n, moved, smoothing, ids) - mask) / smoothing
    return jnp.where(jnp.isfinite(gradient).all(), change, jnp.nan), None, None


_black_box.defvjp(_black_box_forward, _black_box_backward)


def path_mask(
    tails: Any,
    heads: Any,
    weights: Any,
    source: Any,
    target: Any,
    *,
    num_nodes: int,
    smoothing: Any = 10.0,
) -> Array:
    """1 on the edges of the shortest path and 0 elsewhere, with Vlastelica et al.'s gradient.

    The backward pass solves again at `weights + smoothing * gradient`. The mask is all 0 if there
    is no path, and all NaN for bad input or a target at -inf.

    >>> path_mask([0, 0, 1], [2, 1, 2], [5.0, 1.0, 1.0], 0, 2, num_nodes=3).tolist()
    [0.0, 1.0, 1.0]
    """
    tails, heads, weights, _ = _arguments(tails, heads, weights)
    ids = (tails, heads, _ids(source, "source", 0), _ids(target, "target", 0))
    smoothing = _positive(smoothing, "smoothing", weights)
    return _black_box(whole_number(num_nodes, "num_nodes", 1), weights, smoothing, ids)


def _positive(value: Any, name: str, like: Array) -> Array:
    if isinstance(value, int | float) and not 0 < value < np.inf:
        raise InputError(f"{name} must be positive and finite, not {value}")
    return _array(value, name).astype(like.dtype)


def soft_distances(
    tails: Any,
    heads: Any,
    weights: Any,
    source: Any,
    *,
    num_nodes: int,
    temperature: Any,
    max_hops: int,
) -> Array:
    """`-T log sum exp(-weight / T)` over all walks of at most `max_hops` edges.

    The gradient is the expected number of times that each edge is used.

    >>> soft = soft_distances([0, 0], [1, 1], [1.0, 1.0], 0, num_nodes=2, temperature=1, max_hops=1)
    >>> round(float(soft[1]), 4)
    0.3069
    """
    n, hops = whole_number(num_nodes, "num_nodes", 1), whole_number(max_hops, "max_hops", 0)
    problem = _problem(*_arguments(tails, heads, weights)[:3], _ids(source, "source", 0), n)
    temperature = _positive(temperature, "temperature", problem.weights)
    soft = traced.soften(*problem[:4], temperature, n, hops)
    return jnp.where((problem.status == 0) & (temperature > 0), soft, jnp.nan)


def grid(costs: Any, *, connectivity: int = 4) -> tuple[Array, Array, Array]:
    """Tails, heads and weights for costs of shape (..., height, width).

    An edge weighs what the cell that it enters costs. Cell (r, c) is node `r * width + c`.

    >>> distances(*grid(jnp.array([[1.0, 9.0], [2.0, 3.0]])), 0, num_nodes=4).tolist()
    [0.0, 9.0, 2.0, 5.0]
    """
    costs = jnp.asarray(costs)
    tails, heads = jnp.asarray(grid_edges(costs.shape[-2:], connectivity), jnp.int32)
    return tails, heads, costs.reshape(*costs.shape[:-2], -1)[..., heads]


def all_pairs(
    tails: Any,
    heads: Any,
    weights: Any = None,
    *,
    num_nodes: int,
    sizes: Any = None,
    fill: Any = jnp.inf,
) -> Array:
    """Distances of shape (graphs, num_nodes, num_nodes), from padded edges of shape (graphs, edges).

    `fill` stands wherever there is no path, and, if `sizes` gives each graph's number of nodes,
    on the padding nodes' own diagonal too. Without weights, edges with a negative id are padding.

    >>> all_pairs([[0, -1]], [[1, -1]], num_nodes=2, fill=-1).tolist()
    [[[0.0, 1.0], [-1.0, 0.0]]]
    """
    unweighted = weights is None
    tails, heads, weights, integers = _arguments(tails, heads, weights, 2)
    if unweighted:
        weights = jnp.where((tails < 0) | (heads < 0), jnp.inf, weights)
    nodes = jnp.arange(whole_number(num_nodes, "num_nodes", 1), dtype=jnp.int32)

    def table(*edges: Array) -> Array:
        return jax.vmap(lambda source: _solve(*edges, source, num_nodes, integers).distances)(nodes)

    found = jax.vmap(table)(tails, heads, weights)
    missing = found == jnp.inf
    if sizes is not None:
        missing |= (nodes[None, :] >= _ids(sizes, "sizes", 1)[:, None])[:, :, None]
    return jnp.where(missing, jnp.asarray(fill).astype(found.dtype), found)
