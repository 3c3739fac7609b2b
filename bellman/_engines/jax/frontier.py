"""`frontier` in JAX: a round costs what its frontier costs, though every shape is fixed.

Nodes that changed wait in a pile. A round moves the nearest of them to a batch, with a running
count of their edges, and then relaxes those edges, a short row of them at a time. Each stage is a
`while_loop` over slices of a fixed size, and the per-node arrays are only gathered from and
scattered into, in place.

"Nearest" is a quantile of a sample of the pile. With negative edges the whole pile is taken, which
is Bellman-Ford's order and keeps its O(nm) bound.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bellman._core.learned import LAYOUT, NODES, Slot
from bellman._engines.contract import Status, Task
from bellman._engines.cpu import csr
from bellman._engines.jax import fused
from bellman._engines.jax.device import JaxEngine, padded, padded_shape
from bellman._engines.jax.relax import Rules, add, unreached

_SAMPLE = 32
_ROWS: Slot[_Rows] = Slot(LAYOUT)
_SHAPE: Slot[tuple[int, int]] = Slot(NODES)  # kept, so that pruned edges need no new compilation


class _Sizes(NamedTuple):
    """Slice lengths."""

    nodes: int
    rows: int
    offers: int


class _Rows(NamedTuple):
    """Node u's edges fill rows `offsets[u]:offsets[u + 1]`; zero self-loops fill up its last."""

    offsets: Any
    heads: Any
    weights: Any


class _State(NamedTuple):
    distances: Any
    predecessors: Any
    tickets: Any  # not zero for a node in the pile
    pile: Any
    waiting: Any  # the pile's length
    batch: Any
    firsts: Any  # where each batch node's rows start in the round's count of rows
    taken: Any  # the batch's length
    total: Any  # its rows
    done: Any  # those relaxed so far
    cursor: Any  # the batch node that the next row belongs to
    rounds: Any
    relaxations: Any
    work: Any


def _get(array: Array, indices: Array) -> Array:
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _put(array: Array, indices: Array, values: Any, wanted: Array, how: str = "set") -> Array:
    where = array.at[jnp.where(wanted, indices, len(array))]
    return getattr(where, how)(values, mode="drop", wrap_negative_indices=False)


