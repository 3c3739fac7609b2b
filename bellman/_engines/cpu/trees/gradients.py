"""Derivatives of distances, along their trees."""

from __future__ import annotations

import numpy as np

from bellman._engines.cpu.machine.instructions import uint32
from bellman._engines.cpu.machine.jit import kernel


@kernel
def tree_gradient(
    tails: np.ndarray,
    chosen: np.ndarray,
    gradients: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to each tree edge the gradients of the nodes below it, from the leaves up."""
    n = len(sums)
    parents, children, ready = scratch[0], scratch[1], scratch[2]
    for row in range(len(chosen)):
        edges, totals = chosen[row], out[row % len(out)]
        wanted = last = 0
        for node in range(n):
            if gradients[row, node] != 0:
                wanted, last = wanted + 1, node
        if wanted <= 1:  # one target, as most losses and every path mask have
            node = last
            while edges[node] >= 0:
                totals[edges[node]] += gradients[row, last]
                node = tails[edges[node]]
            continue
        for node in range(n + 1):
            children[node] = 0
        for node in range(n):
            parent = tails[uint32(edges[node])] if edges[node] >= 0 else n
            parents[node], sums[node] = parent, gradients[row, node]
            children[uint32(parent)] += 1
        back = 0
        for node in range(n):
            ready[np.uint64(back)] = node
            back += (children[node] == 0) & (parents[node] != n)
        front = 0
        while front < back:
            node = uint32(ready[np.uint64(front)])
            front += 1
            parent = uint32(parents[node])
            totals[uint32(edges[node])] += sums[node]
            sums[parent] += sums[node]
            children[parent] -= 1
            ready[np.uint64(back)] = parent
            back += (children[parent] == 0) & (parents[parent] != n)
