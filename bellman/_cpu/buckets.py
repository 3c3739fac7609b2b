"""The queue of the tuned path: nodes waiting in buckets of nearly equal distance.

Each part of the graph has its own buckets, and only one thread at a time works on a part. A bucket
is a first-in, first-out chain of blocks from the part's share of one pool. An entry is never
removed when its node improves; it is stale, and skipped, once its distance is not the node's.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .intrinsics import RUN
from .jit import float64, helper, inlined, int64, uint32, uint64
from .team import MAX_THREADS

FAR = 256  # buckets 0..FAR-1 have one width; bucket FAR holds everything beyond them
BLOCK = 128  # entries; the last one of a block is the link to the next
BATCH = 256  # nodes taken from a bucket at once
SLOTS = 1024  # edges relaxed at once
MAIL = 1 << 15  # offers that a part may send in one phase, about


class Workspace(NamedTuple):
    """Scratch memory, which a graph keeps between solves."""

    plan: np.ndarray  # one record: what all parts agree on
    parts: np.ndarray  # a record for each part
    pool: np.ndarray  # the entries
    mail: np.ndarray  # offers, by [2 * (sender * parts + receiver) + parity, place]
    owners: np.ndarray  # the part that may write to a node, by [node >> plan.shift]


def _record(dtype: np.dtype, integers: str, *others: Any) -> np.dtype:
    return np.dtype([(name, int64) for name in integers.split()] + list(others), align=True)


@cache
def _types(dtype: np.dtype) -> tuple[np.dtype, ...]:
    plan = _record(
        dtype,
        "active shift limit parity ordered upward rounds work stop_at review_round review_work "
        "rebin_work calm_at trend outcome wanted",
        *[(name, float64) for name in ("base", "width", "least_width", "density")],
        *[(name, dtype) for name in ("floor", "ceiling")],
    )
    part = _record(
        dtype,
        "lowest work scans waste mailed blocks crowded free fresh origin taken expanded",
        ("sent", uint32, (2, MAX_THREADS)),
        *[(name, uint32, FAR + 1) for name in ("first", "last", "stop")],
        *[(name, uint32, BATCH + 1) for name in ("tails", "begins", "ends")],
        ("distances", dtype, BATCH + 1),
        ("slots", int64, SLOTS + 2 * RUN),
        *[(name, int64, BATCH) for name in ("runs", "lengths")],
        ("notes", uint32, BLOCK),
        ("gap", int64, 16),
    )
    entry = np.dtype([("node", uint32), ("distance", dtype)])
    offer = np.dtype([("node", uint32), ("tail", uint32), ("distance", dtype)])
    return plan, part, entry, offer


def allocate(num_nodes: int, dtype: np.dtype, count: int) -> Workspace:
    """Room for `count` parts. Most of it is never touched, and so costs no memory."""
    plan_type, part_type, entry_type, offer_type = _types(dtype)
    plan, parts = np.zeros(1, plan_type), np.zeros(count, part_type)
    # Long runs of ids keep neighbours with one owner; many runs keep the owners evenly loaded.
    plan["shift"] = shift = max((num_nodes // (64 * count)).bit_length() - 1, 0)
    owners = (np.arange((num_nodes >> shift) + 1) % count).astype(np.uint8)
    box = SLOTS if count == 1 else 2 * SLOTS + MAIL // count
    # Part 0 owns every node while it works alone. At most one entry of a node is not stale, so
    # clearing out a crowded part always leaves it half empty.
    owned = np.full(count, num_nodes // count + (2 << shift))
    owned[0] = num_nodes
    parts["crowded"] = 2 * owned // (BLOCK - 1) + 4 * (FAR + 1)
    blocks = parts["crowded"] + (owned + count * box + SLOTS) // (BLOCK - 1) + 3 * (FAR + 1)
    parts["origin"] = np.cumsum(blocks) - blocks
    pool = np.empty(int(blocks.sum()) * BLOCK, entry_type)
    return Workspace(plan, parts, pool, np.empty((2 * count * count, box), offer_type), owners)


@helper
def clear(part: Any) -> None:
    for bucket in range(FAR + 1):
        part.first[bucket] = part.last[bucket] = (part.origin + bucket) * BLOCK
    part.fresh = part.origin + FAR + 1
    part.blocks = FAR + 1
    part.free = -1
    part.lowest = FAR + 1
    part.work = part.scans = part.waste = part.mailed = part.taken = part.expanded = 0
    for receiver in range(MAX_THREADS):
        part.sent[0, receiver] = part.sent[1, receiver] = 0


@inlined
def bucket_of(distance: Any, base: float, density: float, least: float) -> int:
    place = (float64(distance) - base) * density
    place = place if place > least else least
    return int64(place if place < FAR else FAR)


@inlined
def push(part: Any, pool: np.ndarray, bucket: int, node: int, distance: Any, wanted: bool) -> None:
    """Append an entry if `wanted`, without a branch on that."""
    at = part.last[uint64(bucket)]
    pool[at].node = node
    pool[at].distance = distance
    end = int64(at) + int64(wanted)
    if end & (BLOCK - 1) == BLOCK - 1:
        block = part.free
        if block < 0:
            block = part.fresh
            part.fresh += 1
        else:
            part.free = np.int32(pool[uint64(block * BLOCK)].node)
        part.blocks += 1
        pool[uint64(end)].node = block
        end = block * BLOCK
    part.last[uint64(bucket)] = end


@inlined
def readable(first: int, last: int) -> int:
    """Where the entries that lie side by side from `first` end."""
    return int64(last) if first // BLOCK == last // BLOCK else int64(first) | (BLOCK - 1)


@inlined
def consume(part: Any, pool: np.ndarray, bucket: int, end: int) -> None:
    """Drop a bucket's entries before `end`, and free their block if that empties it."""
    if end & (BLOCK - 1) == BLOCK - 1:
        block = end // BLOCK
        end = int64(pool[uint64(end)].node) * BLOCK
        pool[uint64(block * BLOCK)].node = part.free
        part.free = block
        part.blocks -= 1
    part.first[uint64(bucket)] = end


