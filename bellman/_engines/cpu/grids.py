"""The edges of a grid of cells, by tail."""

from __future__ import annotations

import numpy as np

from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.instructions import inlined, int64, uint64
from bellman._engines.cpu.machine.jit import kernel


@inlined
def _stays(step: np.ndarray, layer: int, row: int, shape: np.ndarray) -> bool:
    return 0 <= layer + step[0] < shape[0] and 0 <= row + step[1] < shape[1]


@kernel
def _count(shape: np.ndarray, steps: np.ndarray, offsets: np.ndarray) -> None:
    width, total = shape[2], 0
    for line in range(shape[0] * shape[1]):
        left = straight = right = 0
        for step in steps:
            if _stays(step, line // shape[1], line % shape[1], shape):
                left, straight, right = (
                    left + (step[2] < 0),
                    straight + (step[2] == 0),
                    right + (step[2] > 0),
                )
        for column in range(width):
            offsets[line * width + column] = total
            total += straight + left * (column > 0) + right * (column + 1 < width)
    offsets[len(offsets) - 1] = total


@kernel
def _fill(
    shape: np.ndarray,
    steps: np.ndarray,
    factors: np.ndarray,
    mean: bool,
    costs: np.ndarray,
    offsets: np.ndarray,
    first: int,
    stop: int,
    moves: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
) -> None:
    width = shape[2]
    for line in range(first, stop):
        count = 0
        for index in range(len(steps)):
            step = steps[index]
            if _stays(step, line // shape[1], line % shape[1], shape):
                moves[0, count], moves[1, count] = (
                    (step[0] * shape[1] + step[1]) * width + step[2],
                    index,
                )
                count += 1
        at = uint64(offsets[line * width])
        for column in range(width):
            cell = line * width + column
            own, inner = costs[uint64(cell)], 0 < column < width - 1
            for move in range(count):
                index = uint64(moves[1, move])
                if inner or 0 <= column + steps[index, 2] < width:
                    head = uint64(cell + int64(moves[0, move]))
                    heads[at] = head
                    weights[at] = (own + costs[head] if mean else costs[head]) * factors[index]
                    at += uint64(1)


def edges(
    costs: np.ndarray, steps: np.ndarray, factors: np.ndarray, mean: bool, threads: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Offsets, heads and weights, for three dimensions.

    A step weighs its factor times the cost of the cell that it enters, or if `mean` of both cells.
    """
    shape, offsets = np.array(costs.shape), np.empty(costs.size + 1, np.uint32)
    _count(shape, steps, offsets)
    heads, weights = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], costs.dtype)

    def fill(lines: slice) -> None:
        rules = shape, steps, factors, mean, costs.reshape(-1), offsets
        _fill(*rules, lines.start, lines.stop, np.empty((2, len(steps)), np.int64), heads, weights)

    if costs.size:
        team.in_runs(fill, costs.size // costs.shape[2], costs.shape[2] * len(steps), threads)
    return offsets, heads, weights
