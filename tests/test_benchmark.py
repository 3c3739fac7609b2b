"""The benchmark must never report a time for a wrong answer, or stop for a failing peer."""

import json

import numpy as np
from helpers import ROOT, build, python, solved

from benchmarks import graphs, plan, report, study


def test_peers_that_fail_are_reported():
    code = """
import json, os, time
from benchmarks import graphs, harness, plan, solvers
def missing(graph): import no_such_peer
def wrong(graph): return solvers.scipy(graph._replace(weights=graph.weights + 1))
def crashing(graph): os._exit(7)
def slow(graph): return lambda source: time.sleep(99 * (graph.num_nodes == 50))
entrants = {"bellman": solvers.ours, "scipy": solvers.scipy}
entrants |= {f.__name__: f for f in (missing, wrong, crashing, slow)}
print(json.dumps(harness.race(plan.simple(graphs.random(50, 300, 9)), entrants, [0], 5)))
"""
    race = json.loads(python(code))
    failures = [record.get("failure") for record in race["solvers"].values()]
    assert failures == [
        None,
        None,
        "missing: no_such_peer",
        "wrong answer",
        "crashed with status 7",
        "over 5 s",
    ]
    assert report.speedup(race, "scipy") > 0 and report.speedup(race, "wrong") is None


def results(name):
    return json.loads((ROOT / "docs" / "results" / f"{name}.json").read_text())


def test_the_docs_hold_the_results_files_figures():
    pages = "".join(
        path.read_text() for path in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))
    )
    for table in (
        *report.tables(results("benchmark")).values(),
        *study.tables(results("study")).values(),
    ):
        assert table in pages


def test_shifting_keeps_paths_and_planting_adds_cycles():
    plain = plan.simple(graphs.random(200, 900, 9))
    potential, shifted = graphs.shift_potential(plain), graphs.shifted(plain)
    assert shifted.weights.min() < 0
    assert np.array_equal(
        solved(build(*shifted), 0).distances,
        solved(build(*plain), 0).distances + potential[0] - potential,
    )
    assert solved(build(*graphs.with_cycles(plain, 0, 1, 5, True)), 0).negative_cycle.weight == -1