def _slice(array: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice(array, (start,), (size,), allow_negative_indices=False)


def _running(values: Array) -> tuple[Array, Array]:
    """The sum before each value, and the sum of all."""

    def in_turn(values: Array) -> tuple[Array, Array]:
        # On the CPU this becomes one plain loop, three times as fast as `cumsum`.
        total, before = lax.scan(lambda sum_, value: (sum_ + value, sum_), jnp.int32(0), values)
        return before, total

    def at_once(values: Array) -> tuple[Array, Array]:
        sums = jnp.cumsum(values, dtype=jnp.int32)
        return sums - values, sums[-1]

    return lax.platform_dependent(values.astype(jnp.int32), cpu=in_turn, default=at_once)


def _lanes(size: int) -> Array:
    return jnp.arange(size, dtype=jnp.int32)


def _threshold(state: _State, ordered: Array) -> Array:
    places = (jnp.arange(_SAMPLE) * state.waiting.astype(jnp.int64)) // _SAMPLE
    sample = _get(state.distances, _get(state.pile, places.astype(jnp.int32)))
    # The more rows the last round's nodes had, the smaller the share of the pile that is taken.
    share = _SAMPLE * state.taken.astype(jnp.int64) // (state.total.astype(jnp.int64) + 1)
    rank = jnp.minimum(share * 5 // 8, _SAMPLE).astype(jnp.int32)
    below = (sample[None, :] < sample[:, None]).sum(1, dtype=jnp.int32)
    chosen = jnp.where(below <= rank, sample, sample.min()).max()
    return jnp.where(ordered & (state.waiting > _SAMPLE), chosen, unreached(sample.dtype))


def _select(graph: _Rows, state: _State, ordered: Array, sizes: _Sizes) -> _State:
    """Start a round, unless the last one is unfinished."""
    fresh = state.done >= state.total
    count, threshold = jnp.where(fresh, state.waiting, 0), _threshold(state, ordered)

    def step(carry: tuple[Array, Array, _State]) -> tuple[Array, Array, _State]:
        at, nodes, state = carry
        present = at + _lanes(sizes.nodes) < count
        near = present & (_get(state.distances, nodes) <= threshold)
        far = present & ~near
        looked_up = jnp.where(near, nodes, 0)  # the others would only miss the cache
        degrees = _get(graph.offsets, looked_up + near.astype(jnp.int32)) - _get(
            graph.offsets, looked_up
        )
        useful = degrees > 0
        # Two counts share one running sum.
        both, counts = _running(useful.astype(jnp.int32) + (far.astype(jnp.int32) << 16))
        ranks, far_ranks, taken, kept = both & 0xFFFF, both >> 16, counts & 0xFFFF, counts >> 16
        before, rows = _running(degrees)
        places = state.taken + ranks
        pile = _put(state.pile, state.waiting + far_ranks, nodes, far)
        state = state._replace(
            tickets=_put(state.tickets, nodes, 0, near),
            pile=pile,
            waiting=state.waiting + kept,
            batch=_put(state.batch, places, nodes, useful),
            firsts=_put(state.firsts, places, state.total + before, useful),
            taken=state.taken + taken,
            total=state.total + rows,
        )
        return at + sizes.nodes, _slice(pile, at + sizes.nodes, sizes.nodes), state

    counters = ("waiting", "taken", "total", "done", "cursor")
    state = state._replace(
        **{name: jnp.where(fresh, 0, getattr(state, name)) for name in counters},
        rounds=state.rounds + fresh.astype(jnp.int64),
        work=state.work + count.astype(jnp.int64) + sizes.nodes,
    )
    start = jnp.int32(0), state.pile[: sizes.nodes], state
    return lax.while_loop(lambda carry: carry[0] < count, step, start)[2]


def _relax_slice(graph: _Rows, state: _State, rules: Rules, sizes: _Sizes) -> _State:
    """Relax the round's next rows, however they fall among its nodes."""
    lanes, width = _lanes(sizes.rows), graph.heads.shape[1]
    # Batch nodes have rows, so no more of them than of rows can start inside the slice.
    starts = _slice(state.firsts, state.cursor + 1, sizes.rows) - state.done
    inside = (state.cursor + 1 + lanes < state.taken) & (starts < sizes.rows)
    marks = _put(jnp.zeros(sizes.rows, jnp.int32), starts, 1, inside)
    owners = state.cursor + _running(marks)[0] + marks
    present = state.done + lanes < state.total
    tails = _get(state.batch, owners)
    rows = _get(graph.offsets, tails) + state.done + lanes - _get(state.firsts, owners)
    rows = jnp.where(present, rows, 0)
    heads, origins = _get(graph.heads, rows), _get(state.distances, tails)
    offers = add(origins[:, None], _get(graph.weights, rows), rules.upward)
    better = (present & rules.admit(origins))[:, None] & (offers < _get(state.distances, heads))
    chosen, count = _compact(better)

    def step(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        at, state = carry
        picks = _slice(chosen, at, sizes.offers)
        picked = (
            _get(tails, picks // width),
            _get(heads.ravel(), picks),
            _get(offers.ravel(), picks),
        )
        return at + sizes.offers, _apply(state, at + _lanes(sizes.offers) < count, *picked)

    state = lax.while_loop(lambda carry: carry[0] < count, step, (jnp.int32(0), state))[1]
    relaxed = jnp.minimum(state.total - state.done, sizes.rows)
    return state._replace(
        cursor=owners[-1],
        done=state.done + relaxed,
        relaxations=state.relaxations + width * relaxed.astype(jnp.int64),
        work=state.work + width * sizes.rows,
    )


def _compact(mask: Array) -> tuple[Array, Array]:
    """The flat positions that are set in a matrix of narrow rows, and their number."""
    columns = _lanes(mask.shape[1])
    words = sum((mask[:, k].astype(jnp.int32) << k for k in range(mask.shape[1])), jnp.int32(0))
    before, count = _running(lax.population_count(words))
    places = before[:, None] + lax.population_count(words[:, None] & ((1 << columns) - 1)[None, :])
    return _put(
        jnp.zeros(mask.size, jnp.int32), places.ravel(), _lanes(mask.size), mask.ravel()
    ), count


def _apply(state: _State, present: Array, tails: Array, heads: Array, offers: Array) -> _State:
    """The scatter-min of `segment_min`, in place; then one winner of each node joins the pile."""
    better = present & (offers < _get(state.distances, heads))
    distances = _put(state.distances, heads, offers, better, "min")
    won = better & (offers == _get(distances, heads))
    new = won & (_get(state.tickets, heads) == 0)
    numbers = _lanes(len(heads)) + 1
    tickets = _put(state.tickets, heads, numbers, new)
    joins = new & (_get(tickets, heads) == numbers)
    places, count = _running(joins)
    return state._replace(
        distances=distances,
        predecessors=_put(state.predecessors, heads, tails, won),
        tickets=tickets,
        pile=_put(state.pile, state.waiting + places, heads, joins),
        waiting=state.waiting + count,
    )


def _trips(
    graph: _Rows, state: _State, rules: Rules, ordered: Array, stop: Array, sizes: _Sizes
) -> tuple[_State, Array]:
    def unsettled(state: _State) -> Array:
        return (state.waiting > 0) | (state.done < state.total)

    def trip(state: _State) -> _State:
        state = _select(graph, state, ordered, sizes)
        limit = jnp.maximum(stop, state.work + 1)
        return lax.while_loop(
            lambda state: (state.done < state.total) & (state.work < limit),
            lambda state: _relax_slice(graph, state, rules, sizes),
            state,
        )

    state = lax.while_loop(lambda state: unsettled(state) & (state.work < stop), trip, state)
    return state, unsettled(state)


_advance = jax.jit(_trips, donate_argnums=1, static_argnums=5)
_advance_fused = fused.jit(_trips, donated=1, static=5)


@partial(jax.jit, static_argnames="sizes")
def _begin(distances: Array, pile: Array, waiting: Array, sizes: _Sizes) -> _State:
    n, zero, long_zero = len(distances), jnp.int32(0), jnp.int64(0)
    tickets = _put(jnp.zeros(n, jnp.int32), pile, 1, _lanes(len(pile)) < waiting)
    batch = jnp.zeros(n + sizes.rows + 1, jnp.int32)
    arrays = (distances, jnp.full(n, -1, jnp.int32), tickets, pile, waiting, batch, batch)
    return _State(*arrays, zero, zero, zero, zero, long_zero, long_zero, long_zero)


@jax.jit
def _horizon(state: _State) -> Array:
    index = _lanes(len(state.batch))
    unfinished = (index >= state.cursor) & (index < state.taken) & (state.done < state.total)
    pending = _put(state.tickets, state.batch, 1, unfinished) > 0
    return jnp.where(pending, state.distances, unreached(state.distances.dtype)).min()


def _fuses(graph: _Rows) -> bool:
    """Dense graphs fill slices large enough for XLA's own threads to be the better deal."""
    return graph.heads.shape[1] == 4 and fused.available(graph.heads.device.platform)


def _slice_sizes(graph: _Rows) -> _Sizes:
    rows, width = graph.heads.shape
    if rows <= 4096 or _fuses(graph):
        return _Sizes(64, 64, 32)
    if graph.heads.device.platform != "cpu":
        return _Sizes(1 << 14, 1 << 15, 1 << 15)  # every loop test there waits for the host
    return _Sizes(4096, 4096, 4096) if width > 4 else _Sizes(1024, 512, 1024)


def _lay_out(task: Task) -> _Rows:
    edges = task.edges
    offsets, arcs = csr.weighted(edges, task.arithmetic.dtype, task.threads)
    least_rows, width = edges.learned.find(_SHAPE) or (0, 0)
    width = width or (4 if edges.count < 7 * edges.num_nodes else 8)
    counts = (np.diff(offsets) + (width - 1)) // width
    starts = np.append(0, np.cumsum(counts, dtype=np.int64))
    n, rows = padded_shape(edges.num_nodes, max(int(starts[-1]), least_rows))
    edges.learned.put(_SHAPE, (rows, width))
    heads, weights = (
        np.zeros((rows, width), np.int32),
        np.zeros((rows, width), task.arithmetic.dtype),
    )
    csr.fill_rows(offsets, arcs, width, heads.reshape(-1), weights.reshape(-1))
    return _Rows(padded(starts, n + 1, starts[-1], np.int32), heads, weights)


class Frontier(JaxEngine):
    def _start(self, task: Task) -> None:
        self._graph = self._resident(_ROWS, lambda: self._upload(_lay_out(task)))
        self._sizes = _slice_sizes(self._graph)
        self._advance = _advance_fused if _fuses(self._graph) else _advance
        n = len(self._graph.offsets) - 1
        pile = padded(task.seeds, n + 2 * self._sizes.nodes, 0, np.int32)
        start = self._upload((task.initial_distances(n), pile, np.int32(len(task.seeds))))
        self._state = _begin(*start, self._sizes)

    def advance(self, budget: int) -> Status:
        with jax.enable_x64(True):
            settings = self._rules, self._task.edges.lightest >= 0, self.work + budget, self._sizes
            self._state, unsettled = self._advance(self._graph, self._state, *settings)
            self.rounds, self.relaxations, self.work = map(int, self._state[-3:])
            return Status.RUNNING if unsettled else Status.SETTLED

    def horizon(self) -> Any:
        with jax.enable_x64(True):
            return min(_horizon(self._state).item(), self._task.arithmetic.ceiling)
