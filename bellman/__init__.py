"""Shortest paths with negative weights.

>>> import bellman
>>> graph = bellman.Graph.from_edges([0, 0, 2], [1, 2, 1], [1, 3, -4])
>>> result = bellman.solve(graph, 0)
>>> result.distance_to(1), result.path_to(1)
(-1, [0, 2, 1])

`bellman.jax`, `bellman.torch` and `bellman.csgraph` load when they are first used.
"""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from ._errors import InputError, NegativeCycleError, VerificationError
from ._graph import Graph
from ._many import all_pairs, solve_chunks, solve_many
from ._methods import methods
from ._read import read
from ._result import Cycle, Result
from ._solve import find_negative_cycle, potentials, solve
from ._verify import verify

__version__ = "0.1.0"
__all__ = [
    "Cycle",
    "Graph",
    "InputError",
    "NegativeCycleError",
    "Result",
    "VerificationError",
    "all_pairs",
    "find_negative_cycle",
    "methods",
    "potentials",
    "read",
    "solve",
    "solve_chunks",
    "solve_many",
    "verify",
]


def __getattr__(name: str) -> _ModuleType:
    if name in ("csgraph", "jax", "torch"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
