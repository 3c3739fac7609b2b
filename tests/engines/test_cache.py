"""No state of the cache may lead to other code than was asked for, and a built package needs none."""

import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ROOT, python

from bellman._engines.cpu.machine import store
from bellman._engines.cpu.machine.jit import Kernel

SOLVE = """
import resource, sys, numpy as np, bellman
if sys.argv[2:]:  # stands for a full disk
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
graph = bellman.Graph.from_edges([0, 1, 0], [1, 2, 2], np.array([1, 2, 9], sys.argv[1]))
print(bellman.solve(graph, 0).distances.tolist())
"""
RIGHT = "[0.0, 1.0, 3.0]\n"


def test_races_swaps_torn_files_and_a_full_disk(tmp_path):
    def run(*arguments):
        return python(SOLVE, *arguments, NUMBA_CACHE_DIR=str(tmp_path))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(run, ["int32", "float32"] * 2)) == {RIGHT}
    first, second = tmp_path.glob("*/disassembly.run-*")
    codes = first.read_bytes(), second.read_bytes()
    flipped = [code[:500] + bytes([code[500] ^ 1]) + code[501:] for code in codes]
    for damaged in (codes[::-1], [codes[0][:100], b""], flipped):
        first.write_bytes(damaged[0]), second.write_bytes(damaged[1])
        assert run("float32", "full") == run("float32") == run("int32") == RIGHT
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 torn", None])
def test_a_damaged_archive_is_a_miss(tmp_path, monkeypatch, content):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(store, "ARCHIVE", tmp_path / "kernels.zip")
    monkeypatch.setattr(store, "_archive", store._archive.__wrapped__)
    with zipfile.ZipFile(store.ARCHIVE, "w") as archive:
        archive.writestr("name.nbi", b"other code" * 9)
    if content is not None:
        store.ARCHIVE.write_bytes(content)
    assert store.code("name", lambda: b"fresh") == store.code("name", lambda: b"again") == b"fresh"


def _sum(values, pair):
    total = pair[0] * pair[1]
    for value in values:
        total += value
    return total, total > 0


def test_a_kernel_never_takes_one_type_for_another(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    add = Kernel(_sum)
    for _ in range(2):
        for values in (
            np.arange(4),
            np.arange(4.0),
            np.arange(4, dtype="f"),
            np.repeat(np.arange(4), 2)[::2],
        ):
            assert add(values, (2, np.float32(-0.25))) == (5.5, True)
        assert add(np.arange(4), (True, -7)) == (-1, False)
    assert len(add.variants) == 5
    with pytest.raises(OverflowError):
        add(np.arange(4), (True, 2**70))


def test_a_built_package_compiles_nothing(tmp_path):
    """If this fails after an edit to a kernel, run `bellman --compile`."""
    code = """
import io, itertools, sys, numpy as np, networkx as nx, bellman
from scipy import sparse
from benchmarks import graphs
for family, change, dtype in itertools.product(
    (graphs.random(9, 30, 9), graphs.road(60, 9), graphs.rmat(13)),
    (lambda g: g, graphs.shifted),
    ("int32", "float32", "float64"),
):
    n, tails, heads, weights, _ = change(family)
    graph = bellman.Graph.from_edges(tails, heads, weights.astype(dtype), num_nodes=n)
    for how in ({}, {"canonical": True}, {"cutoff": 3}, {"targets": 2}, {"max_hops": 2}):
        result = bellman.solve(graph, tails[0], **how)
        result.distances, result.predecessor_edges, result.origins, result.path_to(2)
    bellman.solve_many(graph, tails[:9], predecessors=True), bellman.find_negative_cycle(graph)
    matrix = sparse.csr_array((abs(weights), (tails, heads)), (n, n), dtype)
    bellman.csgraph.dijkstra(matrix, False, tails[:5], True)
nx.single_source_dijkstra(nx.path_graph(9), 0, backend="bellman")
bellman.solve(bellman.Graph.from_grid(np.ones((9, 9))), 0)
print("numba" in sys.modules)
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "False\n"


@pytest.mark.parametrize("processor", ["", "generic"])
def test_an_install_with_nothing_built_and_nowhere_to_cache(tmp_path, processor):
    """Root can write anywhere, so a file stands where the cache's folder would be made."""
    shutil.copytree(
        ROOT / "bellman",
        tmp_path / "bellman",
        ignore=shutil.ignore_patterns("__pycache__", *["*.zip"] * (not processor)),
    )
    (blocked := tmp_path / "home").touch()
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
import bellman
print(bellman.solve(bellman.Graph.from_edges([0], [1], [-4]), 0).distance_to(1), "numba" in sys.modules)
"""
    homeless = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    assert python(code, **homeless, NUMBA_CPU_NAME=processor) == "-4 True\n"
    assert not list(tmp_path.rglob("*.nbi"))
