"""Integer weights with the lifts added in, as Johnson has them: a solve then never reads a lift.

Integers are exact, so this changes no answer. Floats would round otherwise, and are never reduced.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bellman._core.learned import LAYOUT, Slot
from bellman._engines.contract import Lifts, Task
from bellman._engines.cpu import csr
from bellman._engines.cpu.machine import memory
from bellman._engines.cpu.machine.instructions import int64, uint64
from bellman._engines.cpu.machine.jit import kernel

_REDUCED: Slot[csr.Csr] = Slot(LAYOUT)


def lifts_for(task: Task) -> Lifts | None:
    """The task's lifts, if its weights can be reduced by them with most of the window left."""
    lifts, arithmetic = task.lifts, task.arithmetic
    if lifts is None or task.limited or arithmetic.dtype.kind == "f":
        return None
    farthest = max(-int(task.starts.min()), int(task.starts.max()), task.edges.heaviest)
    return lifts if lifts.greatest + farthest < arithmetic.unreached // 4 else None


@kernel
def _reduce(graph: csr.Csr, lifts: np.ndarray, arcs: np.ndarray) -> None:
    for tail in range(len(lifts)):
        for edge in range(uint64(graph.offsets[tail]), uint64(graph.offsets[tail + 1])):
            head, weight = graph.arcs[edge].head, graph.arcs[edge].weight
            arcs[edge].head, arcs[edge].weight = head, weight + lifts[head] - lifts[tail]


def layout(task: Task, graph: csr.Csr, lifts: Lifts) -> csr.Csr:
    def build() -> csr.Csr:
        arcs = memory.empty(len(graph.arcs), graph.arcs.dtype)
        _reduce(graph, lifts.values, arcs)
        return csr.Csr(graph.offsets, arcs)

    return task.edges.learned.keep(_REDUCED, build, task.arithmetic.dtype)


@kernel
def restore(keys: np.ndarray, lifts: np.ndarray, unreached: Any, ceiling: int) -> bool:
    """Turn keys into distances. False if any was too great to be passed on."""
    stuck = False
    for node in range(len(keys)):
        key = keys[node]
        stuck |= (key != unreached) & (int64(key) >= ceiling)
        keys[node] = key if key == unreached else key - lifts[node]
    return not stuck
