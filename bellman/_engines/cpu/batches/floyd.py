"""All pairs in small dense tables."""

from __future__ import annotations

import numpy as np

from bellman._engines.cpu.machine.jit import kernel


@kernel
def floyd_warshall(tables: np.ndarray, sizes: np.ndarray, pivot: np.ndarray) -> None:
    """Close small tables of weights that are not negative. At this size, vector lanes beat queues."""
    for graph in range(len(tables)):
        table, size = tables[graph], sizes[graph]
        for via in range(size):
            for head in range(len(pivot)):
                pivot[head] = table[via, head]
            for tail in range(size):
                first = table[tail, via]
                if first < np.inf:
                    row = table[tail]
                    for head in range(len(pivot)):
                        through = first + pivot[head]
                        row[head] = through if through < row[head] else row[head]
