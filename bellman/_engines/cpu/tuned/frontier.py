"""The `frontier` method on the CPU: which relaxation runs, on how many threads, and until when.

Without negative edges, buckets in distance order do the whole solve, and with very few they get a
short trial. Otherwise the same code runs in plain rounds, which win on shallow graphs. A graph that
proves deep or costly passes to subtree disassembly, and if that is costly too, to disassembly over
strong components, with ever rarer passes along the negative edges. The stages before that get
a few passes over the edges each, so O(nm) holds.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from bellman._core.arithmetic import Arithmetic, window
from bellman._core.edges import Edges
from bellman._core.learned import NODES, TOPOLOGY, WEIGHTS, Slot
from bellman._engines.contract import Engine, Status, Task
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.jit import kernel
from bellman._engines.cpu.tuned import components, disassembly, near, piles, stepping

SMALL = 2048  # edges; below this, setting up buckets costs more than they save
# A thread pays only if it has this many edges; on few nodes, whose cache lines the threads keep
# taking from each other, only with eight times as many.
EDGES_PER_THREAD = 1 << 19
# Allowances with negative edges, in passes over the edges. Rounds get theirs for each doubling of
# their number, since a long path through a shallow graph improves the rest about that often.
ORDERED_PASSES, ROUND_PASSES, DISASSEMBLY_PASSES = 1.5, 1.9, 3
_MOST_PASSES = 8  # for rounds in all,
_CHEAP_WORK = 1 << 21  # and so many edges more, which matters on small graphs
_FEW_NEGATIVE = 0.03  # of the edges
_SHALLOW = 24  # rounds within which a shallow graph has shown a quarter of its edges
_THIN_BATCH = 8  # edges; with fewer, batches are no faster than disassembly

_NO_SEEDS = np.empty(0, np.int32)
_NO_COMPONENTS = (np.empty(0, np.uint32), np.empty(0, np.int32))
_WIDTH: Slot[float] = Slot(WEIGHTS)
_SPARE: Slot[list[piles.Workspace]] = Slot(NODES)
_COMPONENTS, _DOWNHILL = (
    Slot[tuple[np.ndarray, np.ndarray]](scope) for scope in (TOPOLOGY, WEIGHTS)
)

_Arrays = tuple[csr.Csr, np.ndarray, np.ndarray]  # the graph, distances and predecessors


def first_width(edges: Edges, graph: csr.Csr) -> float:
    """A bucket width at which a scanned node has about one edge that stays in its bucket.

    Zero, which means rounds, if many edges are negative.
    """

    def estimate() -> float:
        _, weights, degrees = csr.sample(graph)
        weights.sort()
        return _width(weights, degrees, piles.least_width(edges.dtype))

    return edges.learned.keep(_WIDTH, estimate)


@kernel
def _width(weights: np.ndarray, degrees: int, least: float) -> float:
    negative = light = finite = 0
    for weight in weights:
        negative, light, finite = (
            negative + (weight < 0),
            light + (weight <= 0),
            finite + (weight < np.inf),
        )
    if negative > _FEW_NEGATIVE * len(weights):
        return 0.0
    if light == finite:
        return 1.0
    # Edges lead to hubs more often than to other nodes, so this is the degree that a search meets.
    rank = (finite - light) / max(degrees / len(weights), 1.5)
    return max(weights[light + int(rank)] * min(rank, 1.0), least)


def take_workspace(edges: Edges, dtype: np.dtype, parts: int) -> piles.Workspace:
    try:
        return edges.learned.keep(_SPARE, list, (dtype, parts)).pop()
    except IndexError:
        return piles.allocate(edges.num_nodes, dtype, parts)


def give_back(edges: Edges, space: piles.Workspace) -> None:
    edges.learned.keep(_SPARE, list, (space.keys.dtype, len(space.parts))).append(space)


def distances_from(edges: Edges, arithmetic: Arithmetic, node: int, threads: int) -> np.ndarray:
    """For layouts that need a solve: without negative edges, and with no check of the window."""
    seeds, starts = np.array([node], np.int32), np.zeros(1, arithmetic.dtype)
    engine = Frontier(Task(edges, arithmetic, seeds, starts, "frontier", threads, {}))
    while engine.advance(engine.first_budget) is Status.RUNNING:
        pass
    return engine.distances()


class Frontier(Engine):
    def __init__(self, task: Task) -> None:
        self._task = task
        edges, self._clean = task.edges, None
        stepped = edges.count >= SMALL or (task.limited and edges.num_nodes >= SMALL)
        lay_out = csr.scannable if stepped and edges.lightest >= 0 else csr.weighted
        graph = lay_out(edges, task.arithmetic.dtype, task.threads)
        if stepped and task.limited:
            self._clean = near.take(edges, task.arithmetic)
            self._clean.distances.put(task.seeds, task.starts)
            self._arrays = (graph, *self._clean[:2])
        else:
            predecessors = np.empty(edges.num_nodes, np.int32)
            predecessors.fill(-1)
            self._arrays = (graph, task.initial_distances(), predecessors)
        self._stage: _Stepping | _Disassembly
        if not stepped:
            self._stage = _Disassembly(task, self._arrays, task.seeds, DISASSEMBLY_PASSES, 0, 0)
        else:
            self._stage = _Stepping(task, self._arrays)

    def advance(self, budget: int) -> Status:
        stage = self._stage
        status, self.rounds, self.work = stage.advance(budget)
        self.relaxations = self.work
        if status is Status.RUNNING and isinstance(stage, _Stepping):
            passes = stage.successor_passes()
            if passes is not None:
                start = (stage.waiting(), passes, self.rounds, self.work)
                stage.close()
                self._stage = _Disassembly(self._task, self._arrays, *start)
        return status

    def distances(self) -> np.ndarray:
        return self._arrays[1]

    def predecessors(self) -> np.ndarray:
        return self._arrays[2]

    def horizon(self) -> Any:
        return self._stage.horizon() if isinstance(self._stage, _Stepping) else None

    def few_reached(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        task, clean = self._task, self._clean
        if clean is None or self.work * near.SHARE >= len(clean.distances):
            return None
        rules = window(task.arithmetic, task.cutoff)
        count = near.collect(self._arrays[0], task.seeds, rules[4], rules[3], clean)
        found = clean.nodes[:count].copy(), clean.found[:count].copy(), clean.above[:count].copy()
        near.give_back(task.edges, clean)
        return found

    def close(self) -> None:
        if isinstance(self._stage, _Stepping):
            self._stage.close()


class _Stepping:
    def __init__(self, task: Task, arrays: _Arrays) -> None:
        edges, arithmetic = task.edges, task.arithmetic
        useful = min(edges.count, max(4 * edges.num_nodes, edges.count // 8)) // EDGES_PER_THREAD
        self._parts = max(1, min(task.threads, useful, team.MAX_THREADS))
        self._space, self._owner = take_workspace(edges, arithmetic.dtype, self._parts), edges
        self._arrays, self._plan, self._edges = arrays, self._space.plan[0], edges.count
        width = first_width(edges, arrays[0])
        self._rounds, self._negative, self._work = not width, edges.lightest < 0, 0
        stepping.begin(
            self._space,
            task.seeds,
            arrays[1],
            width,
            window(arithmetic, task.cutoff),
            arithmetic.upward,
        )

    def advance(self, budget: int) -> tuple[Status, int, int]:
        """Returns the rounds and the work so far too."""
        plan = self._plan
        # Stop where `successor_passes` has something to decide.
        marks = (self._edges // 64, self._edges // 8, self._allowance()) if self._negative else ()
        plan["stop_at"] = min([self._work + budget, *(mark for mark in marks if mark > self._work)])
        while True:
            if self._parts == 1 or plan["active"] == 1:
                stepping.run(team.ALONE, 0, self._space, *self._arrays, 1)
            else:
                team.run_phases(stepping.run, self._parts, self._space, *self._arrays, self._parts)
            outcome = int(plan["outcome"])
            if outcome == stepping.WIDE:
                plan["active"] = self._parts
            elif outcome == stepping.THIN:
                self._disband()
            else:
                self._work = int(plan["work"])
                status = Status.SETTLED if outcome == stepping.SETTLED else Status.RUNNING
                return status, int(plan["rounds"]), self._work

    def _allowance(self) -> int:
        if not self._rounds:
            return int(ORDERED_PASSES * self._edges)
        passes = ROUND_PASSES * math.log2(8 + int(self._plan["depth"]))
        return min(int(passes * self._edges), _MOST_PASSES * self._edges + _CHEAP_WORK)

    def successor_passes(self) -> int | None:
        """If disassembly should take over, the passes that it may take without components."""
        plan, work = self._plan, self._work
        if not self._negative:
            return None
        if work >= self._allowance():
            return 0 if self._rounds else DISASSEMBLY_PASSES
        if self._rounds:
            deep = plan["depth"] > _SHALLOW and work < self._edges // 4
        else:
            deep = 4 * _SHALLOW < plan["batches"] > work // _THIN_BATCH
        return DISASSEMBLY_PASSES if deep or plan["outcome"] == stepping.DEEP else None

    def _disband(self) -> None:
        if self._plan["active"] > 1:
            stepping.disband(self._space, *self._arrays[1:])

    def waiting(self) -> np.ndarray:
        self._disband()
        nodes = np.empty(len(self._arrays[1]), np.int32)
        return nodes[: stepping.waiting(self._space, self._arrays[1], nodes)]

    def horizon(self) -> Any:
        self._disband()
        return stepping.horizon(self._space)

    def close(self) -> None:
        give_back(self._owner, self._space)


class _Disassembly:
    _STATUS = (Status.RUNNING, Status.SETTLED, Status.LOOPED)
    _provisional = False  # the order ignores some edges, so its end is not the solve's

    def __init__(
        self, task: Task, arrays: _Arrays, seeds: np.ndarray, passes: int, rounds: int, work: int
    ) -> None:
        self._edges = edges = task.edges
        self._tree = np.zeros(edges.num_nodes + 1, disassembly.NODE)
        self._state = np.zeros(disassembly.STATE_SIZE, np.int64)
        queue = np.empty(1 << edges.num_nodes.bit_length(), np.uint32)
        self._arrays = (*arrays, self._tree, queue, self._state)
        self._rules = (window(task.arithmetic), task.arithmetic.upward)
        self._seeds, self._ranked = seeds, _NO_COMPONENTS
        self._before, self._work = (rounds, work), 0
        self._allowance = passes * max(edges.count, SMALL)

    def _reorder(self) -> None:
        """By strong components, and in turn with that, one pass that follows the negative edges."""
        self._provisional = downhill = self._ranked is not _NO_COMPONENTS and not self._provisional
        find = partial(components.topological_order, self._arrays[0], downhill)
        self._ranked = self._edges.learned.keep(_DOWNHILL if downhill else _COMPONENTS, find)
        self._allowance = 2 * self._work + DISASSEMBLY_PASSES * max(self._edges.count, SMALL)
        disassembly.requeue(self._tree, self._state)

    def advance(self, budget: int) -> tuple[Status, int, int]:
        if self._work >= self._allowance:
            self._reorder()
        budget = max(1, min(budget, self._allowance - self._work))
        outcome = disassembly.run(*self._arrays, self._seeds, *self._ranked, *self._rules, budget)
        self._seeds, self._work = _NO_SEEDS, self._state.item(disassembly.RELAXATIONS)
        if self._provisional and outcome == disassembly.SETTLED:
            outcome, self._allowance = disassembly.SPENT, 0
        rounds = self._before[0] + self._state.item(disassembly.ROUNDS)
        return self._STATUS[outcome], rounds, self._before[1] + self._work
