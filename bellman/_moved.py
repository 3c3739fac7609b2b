"""Where the names in pickles of format 1 are now."""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_MODULES = {
    "_arithmetic": "_core.arithmetic",
    "_driver": "_solving.driver",
    "_edges": "_core.edges",
    "_errors": "_core.errors",
    "_graph": "_doors.graph",
    "_hops": "_solving.hops",
    "_labels": "_core.labels",
    "_many": "_doors.many",
    "_networkx": "_doors.networkx.backend",  # in the cache of a pickled NetworkX graph
    "_result": "_doors.result",
}
_NAMES = {
    "HopResult": "_doors.result:Result",
    "_View": "_doors.networkx.backend:View",
    "_Round": "_solving.hops:Round",
}


def _find(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return resolve_name(f"bellman.{_NAMES.get(name, f'{module}:{name}')}")


for _old, _new in _MODULES.items():
    sys.modules[f"bellman.{_old}"] = _module = ModuleType(f"bellman.{_old}")
    vars(_module)["__getattr__"] = partial(_find, _new)
