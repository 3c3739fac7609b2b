"""`verify` must reject wrong answers, whether the public arrays or the solver's own are wrong."""

import numpy as np
import pytest
from helpers import build

import bellman
from bellman import Cycle, VerificationError

# 1 and 2 form a zero cycle, 3 and 4 a negative one that reaches 5; nothing reaches 6 or its loop.
GRAPH = build(
    8, [0, 1, 2, 0, 3, 4, 4, 6, 0], [1, 2, 1, 3, 4, 3, 5, 6, 7], [1, 0, 0, 1, 1, -2, 1, -1, 9]
)
TOP, BOTTOM = np.iinfo(np.int32).max, np.iinfo(np.int32).min


@pytest.fixture
def result():
    return bellman.solve(GRAPH, 0, on_negative_cycle="mark")


def refused(result, why):
    with pytest.raises(VerificationError, match=why):
        bellman.verify(GRAPH, result)


@pytest.mark.parametrize("value", [8, 10, np.inf, -np.inf, np.nan])
def test_a_changed_distance(result, value):
    result.distances[7] = value
    refused(result, "node 7")


@pytest.mark.parametrize(
    ("node", "value", "why"),
    [
        (7, 10, "shorter way"),
        (7, 8, "does not give its distance"),
        (7, TOP, "shorter way"),
        (0, 1, "it is a source"),
        (5, 3, "shorter way"),
        (6, 3, "shorter way"),
        (6, BOTTOM, "no source reaches it"),
    ],
)
def test_a_solver_that_was_wrong(result, node, value, why):
    result._answer.outcome.distances[node] = value
    refused(result, why)


def test_minus_infinity_without_a_cause(result):
    result._answer.outcome.distances[7], result._answer.outcome.predecessors[7] = BOTTOM, -1
    refused(result, "no negative cycle reaches it")


def test_a_zero_cycle_is_no_cause(result):
    result._answer.outcome.distances[[1, 2]], result._answer.outcome.predecessors[[1, 2]] = (
        BOTTOM,
        -1,
    )
    result._answer.outcome.causes[[1, 2]] = 2, 1
    refused(result, "no negative cycle reaches it")


def test_a_looping_tree(result):
    result.predecessors[1] = result.predecessor_edges[1] = 2
    refused(result, "do not lead back")


def test_an_edge_from_elsewhere(result):
    result.predecessor_edges[2] = 0
    refused(result, "does not come from its predecessor")


@pytest.mark.parametrize(
    ("cycle", "why"),
    [
        (Cycle([1, 2], [1, 2], -1), "weighs 0"),
        (Cycle([3, 4], [5, 4], -1), "do not join"),
        (Cycle([3, 4], [4, 5], -2), "said to weigh -2"),
        (Cycle([3, 4, 3, 4], [4, 5, 4, 5], -2), "once"),
        (Cycle([6], [7], -1), "not at -inf"),
        (None, "no negative cycle is given"),
    ],
)
def test_a_false_cycle(result, cycle, why):
    result.negative_cycle = cycle
    refused(result, why)


def test_another_graphs_answer(result):
    with pytest.raises(VerificationError):
        bellman.verify(GRAPH.with_weights([1, 0, 0, 1, 1, -2, 1, -1, 8]), result)


def test_too_many_hops():
    result = bellman.solve(GRAPH, 0, max_hops=3)
    result._answer.hops = 2
    refused(result, "within 2 hops")
