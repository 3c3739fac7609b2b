"""SciPy's and NetworkX's own tests, run from the installed packages against bellman."""

import inspect
import re
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from helpers import python, random_edges
from scipy import sparse
from scipy.sparse import csgraph as theirs

from bellman import csgraph as ours

FUNCTIONS = ("bellman_ford", "dijkstra", "johnson", "shortest_path")
RUN = """
import pytest
plain = ["-q", "-c", "/dev/null", "-p", "no:cacheprovider", "--noconftest"]
status = pytest.main([*plain, "--pyargs", *arguments])
print(len(calls), "calls")
raise SystemExit(status)
"""


def check_suite(setup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = python(setup + RUN)
    assert int(re.search(r"(\d+) passed", output)[1]) >= 25
    assert int(re.search(r"(\d+) calls", output)[1]) >= 100


def test_scipys_suite(tmp_path, monkeypatch):
    setup = f"""
import scipy.sparse.csgraph as theirs, bellman.csgraph as ours
calls, arguments = [], ["scipy.sparse.csgraph.tests.test_shortest_path"]
for name in {FUNCTIONS}:
    setattr(theirs, name, lambda *a, _f=getattr(ours, name), **k: calls.append(1) or _f(*a, **k))
"""
    check_suite(setup, tmp_path, monkeypatch)


def test_networkxs_suite(tmp_path, monkeypatch):
    setup = """
import networkx as nx, bellman._doors.networkx.backend as ours
nx.config.backend_priority.algos = ["bellman"]
ours.should_run = lambda *a: True
calls, original = [], ours.Problem
ours.Problem = lambda *a: calls.append(1) or original(*a)
arguments = [f"networkx.algorithms.shortest_paths.tests.test_{n}" for n in ("weighted", "generic")]
"""
    check_suite(setup, tmp_path, monkeypatch)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_scipys_signatures_and_shapes(name):
    mine, original = getattr(ours, name), getattr(theirs, name)
    assert list(inspect.signature(mine).parameters) == re.findall(
        r"(\w+)(?:=[^,]*)?[,)]", original.__doc__.split("\n\n")[0]
    )
    duplicates = sparse.coo_array(([3.0, 5.0, 0.0], ([0, 0, 1], [1, 1, 2])), shape=(4, 4))
    dense = np.array([[0, 2, np.inf], [np.nan, 0, 1], [0, 0, 0]])
    for graph in (duplicates, dense, np.ma.masked_invalid(dense)):
        for indices in (1, -1, [0], [[0], [2]], []):
            found, expected = (
                f(graph, indices=indices, return_predecessors=True) for f in (mine, original)
            )
            for a, b in zip(found, expected, strict=True):
                assert (a.shape, a.dtype, a.tolist()) == (b.shape, b.dtype, b.tolist())


def test_deliberate_differences_from_scipy():
    assert ours.dijkstra([[0, 1e-12], [0, 0]], indices=0).tolist() == [0, 1e-12]
    late = [[0, 1, 3, 0], [0, 0, 0, 1], [0, -4, 0, 0], [0, 0, 0, 0]]
    assert ours.dijkstra(late, indices=0).tolist() == [0, -1, 3, 0]
    apart = [[0, 0], [0, -1]]
    assert ours.bellman_ford(apart, indices=0).tolist() == [0, np.inf]
    with pytest.raises(theirs.NegativeCycleError):
        ours.johnson(apart, indices=0)


def test_the_networkx_backend_matches_networkx():
    rng = np.random.default_rng(3)
    for trial in range(100):
        n, *arrays = random_edges(rng)
        network = (nx.DiGraph, nx.MultiDiGraph, nx.Graph)[trial % 3]()
        network.add_nodes_from(range(n))
        network.add_weighted_edges_from(
            (u, v, Fraction(w, 1 + trial % 2 * 2)) for u, v, w in np.transpose(arrays).tolist()
        )
        assert nx.negative_edge_cycle(network, backend="bellman") == nx.negative_edge_cycle(network)
        try:
            expected = nx.single_source_bellman_ford_path_length(network, 0)
        except nx.NetworkXUnbounded:
            cycle = nx.find_negative_cycle(network, 0, backend="bellman")
            assert cycle[0] == cycle[-1] and nx.path_weight(network, cycle, "weight") < 0
        else:
            lengths, paths = nx.single_source_bellman_ford(network, 0, backend="bellman")
            assert (
                lengths
                == expected
                == {v: nx.path_weight(network, p, "weight") for v, p in paths.items()}
            )
