"""Passes over a CSR matrix that is used as it is: checking it, and making it symmetric."""

from __future__ import annotations

import struct

import numpy as np

from bellman._core.edges import SortedEdges
from bellman._engines.cpu.machine import team
from bellman._engines.cpu.machine.instructions import int64, prefetch, uint32, uint64
from bellman._engines.cpu.machine.jit import kernel

_INFINITY = 0x7FF << 52
_EDGES_PER_THREAD = 1 << 18
_AHEAD = 16


@kernel
def _survey(
    offsets: np.ndarray, heads: np.ndarray, bits: np.ndarray, part: int, parts: int
) -> tuple[bool, int]:
    """Whether a part of the ids is sound, and the greatest of its weights' upper halves."""
    n, m = len(offsets) - 1, len(heads)
    last, top, falls = uint32(0), uint32(0), 0
    for node in range(uint64(n * part // parts), uint64(n * (part + 1) // parts)):
        falls |= offsets[node] > offsets[node + uint64(1)]
    for edge in range(uint64(m * part // parts), uint64(m * (part + 1) // parts)):
        last, top = max(last, uint32(heads[edge])), max(top, uint32(bits[edge] >> uint64(32)))
    return not falls and offsets[0] == 0 and offsets[n] == m and (last < n or m == 0), int64(top)


def survey(
    offsets: np.ndarray, heads: np.ndarray, weights: np.ndarray, threads: int
) -> tuple[bool, float | None]:
    """Whether the ids are sound; and a close bound on the weights, if all are finite and not negative."""
    bits, parts = weights.view(np.uint64), min(threads, len(heads) // _EDGES_PER_THREAD)
    if parts <= 1:
        sound, top = _survey(offsets, heads, bits, 0, 1)
    else:
        found: list[tuple[bool, int]] = []
        team.share(
            lambda part: found.append(_survey(offsets, heads, bits, part, parts)), parts, parts
        )
        sound, top = all(verdict for verdict, _ in found), max(own for _, own in found)
    bound = (top << 32) | 0xFFFFFFFF
    return sound, struct.unpack("d", struct.pack("Q", bound))[0] if bound < _INFINITY else None


@kernel
def _is_symmetric(
    offsets: np.ndarray, heads: np.ndarray, weights: np.ndarray, met: np.ndarray
) -> bool:
    """True only if so. In rows that are sorted, each edge's twin is the next of its head's row."""
    for tail in range(len(offsets) - 1):
        # The row's edges to earlier nodes must all have been met as twins by now.
        for edge in range(uint64(offsets[tail] + met[tail]), uint64(offsets[tail + 1])):
            head = uint32(heads[edge])
            if head != tail:
                twin = uint64(offsets[head] + met[head])
                if (
                    head < tail
                    or twin >= offsets[int64(head) + 1]
                    or heads[twin] != tail
                    or weights[twin] != weights[edge]
                ):
                    return False
                met[head] += 1
    return True


@kernel
def _double(
    offsets: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    ends: np.ndarray,
    both: np.ndarray,
    values: np.ndarray,
) -> None:
    """Each edge, and each turned round. `ends` is zeroed, and has two spare places."""
    n, m = len(offsets) - 1, len(heads)
    for edge in range(m):
        ends[uint64(heads[edge] + 2)] += 1
    for node in range(n):
        ends[node + 2] += ends[node + 1] + offsets[node + 1] - offsets[node]
    for tail in range(n):
        for edge in range(uint64(offsets[tail]), uint64(offsets[tail + 1])):
            if edge + uint64(2 * _AHEAD) < m:
                prefetch(ends, heads[edge + uint64(2 * _AHEAD)])
                prefetch((both, values), ends[uint64(heads[edge + uint64(_AHEAD)] + 1)])
            head, weight = heads[edge], weights[edge]
            at = ends[uint64(head + 1)]
            both[at], values[at], ends[uint64(head + 1)] = tail, weight, at + 1
            at = ends[tail + 1]
            both[at], values[at], ends[tail + 1] = head, weight, at + 1


@kernel
def _merge_parallel(
    offsets: np.ndarray, heads: np.ndarray, weights: np.ndarray, places: np.ndarray
) -> int:
    """Keep the lightest of each set of parallel edges, in place. `places` is zeroed."""
    kept = begin = 0
    for tail in range(len(offsets) - 1):
        first, end = kept, int64(offsets[tail + 1])
        for edge in range(begin, end):
            head = uint32(heads[edge])
            if places[head] > first:
                weights[places[head] - 1] = min(weights[places[head] - 1], weights[edge])
            else:
                heads[kept], weights[kept] = head, weights[edge]
                kept += 1
                places[head] = kept
        offsets[tail + 1], begin = kept, end
    return kept


def symmetric(edges: SortedEdges, merge: bool) -> SortedEdges:
    """The edges both ways. Merging the twins that then stand twice pays over several solves."""
    n, arrays = edges.num_nodes, (edges.offsets, edges.heads, edges.weights)
    if _is_symmetric(*arrays, np.zeros(n, np.int32)):
        return edges
    count = 2 * edges.count
    ends, heads, weights = np.zeros(n + 2, np.uint32), np.empty(count, np.int32), np.empty(count)
    _double(*arrays, ends, heads, weights)
    if merge:
        count = _merge_parallel(ends[:-1], heads, weights, np.zeros(n, np.int32))
    return SortedEdges(
        ends[:-1], heads[:count], weights[:count], edges.lightest, edges.heaviest, edges.learned
    )
