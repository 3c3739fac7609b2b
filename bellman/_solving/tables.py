"""What a batch asks, and the tables that answer it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from bellman._core.errors import Cycle
from bellman._core.model import Model
from bellman._engines.table import Choice
from bellman._solving.driver import Stats

Trees = dict[str, np.ndarray]


class Batch(NamedTuple):
    model: Model
    sources: np.ndarray  # int32, a row for each query; -1 is none
    weights: Any = None  # floats in place of the model's: one row, or one for each query
    cutoff: Any = None  # in the stored unit
    targets: np.ndarray | None = None  # the nodes to give columns for, if not all
    mark: bool = False
    anywhere: bool = False  # refuse even a negative cycle that no source reaches
    canonical: bool = False
    exact: bool = False  # floats as a single solve gives them, so no shift by potentials
    nearest: bool = False  # see `Query`
    dtype: Any = np.float64  # of the distances
    wanted: Sequence[str] = ()  # of predecessors, edges and origins


class Account(NamedTuple):
    """The work so far. Most callers never add it up."""

    choice: Choice
    drivers: list[Stats]
    kernels: list[tuple[int, float]]  # relaxations and seconds

    def stats(self) -> Stats:
        total = Stats(self.choice.backend, self.choice.method, threads=self.choice.threads)
        for stats in self.drivers:
            total.include(stats)
        total.relaxations += sum(work for work, _ in self.kernels)
        total.seconds["solve"] += sum(seconds for _, seconds in self.kernels)
        self.drivers[:], self.kernels[:] = [total], []
        return total


class Tables(NamedTuple):
    """A row for each of `sources`, and a column for each node or target."""

    sources: np.ndarray
    distances: np.ndarray
    trees: Trees  # those that were wanted
    cycle: Cycle | None
    account: Account


@contextmanager
def naming(sample: int | None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if sample is not None:
            error.args = (f"sample {sample}: {error}",)
        raise
