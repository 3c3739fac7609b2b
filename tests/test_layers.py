"""The shape of the package. `make lint` checks the direction of imports."""

import graphlib

import grimp
from helpers import ROOT


def test_no_import_circle_even_late_or_for_types():
    graph = grimp.build_graph("bellman", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 50


def test_little_lies_at_the_top():
    assert sum(path.is_file() for path in (ROOT / "bellman").iterdir()) <= 10
