"""The one loop that every method runs under.

It hands an engine growing budgets of work, and between them decides everything else: whether the
distances are final, whether there is a negative cycle and what it reaches, whether the type was
wide enough. Control comes back to Python every fraction of a second, so Ctrl-C works.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bellman._core.arithmetic import (
    Arithmetic,
    SumsTooLarge,
    arithmetic_for,
    overflowing,
    too_large,
    widen,
)
from bellman._core.edges import Edges
from bellman._core.progress import Progress
from bellman._engines.contract import Engine, Lifts, Status, Step, Task
from bellman._engines.cpu import convert
from bellman._engines.cpu.trees import walks
from bellman._engines.resident import Resident
from bellman._engines.table import Choice
from bellman._solving import potentials, prune

Found = TypeVar("Found")

_TRIP_SECONDS = 0.2
_FIRST_LIMITED_BUDGET = 1 << 12
FIRST_CHECK = 4  # passes over the edges before the first search for a cycle


@dataclass
class Stats:
    """What a solve did. `seconds` has the phases prepare, transfer, solve and check.

    `threads` is the most that it was allowed on the CPU.
    """

    backend: str
    method: str
    device: str = "cpu"
    rounds: int = 0
    relaxations: int = 0
    threads: int = 1
    seconds: dict[str, float] = field(
        default_factory=lambda: {"prepare": 0.0, "transfer": 0.0, "solve": 0.0, "check": 0.0}
    )

    def include(self, other: Stats) -> None:
        self.device = other.device
        self.rounds += other.rounds
        self.relaxations += other.relaxations
        for phase, seconds in other.seconds.items():
            self.seconds[phase] += seconds


class Query(NamedTuple):
    """What to solve, in node indices and stored units."""

    edges: Edges
    sources: np.ndarray
    starts: np.ndarray | None = None
    mark: bool = False
    cutoff: Any = None
    targets: np.ndarray | None = None
    nearest: bool = False  # round floats as NetworkX does, unless a cycle shows: it may be invented


class Outcome(NamedTuple):
    """What came of it. With a cycle and no marking, only the cycle means anything."""

    distances: np.ndarray
    predecessors: np.ndarray
    arithmetic: Arithmetic
    cycle: np.ndarray | None = None  # its nodes, in order
    causes: np.ndarray | None = None  # from each unbounded node, a step back towards a cycle
    limit: Any = None  # distances beyond it were not asked for, and may not be final
    nodes: np.ndarray | None = (
        None  # if few were reached: those that the two arrays are for, by place
    )

    def dense(self, num_nodes: int) -> Outcome:
        if (nodes := self.nodes) is None:
            return self
        distances = np.full(num_nodes, self.arithmetic.unreached, self.arithmetic.dtype)
        predecessors = np.full(num_nodes, -1, np.int32)
        distances[nodes] = self.distances
        predecessors[nodes] = np.where(self.predecessors < 0, -1, nodes[self.predecessors])
        return self._replace(distances=distances, predecessors=predecessors, nodes=None)


class Stayed(NamedTuple):
    """An outcome without a cycle that is still on its device."""

    resident: Resident
    limit: Any
    cycle: None = None

    def outcome(self) -> Outcome:
        return Outcome(*self.resident.on_host(), self.resident.arithmetic, limit=self.limit)


def from_everywhere(edges: Edges) -> Query:
    return Query(edges, np.arange(edges.num_nodes, dtype=np.int32))


def find_lifts(edges: Edges, choice: Choice) -> None:
    def solve() -> tuple[np.ndarray, np.ndarray] | None:
        try:
            outcome = Driver(from_everywhere(edges), choice, False).solve(lifting=False)
        except SumsTooLarge:
            return None
        return outcome[:2] if isinstance(outcome, Outcome) and outcome.cycle is None else None

    potentials.keep(edges, solve)


class Driver:
    def __init__(
        self,
        query: Query,
        choice: Choice,
        progress: bool = True,
        watcher: Callable[[Engine], int] | None = None,
    ) -> None:
        """A `watcher` sees the engine before each trip, and returns the most work for it."""
        self.query, self.choice, self._watcher = query, choice, watcher
        self.stats = Stats(choice.backend, choice.method, threads=choice.threads)
        self._progress = Progress("solving", query.edges.num_nodes, " nodes", progress)
        self._prunes = (
            query.edges.count >= prune.LEAST_EDGES
            and choice.method == "frontier"
            and choice.backend != "triton"  # its graphs need not be on the host
            and query.starts is None  # they could make floats round by more than was allowed for
        )
        self._liftable = (
            query.edges.lightest < 0 and choice[:2] == ("cpu", "frontier") and not watcher
        )
        self._lifts: Lifts | None = None
        self._limited = False  # it may stop early
        self._risky = True  # it may meet a negative cycle
        self._clock = perf_counter()

    def solve(self, lifting: bool = True) -> Outcome | Stayed:
        if lifting and self._liftable and potentials.due(self.query.edges):
            find_lifts(self.query.edges, self.choice)
            self._charge("prepare")
        if self.query.nearest and self.query.edges.lightest < 0:
            trial = self._widening(lambda rules: self._solve(rules._replace(upward=False), False))
            if trial.cycle is None:
                return trial
        return self._widening(lambda arithmetic: self._solve(arithmetic, self.query.mark))

    def solve_hops(self, hops: int, record: Callable[[int, Step], None]) -> Outcome:
        """Run synchronous rounds one by one, calling `record(round, step)`."""
        self._prunes = False  # a heavy edge may save hops
        return self._widening(lambda arithmetic: self._solve_hops(arithmetic, hops, record))

    def _widening(self, attempt: Callable[[Arithmetic], Found | int]) -> Found:
        """Try 32 bits, then 64. An attempt that fails returns the edge that left the window."""
        edges, starts = self.query.edges, self.query.starts
        self._offset = 0 if starts is None else np.abs(starts).max().item()
        with self._progress:
            while True:
                arithmetic = arithmetic_for(edges, self._offset)
                outcome = attempt(arithmetic)
                if not isinstance(outcome, int):
                    return outcome
                if arithmetic.dtype != np.int32:
                    raise too_large(edges, outcome)
                widen(edges)

    def _solve(self, arithmetic: Arithmetic, mark: bool) -> Outcome | Stayed | int:
        query, edges = self.query, self.query.edges
        cycle = causes = None
        self._lifts = potentials.lifts(edges, arithmetic) if self._liftable else None
        if self._lifts and arithmetic.dtype.kind == "f" and not arithmetic.upward:
            self._lifts = self._lifts._replace(exact=False)  # rounding down can invent a cycle
        self._limited = not query.cutoff is query.targets is None and self._may_stop(arithmetic)
        self._risky = edges.lightest < 0 and not self._safe(arithmetic)
        check_at = FIRST_CHECK * edges.count + edges.num_nodes if self._risky else 2**62
        while True:
            engine = self._start(arithmetic, causes)
            settled, loops, check_at = self._converge(engine, arithmetic, mark, check_at)
            if causes is None and not len(loops) and (resident := engine.resident()):
                if arithmetic.proven or self._inside(resident.extremes(), arithmetic):
                    self._close(engine)
                    return Stayed(resident, self._limit_of(engine))
            # The targets' distances must be read before the engine clears them.
            limit = self._limit_of(engine) if self._limited else None
            if (
                self._limited
                and not len(loops)
                and causes is None
                and (few := engine.few_reached())
            ):
                self._close(engine)
                outcome = Outcome(few[1], few[2], arithmetic, limit=limit, nodes=few[0])
                if arithmetic.proven or not settled or self._inside(few[1], arithmetic):
                    return outcome
                distances, predecessors = outcome.dense(edges.num_nodes)[:2]
            else:
                distances, predecessors = self._finish(engine)
            if len(loops):
                cycle = walks.lead_to(predecessors, int(loops[0])) if cycle is None else cycle
                if not mark:
                    self._charge("check")
                    return Outcome(distances, predecessors, arithmetic, cycle)
                causes = np.full(edges.num_nodes, -1, np.int32) if causes is None else causes
                walks.copy_loops(loops, predecessors, causes)
                walks.spread(edges, arithmetic.dtype, causes)
                if (causes[query.sources] >= 0).all():
                    settled = True
                    distances.fill(arithmetic.unreached)
                    predecessors.fill(-1)
                distances[causes >= 0] = arithmetic.unbounded
                predecessors[causes >= 0] = -1
                if not settled:
                    # Start again with what is known to be unbounded out of the way. The checks
                    # keep doubling, so all the restarts together cost about as much as the last.
                    self._charge("check")
                    continue
            edge = self._overflow(distances, arithmetic) if settled else None
            limit = self._limit(distances)
            if self._liftable and cycle is None:
                potentials.note_solve(edges)
            if self._prunes and settled and cycle is None and prune.undecided(edges):
                if engine.relaxations > edges.count // 2:
                    prune.learn(edges, arithmetic, distances)
            self._charge("check")
            if edge is not None:
                return edge
            return Outcome(distances, predecessors, arithmetic, cycle, causes, limit)

    def _may_stop(self, arithmetic: Arithmetic) -> bool:
        """With negative edges a far node can lead back inside the limit, by as much as its lift."""
        if self.query.edges.lightest >= 0:
            return True
        return self._safe(arithmetic) and (arithmetic.dtype.kind != "f" or arithmetic.proven)

    def _safe(self, arithmetic: Arithmetic) -> bool:
        """Whether the lifts prove that no predecessors loop, and no distance sinks out of the window."""
        lifts = self._lifts
        return (
            lifts is not None and lifts.exact and arithmetic.floor <= -lifts.greatest - self._offset
        )

    def _converge(
        self, engine: Engine, arithmetic: Arithmetic, mark: bool, check_at: int
    ) -> tuple[bool, Any, int]:
        """Advance until the engine settles, cycles show, or the limit is passed."""
        limited = self._limited
        budget = min(engine.first_budget, _FIRST_LIMITED_BUDGET if limited else 2**62)
        looped = False
        while True:
            allowed = min(budget, check_at - engine.work)
            if self._watcher:
                allowed = min(allowed, self._watcher(engine))
            status = engine.advance(allowed)
            seconds = self._charge("solve")
            settled = status is Status.SETTLED
            looped |= status is Status.LOOPED
            if settled:
                # A cycle can also come to rest: frozen, sunk below the window, or rounded away.
                due = looped or (self._risky and self._may_rest(engine, arithmetic))
            else:
                due = engine.work >= check_at or (looped and not mark)
            if due:
                check_at = 2 * max(check_at, engine.work)
                resident = engine.resident()
                loops = (
                    ()
                    if resident and not resident.has_loop()
                    else walks.loops(engine.predecessors())
                )
                self._charge("check")
                if len(loops):
                    return settled, loops, check_at
            if settled or (limited and self._past_limit(engine)):
                return settled, (), check_at
            if seconds > _TRIP_SECONDS:
                budget = max(budget // 2, 1)
            elif seconds < _TRIP_SECONDS / 2 and allowed == budget:
                budget = min(2 * budget, 1 << 30)
            self._report(engine, arithmetic)

    def _solve_hops(
        self, arithmetic: Arithmetic, hops: int, record: Callable[[int, Step], None]
    ) -> Outcome | int:
        engine = self._start(arithmetic, None)
        before = None if engine.lists_steps else engine.distances().copy()
        for number in range(hops):
            status = engine.advance(1)
            if before is None:
                step = engine.step
            else:
                step = self._step_between(before, before := engine.distances().copy(), arithmetic)
            self._charge("solve")
            if step.overflowed >= 0:
                return step.overflowed
            record(number, step)
            self._charge("check")
            if status is Status.SETTLED:
                break
            self._report(engine, arithmetic)
        distances, predecessors = self._finish(engine)
        return Outcome(distances, predecessors, arithmetic, limit=self._limit(distances))

    def _step_between(self, before: np.ndarray, after: np.ndarray, arithmetic: Arithmetic) -> Step:
        edges, chosen = self.query.edges, np.full(len(after), -1, np.int32)
        overflowed = self._overflow(after, arithmetic._replace(proven=False), before)
        arrays = (edges.tails, edges.heads, edges.weights, before, after)
        walks.round_edges(*arrays, arithmetic.finite(before), arithmetic.upward, chosen)
        nodes = np.flatnonzero(chosen >= 0).astype(np.int32)
        return Step(nodes, chosen[nodes], after[nodes], -1 if overflowed is None else overflowed)

    def _start(self, arithmetic: Arithmetic, causes: np.ndarray | None) -> Engine:
        query, choice = self.query, self.choice
        seeds = query.sources
        starts = np.zeros(len(seeds), arithmetic.dtype)
        if query.starts is not None:
            starts[:] = query.starts
        if causes is not None:
            sound, unbounded = causes[seeds] < 0, np.flatnonzero(causes >= 0).astype(np.int32)
            seeds = np.concatenate([seeds[sound], unbounded])
            starts = np.append(
                starts[sound], np.full_like(unbounded, arithmetic.unbounded, starts.dtype)
            )
        edges = query.edges
        if self._prunes:
            edges = prune.useful(edges, arithmetic, choice.threads)
        task = Task(
            edges,
            arithmetic,
            seeds,
            starts,
            choice.method,
            choice.threads,
            choice.options,
            self._limited,
            potentials.reach(query.cutoff, self._lifts) if self._limited else None,
            self._lifts,
        )
        engine = choice.engine(task)
        self._charge("prepare")
        self.stats.seconds["prepare"] -= engine.upload_seconds
        self.stats.seconds["transfer"] += engine.upload_seconds
        return engine

    def _finish(self, engine: Engine) -> tuple[np.ndarray, np.ndarray]:
        answer = engine.distances(), engine.predecessors()
        self._close(engine)
        return answer

    def _close(self, engine: Engine) -> None:
        self._charge("transfer")
        engine.close()
        self.stats.device = engine.device
        self.stats.rounds += engine.rounds
        self.stats.relaxations += engine.relaxations

    def _charge(self, phase: str) -> float:
        """Book the time since the last call."""
        now = perf_counter()
        seconds, self._clock = now - self._clock, now
        self.stats.seconds[phase] += seconds
        return seconds

    def _report(self, engine: Engine, arithmetic: Arithmetic) -> None:
        self._progress.show(
            lambda: int(np.count_nonzero(engine.distances() != arithmetic.unreached)),
            f"round {engine.rounds:,}, {engine.relaxations:,} relaxations",
        )

    def _may_rest(self, engine: Engine, arithmetic: Arithmetic) -> bool:
        if arithmetic.dtype.kind == "f":
            return True
        deepest = engine.relaxations * self.query.edges.lightest - self._offset
        if deepest >= arithmetic.floor:
            return False
        resident = engine.resident()
        return bool(
            (resident.extremes() if resident else engine.distances()).min() < arithmetic.floor
        )

    def _limit(self, distances: np.ndarray, places: Any = None) -> Any:
        cutoff, targets = self.query.cutoff, self.query.targets
        if targets is None:
            return cutoff
        farthest = distances[targets if places is None else places].max().item()
        return farthest if cutoff is None else min(farthest, cutoff)

    def _limit_of(self, engine: Engine) -> Any:
        if (targets := self.query.targets) is None:
            return self.query.cutoff
        resident = engine.resident()
        return self._limit(
            resident.at(targets) if resident else engine.distances()[targets], slice(None)
        )

    def _past_limit(self, engine: Engine) -> bool:
        horizon = engine.horizon()
        return horizon is not None and horizon > potentials.reach(
            self._limit_of(engine), self._lifts
        )

    def _overflow(
        self, distances: np.ndarray, arithmetic: Arithmetic, tails: np.ndarray | None = None
    ) -> int | None:
        """An edge, from `tails` if those are other distances, whose sum the type did not hold."""
        if arithmetic.proven:
            return None
        tails = distances if tails is None else tails
        if self._inside(tails, arithmetic):
            return None
        return overflowing(self.query.edges, arithmetic, tails, distances)

    def _inside(self, distances: np.ndarray, arithmetic: Arithmetic) -> bool:
        if arithmetic.dtype.kind != "i":
            return False
        infinities = map(arithmetic.dtype.type, (arithmetic.unreached, arithmetic.unbounded))
        least, greatest = convert.extremes(distances, *infinities)
        return arithmetic.floor <= least and greatest < arithmetic.ceiling
