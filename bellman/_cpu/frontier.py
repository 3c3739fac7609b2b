"""The `frontier` method on the CPU: which relaxation runs, on how many threads, and until when.

Without negative edges, buckets in distance order do the whole solve, and with very few they get a
short trial. Otherwise the same code runs in plain rounds, which win on shallow graphs. A graph that
proves deep or costly passes to subtree disassembly, and if that is costly too, to disassembly over
strong components. Each stage's allowance is a few passes over the edges, so O(nm) holds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arithmetic import Arithmetic
from .._engine import Engine, Status, Task
from . import buckets, components, csr, disassembly, stepping, team

SMALL = 2048  # edges; below this, setting up buckets costs more than they save
# A thread pays only if it has this many edges; on few nodes, whose cache lines the threads keep
# taking from each other, only with eight times as many.
EDGES_PER_THREAD = 1 << 18
ORDERED_PASSES = 1.5  # passes over the edges that distance order may take with negative edges,
ROUND_PASSES = 5  # that plain rounds may take,
DISASSEMBLY_PASSES = 3  # and that disassembly may take before components are worth finding
_FEW_NEGATIVE = 0.03  # of the edges
_SHALLOW = 24  # rounds within which a shallow graph has shown a quarter of its edges
_THIN_PHASE = 64  # edges; with fewer, batches are no faster than disassembly

_SCATTERED = np.arange(512) * 2654435761
_NO_SEEDS = np.empty(0, np.int32)
_NO_COMPONENTS = (np.empty(0, np.uint32), np.empty(0, np.int32))
_ALONE = np.empty(0, np.int64)


def _sample(arcs: np.ndarray) -> np.ndarray:
    return arcs.take(_SCATTERED % len(arcs)) if len(arcs) else arcs


def first_width(graph: csr.Csr) -> float:
    """A bucket width at which a scanned node has about one edge that stays in its bucket."""
    offsets, sample = graph.offsets, _sample(graph.arcs)
    weights = np.sort(sample["weight"][(sample["weight"] > 0) & (sample["weight"] < np.inf)])
    if not len(weights):
        return 1.0
    # Edges lead to hubs more often than to other nodes, so this is the degree that a search meets.
    degree = float(np.mean(offsets[sample["head"] + 1] - offsets[sample["head"]]))
    rank = len(weights) / max(degree, 1.5)
    width = float(weights[int(rank)]) * min(rank, 1.0)
    return max(width, _least_width(weights.dtype))


def _width_or_rounds(graph: csr.Csr) -> float:
    negative = _sample(graph.arcs)["weight"] < 0
    return 0.0 if negative.sum() > _FEW_NEGATIVE * len(negative) else first_width(graph)


def _least_width(dtype: np.dtype) -> float:
    return 1e-300 if dtype.kind == "f" else 1.0


def configure(space: buckets.Workspace, arithmetic: Arithmetic) -> Any:
    plan = space.plan[0]
    plan["floor"], plan["ceiling"] = arithmetic.floor, arithmetic.ceiling
    plan["upward"] = arithmetic.upward
    plan["least_width"] = _least_width(arithmetic.dtype)
    plan["wanted"] = 1024 if len(space.parts) == 1 else 8192 * len(space.parts)
    return plan


class Frontier(Engine):
    def __init__(self, task: Task) -> None:
        self._task = task
        edges = task.edges
        self._csr = csr.weighted(edges, task.arithmetic.dtype, task.threads)
        self._distances = task.initial_distances()
        self._predecessors = np.empty(edges.num_nodes, np.int32)
        self._predecessors.fill(-1)
        self._stage: _Stepping | _Disassembly
        if edges.count < SMALL:
            self._stage = _Disassembly(self, task.seeds, _NO_COMPONENTS)
        else:
            self._stage = _Stepping(self)

    def advance(self, budget: int) -> Status:
        stage = self._stage
        rounds, work = stage.progress()
        status = stage.advance(budget)
        rounds_now, work_now = stage.progress()
        self.rounds += rounds_now - rounds
        self.relaxations = self.work = self.work + work_now - work
        if status is Status.RUNNING and stage.outworn():
            self._change_over()
        return status

    def _change_over(self) -> None:
        edges, arithmetic = self._task.edges, self._task.arithmetic
        ranked = _NO_COMPONENTS
        if isinstance(self._stage, _Disassembly):
            ranked = edges.layout(
                "components", lambda: components.topological_order(self._csr), weighted=False
            )
        self._stage.close()
        seeds = np.flatnonzero(self._distances != arithmetic.unreached).astype(np.int32)
        self._stage = _Disassembly(self, seeds, ranked)

    def distances(self) -> np.ndarray:
        return self._distances

    def predecessors(self) -> np.ndarray:
        return self._predecessors

    def horizon(self) -> Any:
        return self._stage.horizon() if isinstance(self._stage, _Stepping) else None

    def close(self) -> None:
        self._stage.close()


class _Stepping:
    def __init__(self, engine: Frontier) -> None:
        task = engine._task
        edges, dtype = task.edges, task.arithmetic.dtype
        self._edges = edges.count
        useful = min(edges.count, max(4 * edges.num_nodes, edges.count // 8)) // EDGES_PER_THREAD
        self._parts = max(1, min(task.threads, useful, team.MAX_THREADS))
        self._spare: list[buckets.Workspace] = edges.layout(
            ("workspaces", dtype, self._parts), list, weighted=False
        )
        try:
            self._space = self._spare.pop()
        except IndexError:
            self._space = buckets.allocate(edges.num_nodes, dtype, self._parts)
        self._arrays = (self._space, engine._csr, engine._distances, engine._predecessors)
        self._plan = configure(self._space, task.arithmetic)
        width = edges.layout("width", lambda: _width_or_rounds(engine._csr))
        self._rounds = not width
        self._allowance = 2**62
        self._negative = edges.lightest < 0
        if self._negative:
            self._allowance = int((ROUND_PASSES if self._rounds else ORDERED_PASSES) * edges.count)
        stepping.begin(self._space, task.seeds, engine._distances, width)

    def progress(self) -> tuple[int, int]:
        return int(self._plan["rounds"]), int(self._plan["work"])

    def advance(self, budget: int) -> Status:
        plan = self._plan
        work = int(plan["work"])
        # Stop where `outworn` has something to decide.
        marks = (self._edges // 64, self._edges // 8) if self._negative else ()
        budget = min(
            budget, *(mark - work for mark in (*marks, self._allowance, 2**63) if mark > work)
        )
        plan["stop_at"] = work + budget
        while True:
            if plan["active"] == 1:
                stepping.run(_ALONE, 0, *self._arrays, 1)
            else:
                team.run_phases(stepping.run, self._parts, *self._arrays, self._parts)
            if plan["outcome"] == stepping.WIDE:
                plan["active"] = self._parts
            elif plan["outcome"] == stepping.THIN:
                stepping.disband(*self._arrays)
            else:
                return Status.SETTLED if plan["outcome"] == stepping.SETTLED else Status.RUNNING

    def outworn(self) -> bool:
        plan = self._plan
        if self._rounds:
            deep = plan["limit"] > _SHALLOW and plan["work"] < self._edges // 4
        else:
            deep = self._negative and _SHALLOW < plan["rounds"] > plan["work"] // _THIN_PHASE
        return bool(deep or plan["work"] >= self._allowance or plan["outcome"] == stepping.DEEP)

    def horizon(self) -> Any:
        if self._plan["active"] > 1:
            stepping.disband(*self._arrays)
        return stepping.horizon(self._space)

    def close(self) -> None:
        if not self._spare:
            self._spare.append(self._space)


class _Disassembly:
    _STATUS = (Status.RUNNING, Status.SETTLED, Status.LOOPED)

    def __init__(
        self, engine: Frontier, seeds: np.ndarray, ranked: tuple[np.ndarray, np.ndarray]
    ) -> None:
        edges, arithmetic = engine._task.edges, engine._task.arithmetic
        tree = np.zeros(edges.num_nodes + 1, disassembly.NODE)
        queue = np.empty(1 << edges.num_nodes.bit_length(), np.uint32)
        self._state = np.zeros(disassembly.STATE_SIZE, np.int64)
        self._arrays = (engine._csr, engine._distances, engine._predecessors, tree, queue)
        window = (arithmetic.floor, arithmetic.ceiling, arithmetic.unbounded)
        self._rules = (*ranked, np.array(window, arithmetic.dtype), arithmetic.upward)
        self._seeds = seeds
        self._allowance = 2**62
        if ranked is _NO_COMPONENTS:
            self._allowance = DISASSEMBLY_PASSES * max(edges.count, SMALL)

    def progress(self) -> tuple[int, int]:
        return self._state.item(disassembly.ROUNDS), self._state.item(disassembly.RELAXATIONS)

    def advance(self, budget: int) -> Status:
        budget = max(1, min(budget, self._allowance - self.progress()[1]))
        seeds, self._seeds = self._seeds, _NO_SEEDS
        return self._STATUS[
            disassembly.run(*self._arrays, self._state, seeds, *self._rules, budget)
        ]

    def outworn(self) -> bool:
        return self.progress()[1] >= self._allowance

    def close(self) -> None:
        pass
