"""`frontier` in JAX, under the driver. `piles` has the rounds."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bellman._core.learned import LAYOUT, NODES, Slot
from bellman._engines.contract import Status, Task
from bellman._engines.cpu import csr
from bellman._engines.jax import fused
from bellman._engines.jax.device import JaxEngine, padded, padded_shape
from bellman._engines.jax.piles import DEVICE_SIZES, Rows, Sizes, State, begin, lanes, put, trips
from bellman._engines.jax.relax import unreached

_ROWS: Slot[Rows] = Slot(LAYOUT)
_SHAPE: Slot[tuple[int, int]] = Slot(NODES)  # kept, so that pruned edges need no new compilation


_advance = jax.jit(trips, donate_argnums=1, static_argnums=5)
_advance_fused = fused.jit(trips, donated=1, static=5)


@jax.jit
def _horizon(state: State) -> Array:
    index = lanes(len(state.batch))
    unfinished = (index >= state.cursor) & (index < state.taken) & (state.done < state.total)
    pending = put(state.tickets, state.batch, 1, unfinished) > 0
    return jnp.where(pending, state.distances, unreached(state.distances.dtype)).min()


def _fuses(graph: Rows) -> bool:
    """Dense graphs fill slices large enough for XLA's own threads to be the better deal."""
    return graph.heads.shape[1] == 4 and fused.available(graph.heads.device.platform)


def _slice_sizes(graph: Rows) -> Sizes:
    rows, width = graph.heads.shape
    if rows <= 4096 or _fuses(graph):
        return Sizes(64, 64, 32)
    if graph.heads.device.platform != "cpu":
        return DEVICE_SIZES
    return Sizes(4096, 4096, 4096) if width > 4 else Sizes(1024, 512, 1024)


def _lay_out(task: Task) -> Rows:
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
    return Rows(padded(starts, n + 1, starts[-1], np.int32), heads, weights)


class Frontier(JaxEngine):
    def _start(self, task: Task) -> None:
        self._graph = self._kept(_ROWS, lambda: self._upload(_lay_out(task)))
        self._sizes = _slice_sizes(self._graph)
        self._advance = _advance_fused if _fuses(self._graph) else _advance
        n = len(self._graph.offsets) - 1
        pile = padded(task.seeds, n + 2 * self._sizes.nodes, 0, np.int32)
        start = self._upload((task.initial_distances(n), pile, np.int32(len(task.seeds))))
        self._state = begin(*start, self._sizes)

    def advance(self, budget: int) -> Status:
        with jax.enable_x64(True):
            settings = self._rules, self._task.edges.lightest >= 0, self.work + budget, self._sizes
            self._state, unsettled = self._advance(self._graph, self._state, *settings)
            self.rounds, self.relaxations, self.work = map(int, self._state[-3:])
            return Status.RUNNING if unsettled else Status.SETTLED

    def horizon(self) -> Any:
        with jax.enable_x64(True):
            return min(_horizon(self._state).item(), self._task.arithmetic.ceiling)
