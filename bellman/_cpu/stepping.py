"""The tuned relaxation: delta-stepping with a self-adjusting width, and no atomics on nodes.

Two things make it fast. Edges are relaxed in batches that pass through short loops with no branch
on data (take nodes, list their edges, keep those that improve, apply them), so the processor
overlaps cache misses and has little to mispredict. And every node has one owner among the
threads: anyone may read its distance, but an improvement is mailed to the owner. So distance and
predecessor always change together, in every type, and cache lines stay where they are.

A phase works off one bucket. With `plan.ordered` off, bucket r simply holds round r, which makes
this Bellman-Ford with a queue: what negative edges need, where distance order can be exponential.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from . import buckets, team
from .buckets import BATCH, FAR, SLOTS, Workspace
from .csr import Csr
from .intrinsics import RUN, add, highest_bit, prefetch, store_run
from .jit import float64, helper, inlined, int64, kernel, uint32, uint64

# Why a run of phases ended.
GOING, SPENT, SETTLED, WIDE, THIN, DEEP = range(6)

_QUOTA = 1 << 16  # edges for a part in one phase: bounds how long mail waits
_WORD = 63  # verdicts in a word
_REVIEW = 16  # phases between looks at the width
_THIN, _WIDE = 1000, 3000  # edges in a phase below which a team loses, and above which it gains


@inlined
def _take(plan: Any, part: Any, pool: np.ndarray, csr: Csr, distances: np.ndarray) -> None:
    """Fill the batch with the current nodes from the front of the lowest bucket."""
    offsets, bucket = csr.offsets, part.lowest
    floor, ceiling = plan.floor, plan.ceiling
    count = seen = 0
    while seen <= BATCH - buckets.BLOCK and part.first[bucket] != part.last[bucket]:
        at = int64(part.first[bucket])
        end = buckets.readable(at, int64(part.last[bucket]))
        for index in range(end - at):
            entry = pool[uint64(at + index)]
            part.notes[index] = distances[entry.node] == entry.distance
        for index in range(end - at):
            node, distance = pool[uint64(at + index)].node, pool[uint64(at + index)].distance
            part.tails[uint64(count)], part.distances[uint64(count)] = node, distance
            count += part.notes[index] & (floor <= distance) & (distance < ceiling)
        seen += end - at
        buckets.consume(part, pool, bucket, end)
    for index in range(count):
        node = part.tails[index]
        part.begins[index], part.ends[index] = offsets[node], offsets[int64(node) + 1]
    part.scans += count
    part.taken = count
    part.expanded = 0


@inlined
def _expand(part: Any, arcs: np.ndarray) -> tuple[int, int]:
    """List the next edges of the batch, as `index in batch << 32 | edge`.

    A node with few edges gets a slot for each, so that no loop has to guess its degree. One with
    many gets a single run. Returns the numbers of slots and of runs; a hub may take many calls.
    """
    slots = part.slots
    count = runs = 0
    room, index, taken = SLOTS, part.expanded, part.taken
    while index < taken:
        begin = int64(part.begins[uint64(index)])
        degree = int64(part.ends[uint64(index)]) - begin
        first = (index << 32) | begin
        prefetch(arcs, begin)
        if degree <= 2 * RUN and degree <= room:
            prefetch(arcs, begin + degree - 1)
            store_run(slots, count, first)
            store_run(slots, count + RUN, first + RUN)
            count += degree
            room -= degree
        else:
            size = min(degree, room)
            part.runs[uint64(runs)], part.lengths[uint64(runs)] = first, size
            runs += 1
            room -= size
            for edge in range(begin + size - 1, begin, -8):
                prefetch(arcs, edge)
            if size < degree:
                part.begins[uint64(index)] = begin + size
                break
        index += 1
    part.expanded = index
    part.work += SLOTS - room
    return count, runs


@inlined
def _sift(part: Any, count: int, runs: int, arcs: np.ndarray, distances: np.ndarray) -> int:
    """Keep the listed edges that seem to improve their heads. The owner has the last word.

    The verdicts gather in a word, so that the loops that miss the cache neither branch nor store.
    """
    slots, kept = part.slots, 0
    for start in range(0, count, _WORD):
        verdicts, end = 0, min(start + _WORD, count)
        for index in range(start, end):
            slot = slots[uint64(index)]
            arc = arcs[uint32(slot)]
            offer = add(part.distances[uint32(slot >> 32)], arc.weight, False)
            verdicts += verdicts + (offer < distances[arc.head])
        while verdicts:
            bit = highest_bit(verdicts)
            verdicts ^= 1 << bit
            slots[uint64(kept)] = slots[uint64(end - 1 - bit)]
            kept += 1
    for run in range(runs):
        first, stop = part.runs[run], part.runs[run] + part.lengths[run]
        distance = part.distances[uint32(first >> 32)]
        while first < stop:
            verdicts, size = 0, min(_WORD, stop - first)
            for edge in range(first & 0xFFFFFFFF, (first & 0xFFFFFFFF) + size):
                arc = arcs[uint64(edge)]
                verdicts += verdicts + (add(distance, arc.weight, False) < distances[arc.head])
            first += size
            while verdicts:
                bit = highest_bit(verdicts)
                verdicts ^= 1 << bit
                slots[uint64(kept)] = first - 1 - bit
                kept += 1
    return kept


@inlined
def _write(offer: Any, part: Any, slot: int, arcs: np.ndarray, upward: bool) -> None:
    arc, index = arcs[uint32(slot)], uint32(slot >> 32)
    offer.node = arc.head
    offer.tail = part.tails[index]
    offer.distance = add(part.distances[index], arc.weight, upward)


@inlined
def _apply(
    plan: Any,
    part: Any,
    pool: np.ndarray,
    offers: np.ndarray,
    count: int,
    distances: np.ndarray,
    predecessors: np.ndarray,
) -> None:
    base, density = plan.base, plan.density
    least = 0.0 if plan.ordered else float64(plan.limit + 1)
    reached = base + (plan.limit + 1) * plan.width
    lowest, waste = part.lowest, 0
    for index in range(count):
        node, distance = offers[index].node, offers[index].distance
        old = distances[node]
        if distance < old:
            distances[node] = distance
            predecessors[node] = offers[index].tail
            waste += float64(old) < reached
            bucket = buckets.bucket_of(distance, base, density, least)
            lowest = min(lowest, bucket)
            buckets.push(part, pool, bucket, int64(node), distance, True)
    part.lowest = lowest
    part.waste += waste


@inlined
def _work(
    space: Workspace, me: int, csr: Csr, distances: np.ndarray, predecessors: np.ndarray
) -> None:
    """One part's share of a phase: read its mail, then work up to the plan's bucket."""
    plan, part, pool, mail = space.plan[0], space.parts[me], space.pool, space.mail
    arcs = csr.arcs
    active, parity, upward = plan.active, plan.parity, plan.upward != 0
    sent, outboxes = part.sent[parity], 2 * me * active + parity
    own = mail[outboxes + 2 * me]
    if active > 1:
        for other in range(active):
            sent[other] = 0
        part.mailed = 0
    sender, read = 0 if active > 1 else 1, 0
    while True:
        if sender < active:
            offers = mail[2 * (sender * active + me) + 1 - parity, read:]
            count = int64(space.parts[sender].sent[1 - parity, me]) - read
            sender, read = (sender + 1, 0) if count <= SLOTS else (sender, read + SLOTS)
            count = min(count, SLOTS)
            for index in range(count):
                prefetch(distances, offers[index].node)
                prefetch(predecessors, offers[index].node)
        else:
            if part.work >= _QUOTA or part.blocks > part.crowded:
                return
            if part.mailed + SLOTS > mail.shape[1]:
                return
            if part.expanded == part.taken:
                if buckets.find_lowest(part) > plan.limit:
                    return
                _take(plan, part, pool, csr, distances)
            listed, runs = _expand(part, arcs)
            offers, count = own, _sift(part, listed, runs, arcs, distances)
            if active == 1:
                for index in range(count):
                    _write(offers[index], part, part.slots[index], arcs, upward)
                    prefetch(predecessors, offers[index].node)
            else:
                shift = plan.shift
                for index in range(count):
                    slot = part.slots[index]
                    head = arcs[uint32(slot)].head
                    owner = space.owners[uint64(int64(head) >> shift)]
                    offer = mail[uint64(outboxes + 2 * int64(owner)), sent[owner]]
                    _write(offer, part, slot, arcs, upward)
                    sent[owner] += 1
                count, sent[me] = int64(sent[me]), 0
                for index in range(count):
                    prefetch(predecessors, offers[index].node)
                for other in range(active):
                    part.mailed = max(part.mailed, int64(sent[other]))
        _apply(plan, part, pool, offers, count, distances, predecessors)


@helper
def _rebin(space: Workspace, width: float, distances: np.ndarray) -> None:
    """Start the buckets afresh at the least waiting distance."""
    plan = space.plan[0]
    if plan.ordered:
        least = plan.ceiling
        for me in range(plan.active):
            least = buckets.least_distance(space.parts[me], space.pool, least)
        plan.base = min(float64(least), 1e308)
        plan.width = min(max(width, plan.least_width), 1e300)
        plan.density = 1 / plan.width
        plan.limit = 0
    for me in range(plan.active):
        buckets.rebin(plan, space.parts[me], space.parts[me], space.pool, distances)
    plan.rebin_work = plan.work


@inlined
def _better_width(space: Workspace, exhausted: bool) -> float:
    """Wide buckets scan nodes twice; narrow ones make small batches and many phases."""
    plan = space.plan[0]
    work, phases = plan.work - plan.review_work, plan.rounds - plan.review_round
    waste = scans = waiting = 0
    for me in range(plan.active):
        waste += space.parts[me].waste
        scans += space.parts[me].scans
        space.parts[me].waste = space.parts[me].scans = 0
        waiting += (space.parts[me].blocks - FAR - 1) * buckets.BLOCK
    plan.review_work, plan.review_round = plan.work, plan.rounds
    paid_for = plan.work - plan.rebin_work >= 2 * waiting + 4 * FAR
    if 4 * waste > scans and plan.width > plan.least_width and paid_for:
        plan.calm_at = 2 * plan.work  # widening again too soon would repeat the waste
        return plan.width / (8 if 2 * waste > scans else 2)
    if exhausted and not paid_for:
        return plan.width * 4
    if (
        paid_for
        and 16 * waste <= scans
        and work < plan.wanted * phases
        and plan.work >= plan.calm_at
    ):
        return plan.width * 2
    return plan.width


@inlined
def _plan(space: Workspace, distances: np.ndarray) -> int:
    """Between phases: choose the next bucket, or a reason to stop."""
    plan = space.plan[0]
    lowest, work, mailed, crowded = FAR + 1, 0, False, False
    for me in range(plan.active):
        part = space.parts[me]
        lowest = min(
            lowest, plan.limit if part.expanded < part.taken else buckets.find_lowest(part)
        )
        work += part.work
        part.work = 0
        mailed |= part.mailed > 0
        crowded |= part.blocks > part.crowded
    plan.work += work
    plan.rounds += work > 0
    plan.parity = 1 - plan.parity if plan.active > 1 else 0
    if lowest > FAR and not mailed:
        return SETTLED
    exhausted = lowest == FAR and not mailed
    if exhausted and not plan.ordered:
        return DEEP
    if lowest < FAR:
        # Mail may hold nearer nodes than any bucket does, so do not run far ahead of it.
        plan.limit = min(lowest, plan.limit + 1) if mailed else lowest
    width = plan.width
    due = plan.rounds >= plan.review_round + _REVIEW or plan.work >= plan.review_work + 4 * _QUOTA
    if plan.ordered and (exhausted or due):
        width = _better_width(space, exhausted)
    if exhausted or crowded or width != plan.width:
        _rebin(space, width, distances)
    if work > 0:
        plan.trend += (min(work, 10 * _WIDE) - plan.trend) // 8
    if plan.active == 1 < len(space.parts) and plan.trend > _WIDE:
        return WIDE
    if plan.work >= plan.stop_at:
        return SPENT
    return THIN if plan.active > 1 and plan.trend < _THIN else GOING


@kernel
def run(
    control: np.ndarray,
    me: int,
    space: Workspace,
    csr: Csr,
    distances: np.ndarray,
    predecessors: np.ndarray,
    active: int,
) -> None:
    """One member of `team.run_phases`. Alone, it leaves `control` untouched."""
    phase = -1
    while True:
        if active > 1:
            phase = team.next_phase(control, phase)
            if phase < 0:
                return
        for turn in range(active):
            part = me + turn if me + turn < active else me + turn - active
            if active == 1 or team.claim(control, phase, part):
                _work(space, part, csr, distances, predecessors)
                if active == 1 or team.finish(control, phase, active):
                    outcome = _plan(space, distances)
                    space.plan[0].outcome = outcome
                    if active > 1:
                        team.open_phase(control, phase, outcome == GOING)
                    elif outcome != GOING:
                        return


@kernel
def begin(space: Workspace, seeds: np.ndarray, distances: np.ndarray, width: float) -> None:
    """Queue the seeds for one thread. A width of zero means rounds, not distance order."""
    plan, part = space.plan[0], space.parts[0]
    for me in range(len(space.parts)):
        buckets.clear(space.parts[me])
    plan.active, plan.ordered = 1, width > 0
    plan.limit = plan.parity = plan.rounds = plan.work = plan.trend = 0
    plan.review_round = plan.review_work = plan.rebin_work = plan.calm_at = 0
    plan.base, plan.width, plan.density = 0.0, width, 1 / width if width > 0 else 0.0
    for seed in seeds:
        distance = distances[seed]
        bucket = buckets.bucket_of(distance, 0.0, plan.density, 0.0)
        buckets.push(part, space.pool, bucket, int64(seed), distance, distance >= plan.floor)
    part.lowest = 0


@kernel
def disband(space: Workspace, csr: Csr, distances: np.ndarray, predecessors: np.ndarray) -> None:
    """Deliver all mail, and hand everything that waits to part 0, which then works alone."""
    plan, pool, first = space.plan[0], space.pool, space.parts[0]
    active, parity = plan.active, 1 - plan.parity
    for me in range(active):
        part = space.parts[me]
        for sender in range(active):
            offers = space.mail[2 * (sender * active + me) + parity]
            count = int64(space.parts[sender].sent[parity, me])
            for read in range(0, count, SLOTS):
                size = min(count - read, SLOTS)
                _apply(plan, part, pool, offers[read:], size, distances, predecessors)
    for me in range(active):
        part = space.parts[me]
        buckets.rebin(plan, part, first, pool, distances)
        if me > 0:
            for index in range(part.expanded, part.taken):
                node, distance = int64(part.tails[index]), part.distances[index]
                bucket = buckets.bucket_of(distance, plan.base, plan.density, 0.0)
                buckets.push(first, pool, bucket, node, distance, distances[node] == distance)
            buckets.clear(part)
    first.mailed = 0
    for receiver in range(active):
        first.sent[0, receiver] = first.sent[1, receiver] = 0
    plan.active, plan.parity = 1, 0


@kernel
def horizon(space: Workspace) -> Any:
    return buckets.least_distance(space.parts[0], space.pool, space.plan[0].ceiling)
