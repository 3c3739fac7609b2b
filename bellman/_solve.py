"""The questions with one answer for each node, put to the driver."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from . import _methods
from ._checks import whole_number
from ._driver import Driver, Query
from ._errors import InputError
from ._graph import Graph
from ._result import Cycle, Result, cycle_error


def solve(
    graph: Graph,
    source: Any,
    *,
    backend: str = "auto",
    method: str = "auto",
    on_negative_cycle: str = "raise",
    threads: int | None = None,
    max_hops: int | None = None,
    cutoff: Any = None,
    targets: Any = None,
    initial_distances: Any = None,
    canonical: bool = False,
    devices: Any = None,
    options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Result:
    """Shortest paths from a node, or from the nearest of a list of nodes.

    Args:
        backend, method: a pair from `methods()`. `auto` solves where the graph's arrays are.
        on_negative_cycle: `"raise"`, or `"mark"` to give -inf to what such cycles reach.
        threads: for the cpu backend; by default, the cores that this process may use.
        max_hops: the best walks of at most this many edges; defined on negative cycles too.
        cutoff: report only the nodes within this distance.
        targets: report only the nodes that are no farther than the farthest of these.
        initial_distances: one for each source, in place of zero.
        canonical: of equally short paths take the fewest hops, then the lowest edge position.
        devices: a number or a list of JAX devices to spread the edges over.
        options: `schedule`, `chunk`, `copy` and `all_rounds`, for the papers' methods.
        progress: whether long work may show a bar on a terminal.

    >>> graph = Graph.from_edges([0, 1, 2], [1, 2, 1], [4, -2, 1])
    >>> solve(graph, 0, on_negative_cycle="mark").distances
    array([  0., -inf, -inf])
    >>> solve(graph, 0, max_hops=3).path_to(1)
    [0, 1, 2, 1]
    """
    check_graph(graph)
    sources = graph._indices(source, "source")
    if not len(sources):
        raise InputError("there must be at least one source")
    sources, starts = _distinct(graph, sources, initial_distances)
    if targets is not None and not len(targets := graph._indices(targets, "target")):
        raise InputError("targets must name at least one node, or be None")
    mark = marking(on_negative_cycle)
    query = Query(graph._edges_from(sources), sources, starts, mark, _bound(graph, cutoff), targets)
    synchronous = max_hops is not None
    if synchronous or canonical:
        graph._edges.require_whole("max_hops" if synchronous else "canonical")
    backend, engines = backend_for(graph, backend, devices), graph._edges.engines
    choice = _methods.choose(
        backend, method, threads, options, synchronous=synchronous, devices=devices, engines=engines
    )
    driver = Driver(query, choice, progress)
    if synchronous:
        from ._hops import HopResult

        return HopResult(graph, driver, whole_number(max_hops, "max_hops", 0))
    result = answer(graph, driver)
    if canonical:
        _make_canonical(result)
    return result


def find_negative_cycle(
    graph: Graph, *, backend: str = "auto", method: str = "auto", threads: int | None = None
) -> Cycle | None:
    """A negative cycle anywhere in the graph, or None.

    >>> find_negative_cycle(Graph.from_edges([1, 2], [2, 1], [3, -4]))
    Cycle(nodes=[1, 2], edges=[0, 1], weight=-1)
    """
    driver = _from_everywhere(graph, backend, method, threads)
    if driver.query.edges.lightest >= 0:
        return None
    return Result(graph, driver.query, driver.solve(), driver.stats).negative_cycle


def potentials(
    graph: Graph, *, backend: str = "auto", method: str = "auto", threads: int | None = None
) -> Result:
    """The greatest p <= 0 with `p[head] - p[tail] <= weight` on every edge, as a result's distances.

    Raises `NegativeCycleError` if there is none.

    >>> potentials(Graph.from_edges([0, 1], [1, 2], [-2, 1])).distances
    array([ 0., -2., -1.])
    """
    driver = _from_everywhere(graph, backend, method, threads)
    if not graph.num_nodes:
        raise InputError("the graph has no nodes")
    return answer(graph, driver)


def answer(graph: Graph, driver: Driver) -> Result:
    result = Result(graph, driver.query, driver.solve(), driver.stats)
    if result.negative_cycle and not driver.query.mark:
        raise cycle_error(graph, result.negative_cycle)
    return result


def check_graph(graph: Any) -> None:
    if not isinstance(graph, Graph):
        raise InputError(
            f"expected a bellman.Graph, not {type(graph).__name__}; "
            "make one with bellman.read or a Graph.from_ method"
        )


def backend_for(graph: Graph, backend: str, devices: Any = None) -> str:
    if backend != "auto":
        return backend
    return graph._home if devices is None else "jax"


def marking(on_negative_cycle: str) -> bool:
    if on_negative_cycle not in ("raise", "mark"):
        raise InputError(f"on_negative_cycle must be 'raise' or 'mark', not {on_negative_cycle!r}")
    return on_negative_cycle == "mark"


def _from_everywhere(graph: Graph, backend: str, method: str, threads: int | None) -> Driver:
    check_graph(graph)
    choice = _methods.choose(
        backend_for(graph, backend), method, threads, engines=graph._edges.engines
    )
    return Driver(Query(graph._edges, np.arange(graph.num_nodes, dtype=np.int32)), choice)


def _stored(graph: Graph, value: Any, name: str) -> Fraction | float:
    """A distance that the caller gave, in the graph's stored unit."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if not isinstance(value, int | float | Decimal | Fraction) or value != value:
        raise InputError(f"{name} must be a number, not {value!r}")
    if graph._edges.dtype.kind == "f" or abs(value) == math.inf:
        return float(value)
    # Beside decimal weights, the float 0.3 means 0.3.
    exact = Fraction(str(value)) if isinstance(value, float) and graph._scale else Fraction(value)
    return exact * 10 ** (graph._scale or 0)


