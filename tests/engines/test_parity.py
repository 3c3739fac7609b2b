"""Every backend and method against the same answers."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import DTYPES, build, exact, random_edges, solved, textbook, triples

import bellman
from benchmarks import graphs

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_cases_that_other_libraries_got_wrong(case, how):
    tails, heads, weights = ([edge[i] for edge in case["edges"]] for i in range(3))
    weights = np.array([math.inf if w == "inf" else w for w in weights], case["dtype"])
    graph = build(case["num_nodes"], tails, heads, weights)
    expected = [float(d) if isinstance(d, str) else d for d in case["distances"]]
    result = solved(graph, case["source"], **how)
    floats = case["dtype"].startswith("float")
    assert exact(result) == (pytest.approx(expected, rel=1e-12, abs=0) if floats else expected)
    assert (result.stats.backend, result.stats.method) == tuple(how.values())
    if -math.inf in expected:
        with pytest.raises(bellman.NegativeCycleError) as caught:
            bellman.solve(graph, case["source"], **how)
        cycle = caught.value.cycle
        assert cycle.weight == weights[cycle.edges].sum() < 0
        assert [tails[edge] for edge in cycle.edges] == cycle.nodes


def check_random_graphs(how, dtype, count, most=12):
    rng = np.random.default_rng(DTYPES.index(dtype))
    for trial in range(count):
        n, *arrays = random_edges(rng, dtype, ("plain", "shifted", "cyclic")[trial % 3], most)
        result = solved(build(n, *arrays), 0, **how)
        assert exact(result) == textbook(n, triples(*arrays), {0: 0})
        assert (result.negative_cycle is not None) == (-math.inf in exact(result))


@pytest.mark.parametrize("dtype", DTYPES)
def test_textbook(how, dtype):
    check_random_graphs(how, dtype, 9 if how["backend"] == "triton" else 90)


@pytest.mark.parametrize("dtype", DTYPES)
def test_textbook_through_buckets(eager_teams, dtype):
    check_random_graphs({"threads": 3}, dtype, 150, most=24)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("negative", [False, True])
def test_rounded_floats_agree_bit_for_bit(how, dtype, negative):
    """The weights span enough magnitudes for sums to swallow improvements."""
    rng = np.random.default_rng(5)
    for _ in range(2 if how["backend"] == "triton" else 30):
        tails, heads = rng.integers(0, 20, (2, 70))
        weights = rng.random(70) * 10.0 ** rng.integers(-12, 7, 70)
        if negative:
            # Large steps up, and their exact opposites back down: cycles of weight zero.
            steps = (rng.random(10) * 1e3).astype(dtype)
            tails = np.concatenate([tails, np.arange(10), np.arange(20, 30)])
            heads = np.concatenate([heads, np.arange(20, 30), np.arange(10)])
            weights = np.concatenate([weights, steps, -steps])
        graph = build(30, tails, heads, weights.astype(dtype))
        result = solved(graph, 0, **how)
        assert result.negative_cycle is None
        assert result.distances.dtype == dtype
        assert result.distances.tobytes() == bellman.solve(graph, 0).distances.tobytes()


@pytest.mark.parametrize("size", [255, 256, 257])
def test_sizes_round_a_block(how, size, monkeypatch):
    """256 is a Triton block on a GPU, a batch on the CPU, and the least padded shape in JAX."""
    if how["backend"] == "triton":
        monkeypatch.setattr("bellman._engines.triton.device.INTERPRETER_BLOCK", 256)
    heads = np.append(np.arange(1, size), size - 1)
    tails = np.where(heads > 200, heads // 100, 0)
    weights = np.arange(size) % 7 - 3
    result = solved(build(size, tails, heads, weights), 0, **how)
    assert exact(result) == textbook(size, triples(tails, heads, weights), {0: 0})


@pytest.mark.parametrize("change", [lambda graph: graph, graphs.shifted, graphs.heavy_tailed])
def test_graphs_of_many_slices(how, change):
    arrays = change(graphs.rmat(6 if how["backend"] == "triton" else 12))
    graph, source = build(*arrays), graphs.sources(arrays, 1)[0]
    expected = solved(graph, source, backend="cpu", method="basic").distances
    assert np.array_equal(solved(graph, source, **how).distances, expected)


def test_sums_past_32_bits_widen(how):
    """Small enough weights for 32 bits to be tried, on a path too long for them."""
    if how["backend"] == "triton":
        graph = build(3, [0, 1], [1, 2], [2**31 - 1] * 2)
        assert solved(graph, 0, **how).distance_to(2) == 2**32 - 2
        return
    for weight in (2**22, -(2**22)):
        graph = build(600, np.arange(599), np.arange(1, 600), np.full(599, weight))
        assert solved(graph, 0, **how).distance_to(599) == 599 * weight


@pytest.mark.parametrize("weight", [-(2**61), -(2**22), -1e37])
def test_values_sink_without_wrapping(how, weight):
    weights = np.array([1, weight, weight, 1, 5], np.float32 if weight == -1e37 else np.int64)
    graph = build(5, [0, 1, 2, 2, 0], [1, 2, 1, 3, 4], weights)
    assert exact(solved(graph, 0, **how)) == [0, -math.inf, -math.inf, -math.inf, 5]


@pytest.mark.parametrize("weight", [2**62, -(2**62), 1.5e308])
def test_sums_too_large_are_refused(how, weight):
    graph = build(4, [0, 1, 2], [1, 2, 3], [weight] * 3)
    with pytest.raises(bellman.InputError, match=r"edge \d.*too large"):
        bellman.solve(graph, 0, **how)


def test_the_largest_sums_that_fit_are_answered(how):
    graph = build(3, [0, 1], [1, 2], [2**62, 2**62 - 2])
    assert solved(graph, 0, **how).distance_to(2) == 2**63 - 2


def test_a_cycle_is_found_long_before_n_rounds(how):
    n = 3000
    graph = build(n, [0, 1, *range(2, n - 1)], [1, 0, *range(3, n)], [1, -2, *[1] * (n - 3)])
    result = solved(graph, 0, **how)
    assert result.negative_cycle.nodes == [0, 1]
    assert result.stats.rounds < n / 10


def test_all_rounds(backend):
    graph = build(9, [0], [1], [1])
    assert solved(graph, 0, backend=backend, method="basic").stats.rounds == 2
    options = {"all_rounds": True}
    assert solved(graph, 0, backend=backend, method="basic", options=options).stats.rounds == 8


@pytest.mark.parametrize("schedule", ["static", "dynamic", "guided"])
@pytest.mark.parametrize("method", ["basic", "two_flag", "node", "private", "critical"])
def test_schedules(method, schedule):
    arrays = graphs.shifted(graphs.random(2000, 9000, 5))
    graph = build(*arrays)
    expected = bellman.solve(graph, 0).distances
    copies = [{"copy": "element"}, {"copy": "block"}] if method == "private" else [{}, {}]
    for extra, chunk in zip(copies, (1, 100), strict=True):
        options = {"schedule": schedule, "chunk": chunk, **extra}
        result = solved(graph, 0, method=method, threads=3, options=options)
        assert np.array_equal(result.distances, expected)
