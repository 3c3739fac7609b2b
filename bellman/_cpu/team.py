"""Plain threads for `nogil` kernels, and the protocol by which they share phases of work.

Numba's own thread pools either kill forked children or abort on concurrent calls. Here the caller
always works too and never depends on a helper turning up, so busy cores, more threads than cores
and many callers at once cost time but cannot deadlock.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from .intrinsics import atomic_add, atomic_load, atomic_swap, compare_and_swap, yield_core
from .jit import inlined

MAX_THREADS = 128
LINE = 16  # int64 words that keep two counters off each other's pair of cache lines
_PHASE, _FINISHED, _CLAIMS = 0, LINE, 2 * LINE
_SPINS = 4000  # a few microseconds


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="bellman")


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def _recruit(count: int, work: Callable[[int], Any]) -> list[Future[Any]]:
    helpers = []
    try:
        for member in range(1, count):
            helpers.append(_pool.submit(work, member))
    except RuntimeError:  # no more threads to be had, or the interpreter is shutting down
        pass
    return helpers


def share(work: Callable[[int], Any], count: int, threads: int) -> None:
    """Call `work(0)` to `work(count - 1)` on up to `threads` threads, and wait for them."""
    if min(count, threads) <= 1:
        for item in range(count):
            work(item)
        return
    tickets = itertools.count()
    abandoned = False

    def member(_: int) -> None:
        while not abandoned and (item := next(tickets)) < count:
            work(item)

    helpers = _recruit(min(count, threads), member)
    try:
        member(0)
    finally:
        abandoned = True
        for future in helpers:
            if not future.cancel():
                future.result()


def split(size: int, parts: int, part: int) -> slice:
    return slice(size * part // parts, size * (part + 1) // parts)


def run_phases(member: Any, parts: int, *args: Any) -> None:
    """Run the kernel `member(control, me, *args)` on `parts` threads until it ends its phases.

    A phase has one piece of work for each part. A member claims its own part first and then any
    that nobody has claimed; whoever finishes the last one plans and opens the next phase.
    """
    # A fresh control block turns away any helper that arrives after the end.
    control = np.zeros(_CLAIMS + parts * LINE, np.int64)
    helpers = _recruit(parts, lambda me: member(control, me, *args))
    member(control, 0, *args)
    for future in helpers:
        future.cancel()


@inlined
def pause(spins: int) -> int:
    """One turn of a waiting loop."""
    if spins > _SPINS:
        yield_core()
    return spins + 1


@inlined
def next_phase(control: np.ndarray, previous: int) -> int:
    """Wait for a phase other than `previous`. Below -1 means that there are no more."""
    spins = 0
    while True:
        phase = atomic_load(control, _PHASE)
        if phase != previous:
            return phase
        spins = pause(spins)


@inlined
def claim(control: np.ndarray, phase: int, part: int) -> bool:
    at = _CLAIMS + part * LINE
    return atomic_load(control, at) == phase and compare_and_swap(control, at, phase, phase + 1)


@inlined
def finish(control: np.ndarray, phase: int, parts: int) -> bool:
    """Report a part done; true for the member that must now call `open_phase`."""
    return atomic_add(control, _FINISHED, 1) == (phase + 1) * parts - 1


@inlined
def open_phase(control: np.ndarray, finished: int, more: bool) -> None:
    atomic_swap(control, _PHASE, finished + 1 if more else -2)