@inlined
def find_lowest(part: Any) -> int:
    """The lowest bucket with entries, or FAR + 1."""
    bucket = part.lowest
    while bucket <= FAR and part.first[uint64(bucket)] == part.last[uint64(bucket)]:
        bucket += 1
    part.lowest = bucket
    return bucket


@helper
def least_distance(part: Any, pool: np.ndarray, least: Any) -> Any:
    """The smaller of `least` and the least distance that waits in the part."""
    for index in range(part.expanded, part.taken):
        least = min(least, part.distances[index])
    bucket = find_lowest(part)
    if bucket <= FAR:
        at, last = int64(part.first[bucket]), int64(part.last[bucket])
        while at != last:
            end = readable(at, last)
            for index in range(at, end):
                least = min(least, pool[uint64(index)].distance)
            at = end if end == last else int64(pool[end].node) * BLOCK
    return least


@helper
def rebin(plan: Any, part: Any, into: Any, pool: np.ndarray, distances: np.ndarray) -> None:
    """Move the entries that are not stale to where the plan now puts them, in the part `into`."""
    for bucket in range(FAR + 1):
        part.stop[bucket] = part.last[bucket]
    base, density = plan.base, plan.density
    for bucket in range(FAR + 1):
        least = 0.0 if plan.ordered else float64(bucket)
        while part.first[bucket] != part.stop[bucket]:
            at = int64(part.first[bucket])
            end = readable(at, int64(part.stop[bucket]))
            for index in range(end - at):
                entry = pool[uint64(at + index)]
                part.notes[index] = distances[entry.node] == entry.distance
            for index in range(end - at):
                entry = pool[uint64(at + index)]
                target = bucket_of(entry.distance, base, density, least)
                push(into, pool, target, int64(entry.node), entry.distance, part.notes[index] != 0)
            consume(part, pool, bucket, end)
    into.lowest = 0
