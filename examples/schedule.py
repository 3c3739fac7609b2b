"""Difference constraints: when can each task start?

`x[b] - x[a] <= limit` is an edge from a to b of that weight. Feasible potentials satisfy all the
constraints at once, and a negative cycle is a set of them that contradict each other.

    python examples/schedule.py
"""

from __future__ import annotations

import bellman

Constraint = tuple[str, str, int]

CONSTRAINTS = [
    ("pour", "dig", -2),  # pour at least 2 days after digging
    ("build", "pour", -7),  # build at least 7 days after pouring
    ("roof", "build", -5),
    ("dig", "roof", 20),  # the roof within 20 days of digging
]


def schedule(constraints: list[Constraint]) -> dict[str, int]:
    graph = bellman.Graph.from_frame(
        dict(zip(("from", "to", "weight"), zip(*constraints, strict=True), strict=True))
    )
    times = bellman.potentials(graph)
    days = {task: times.distance_to(task) for task in graph.labels or ()}
    return {task: days[task] - min(days.values()) for task in sorted(days, key=days.__getitem__)}


if __name__ == "__main__":
    print(schedule(CONSTRAINTS))
    try:
        schedule([*CONSTRAINTS, ("dig", "roof", 12)])
    except bellman.NegativeCycleError as error:
        print(
            f"12 days are {-error.cycle.weight} too few: constraints {sorted(error.cycle.edges)} clash"
        )