def _bound(graph: Graph, cutoff: Any) -> Any:
    if cutoff is None:
        return None
    bound = _stored(graph, cutoff, "cutoff")
    if graph._edges.dtype.kind == "f":
        return bound
    return math.floor(min(max(bound, -(2**63)), 2**63 - 1))


def _distinct(
    graph: Graph, sources: np.ndarray, initial: Any
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each source once, with the least of its starting distances."""
    if initial is None:
        return (sources if len(sources) == 1 else np.unique(sources)), None
    given = initial.tolist() if hasattr(initial, "tolist") else initial
    given = list(given) if isinstance(given, list | tuple | range) else [given]
    if len(given) != len(sources):
        raise InputError(f"{len(given)} initial distances were given for {len(sources)} sources")
    dtype = graph._edges.dtype
    largest = float(np.finfo(dtype).max) / 4 if dtype.kind == "f" else 2**62
    values: list[Any] = [_stored(graph, value, "an initial distance") for value in given]
    for original, value in zip(given, values, strict=True):
        if abs(value) >= largest:
            raise InputError(f"initial distance {original} is too large; it must be finite")
        if dtype.kind != "f" and value != int(value):
            raise InputError(
                f"initial distance {original} is finer than the graph's exact weights; "
                "give the graph float weights"
            )
    # Adding zero turns -0.0 into 0.0.
    starts = np.array(values, dtype) + 0 if dtype.kind == "f" else np.array(values, np.int64)
    order = np.lexsort((starts, sources))
    sources, first = np.unique(sources[order], return_index=True)
    return sources, starts[order][first]


def _make_canonical(result: Result) -> None:
    from ._cpu import trees

    query, outcome = result._query, result._outcome
    edges, distances, arithmetic = query.edges, outcome.distances, outcome.arithmetic
    # An early stop leaves far distances unfinished; without one, all of them are final.
    usable = arithmetic.finite(result._stored if edges.lightest >= 0 else distances)
    unbeaten = distances[query.sources] == (0 if query.starts is None else query.starts)
    roots = query.sources[unbeaten & usable[query.sources]]
    callers = max(result._graph.num_edges, 1)
    chosen = trees.canonical_edges(edges, callers, distances, usable, roots, arithmetic.upward)
    outcome.predecessors.fill(-1)
    outcome.predecessors[chosen >= 0] = edges.tails[chosen[chosen >= 0]]
    result._tree_edges = np.where(result.predecessors >= 0, chosen, np.int32(-1))
