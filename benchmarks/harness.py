"""Timing: each solver in a process of its own, one at a time, and every answer checked."""

from __future__ import annotations

import contextlib
import importlib.metadata
import multiprocessing
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import bellman

from . import graphs
from .graphs import Arrays
from .solvers import Solve

Record = dict[str, Any]
_PACKAGES = "numpy numba jax torch triton polars scipy igraph rustworkx networkit edsger".split()


def machine() -> Record:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = {"python": platform.python_version(), "bellman": bellman.__version__}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    processor = named[1] if named else platform.processor()
    return {
        "date": str(date.today()),
        "processor": processor,
        "cores": os.cpu_count(),
        "versions": versions,
    }


def summary(seconds: list[float]) -> Record:
    low, median, high = np.quantile(seconds, [0.25, 0.5, 0.75]).tolist()
    return {"median": median, "spread": (high - low) / median, "runs": len(seconds)}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = perf_counter()
    answer = work()
    return perf_counter() - began, answer


def in_turn(runs: int, check: Callable[[Record], None], **works: Callable[[], Any]) -> Record:
    """Time the works in turn, after a warm-up, so that a drifting machine treats them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(runs + 1):
        answers = {}
        for name, work in works.items():
            took, answers[name] = timed(work)
            seconds[name].append(took)
        check(answers)
    return {name: summary(times[1:]) for name, times in seconds.items() if runs}


def memory(field: str) -> int:
    """This process's VmRSS or VmHWM in bytes, or 0 where the system does not say."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 if found else 0


def reset_peak() -> int:
    with contextlib.suppress(OSError):
        import ctypes

        ctypes.CDLL("libc.so.6").malloc_trim(0)  # or freed memory would hide new use
        Path("/proc/self/clear_refs").write_text("5")
    return memory("VmRSS")


class Worker:
    """A generator that runs in a forked process, a step at a time, each within a time limit."""

    def __init__(self, steps: Callable[[], Iterator[Any]]) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=self._serve, args=(steps, theirs))
        self._process.start()
        theirs.close()
        self.failure: str | None = None

    @staticmethod
    def _serve(steps: Callable[[], Iterator[Any]], pipe: Any) -> None:
        running = steps()
        while pipe.recv():
            try:
                pipe.send((next(running), None))
            except ImportError as error:
                pipe.send((None, f"missing: {error.name}"))
            except Exception as error:
                pipe.send((None, f"failed: {type(error).__name__}: {error}"[:200]))

    def step(self, limit: float) -> Any:
        if self.failure:
            return None
        try:
            self._pipe.send(True)
            answer, self.failure = (
                self._pipe.recv() if self._pipe.poll(limit) else (None, f"over {limit:g} s")
            )
        except (EOFError, OSError):
            self._process.join()
            answer, self.failure = None, f"crashed with status {self._process.exitcode}"
        if self.failure:
            self.close()
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.join()


def isolated(work: Callable[[], Record], limit: float = 900) -> Record:
    """Run in a child, so that JAX and torch never start threads in the process that forks."""
    worker = Worker(lambda: (work() for _ in range(1)))
    record = worker.step(limit)
    worker.close()
    return {"failure": worker.failure} if worker.failure else record


def _steps(
    prepare: Callable[[Arrays], Solve], graph: Arrays, sources: list[int], again: bool
) -> Iterator[Any]:
    """For each source: prepare if `again` or not yet done, solve, and repeat; then the answers."""
    warm = graphs.random(60_000, 600_000, 9) if again else graphs.random(100, 400, 9)
    warm = graphs.shifted(warm) if graph.weights.min() < 0 else warm
    prepare(warm._replace(weights=warm.weights.astype(graph.weights.dtype)))(int(warm.tails[0]))
    if again:
        prepare(graph)(sources[0])  # compile whatever this graph needs
    base, solve, peak = reset_peak(), None, None
    yield None
    for source in sources:
        times: Record = {"prepare": [], "first": [], "repeat": []}
        answers = []
        for _ in range(3 if len(graph.tails) < 10**6 else 1):
            if again or solve is None:
                solve = None
                took, solve = timed(lambda: prepare(graph))
                times["prepare"].append(took)
                kinds = ["first", "repeat"]
            else:
                kinds = ["repeat"]
            for kind in kinds:
                took, answer = timed(lambda: solve(source))  # type: ignore[misc]  # noqa: B023
                times[kind].append(took)
                answers.append(answer)
                peak = memory("VmHWM") - base if peak is None else peak
                if took > 3 and not again:
                    break
        yield times, peak
        yield [answer() for answer in answers]


def race(
    graph: Arrays,
    solvers: Mapping[str, Callable[[Arrays], Solve]],
    sources: list[int],
    limit: float,
) -> Record:
    """The solvers take turns on each source. The first is bellman, whose answers carry a proof."""
    records: Record = {name: {"prepare": [], "first": [], "repeat": []} for name in solvers}
    workers = {
        name: Worker(partial(_steps, prepare, graph, sources, name.startswith("bellman")))
        for name, prepare in solvers.items()
    }
    for worker in workers.values():
        worker.step(600)
    slow = set()
    for _ in sources:
        expected = None
        for name, worker in workers.items():
            if (
                name in slow
                or (measured := worker.step(600 if name.startswith("bellman") else limit)) is None
            ):
                continue
            for distances in worker.step(600) or ():
                expected = distances if expected is None else expected
                if not np.allclose(distances, expected, rtol=1e-12, atol=0):
                    worker.failure = "wrong answer"
            for kind, seconds in measured[0].items():
                records[name][kind] += seconds
            records[name]["peak"] = measured[1]
            if (
                not name.startswith("bellman")
                and min(measured[0]["first"] + measured[0]["repeat"]) > 3
            ):
                slow.add(name)  # one source says enough
    for name, worker in workers.items():
        worker.close()
        found = records[name]
        if worker.failure:
            records[name] = {"failure": worker.failure}
            print(f"  {name}: {worker.failure}", file=sys.stderr)
        else:
            found["repeat"] = found["repeat"] or found["first"]
            found |= {kind: summary(found[kind]) for kind in ("prepare", "first", "repeat")}
    return {"nodes": graph.num_nodes, "edges": len(graph.tails), "solvers": records}
