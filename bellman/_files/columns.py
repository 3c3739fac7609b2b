"""Which columns of a table are the tail, the head and the weight."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from bellman._core.errors import InputError

_TAILS = "tail source src from origin orig start init initial parent sender base".split()
_HEADS = (
    "head target tgt dst dest destination to end term terminal child receiver quote sink".split()
)
_PAIRS = (("u", "v"), ("a", "b"), ("i", "j"), ("s", "t"), ("row", "col"), ("row", "column"))
_WEIGHTS = (
    "w wt cost length len distance dist value rate rating price time duration traveltime "
    "freeflowtime latency delay score km miles meters metres minutes seconds"
).split()
_NEVER_WEIGHTS = ("", "id", "index", "key", "edge", "link", "unnamed0")
_DATES = ("timestamp", "date", "datetime", "year", "unixts", "ts")

Wanted = str | int | None


class Columns(NamedTuple):
    tail: int
    head: int
    weight: int | None


def _plain(name: str) -> str:
    """`From Node ID`, `Sources` and `edge_weight (km)` become `from`, `source` and `weight`."""
    name = re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", name.casefold()))
    name = re.sub(r"(?<=.)(nodeid|node|vertex|id|name|currency)$", "", name)
    name = re.sub(r"^(edge|node)(?=..)", "", name)
    return (
        name[:-1]
        if name[-1:] == "s" and name[:-1] in (*_TAILS, *_HEADS, "weight", "cost")
        else name
    )


def usual_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The tail and head columns, if their names say so."""
    plain = [_plain(name) for name in names]
    tails = [i for i, name in enumerate(plain) if name in _TAILS]
    heads = [i for i, name in enumerate(plain) if name in _HEADS]
    if len(tails) == len(heads) == 1:
        return tails[0], heads[0]
    if tails and heads:
        return None
    twins = [
        (f"{name[:-1]}{a}", f"{name[:-1]}{b}")
        for name in plain
        if name[1:]
        for a, b in ("12", "ab")
    ]
    for tail, head in (*_PAIRS, *twins):
        if plain.count(tail) == plain.count(head) == 1:
            return plain.index(tail), plain.index(head)
    return None


def names_ends(names: Sequence[str]) -> bool:
    """Whether these are words for a tail and a head that nobody would give to nodes."""
    plain = {_plain(name) for name in names} - {"start", "end", "sink"}
    return bool(plain & set(_TAILS) and plain & set(_HEADS))


def title(names: Sequence[str], column: int) -> str:
    return repr(names[column]) if names[column] else f"column {column + 1}"


def position(names: Sequence[str], wanted: str | int, role: str) -> int:
    text = str(wanted).strip()
    for same in (str, str.casefold, _plain) if isinstance(wanted, str) and text else ():
        found = [i for i, name in enumerate(names) if name and same(name) == same(text)]
        if len(found) == 1:
            return found[0]
    if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(names):
        return int(text) - 1
    listed = "".join(f"{name!r}, " for name in names[:20] if name)
    raise InputError(
        f"no {role} column {wanted!r}; choose from {listed}or 1..{len(names)}".replace(
            "from or", "from"
        )
    )


def choose(
    names: Sequence[str], numeric: Sequence[bool], tail: Wanted, head: Wanted, weight: Wanted
) -> Columns:
    """Names are empty where there is no header. `weight="none"` makes every edge weigh 1."""
    if len(names) < 2:
        raise InputError("an edge needs a tail and a head, but there is only one column")
    unweighted = str(weight).casefold() == "none" and weight is not None
    chosen = None if weight is None or unweighted else position(names, weight, "weight")
    given = [
        None if w is None else position(names, w, r) for w, r in ((tail, "tail"), (head, "head"))
    ]
    ends = _ends(names, given, chosen)
    if len({*ends, chosen}) < 3:
        raise InputError("the tail, the head and the weight must be different columns")
    if weight is None:
        chosen = _weight(names, numeric, [i for i in range(len(names)) if i not in ends])
    return Columns(*ends, chosen)


def names_weight(name: str) -> bool:
    return _plain(name) in (*_WEIGHTS, "weight")


def possible_ends(names: Sequence[str], weight: int | None) -> list[int]:
    free = [i for i in range(len(names)) if i != weight]
    if not any(names):
        return free
    return [
        i for i in free if _plain(names[i]) not in _NEVER_WEIGHTS and not names_weight(names[i])
    ]


def _ends(names: Sequence[str], given: list[int | None], weight: int | None) -> tuple[int, int]:
    tail, head = given
    if tail is not None and head is not None:
        return tail, head
    guess = usual_ends(names)
    if guess is None:
        plain, free = [_plain(name) for name in names], possible_ends(names, weight)
        if len(free) < 2 or (any(names) and len(free) > 3):
            listed = ", ".join(title(names, i) for i in range(min(len(names), 20)))
            raise InputError(
                f"which columns are the ends of an edge? Choose from {listed} with --tail and --head"
            )
        backwards = plain[free[0]] in _HEADS or plain[free[1]] in _TAILS
        guess = (free[1], free[0]) if backwards else (free[0], free[1])
    if tail is not None:
        return tail, guess[0] if tail == guess[1] else guess[1]
    if head is not None:
        return guess[1] if head == guess[0] else guess[0], head
    return guess


def _weight(names: Sequence[str], numeric: Sequence[bool], others: list[int]) -> int | None:
    plain = [_plain(name) for name in names]
    if any(names):
        others = [i for i in others if plain[i] not in _NEVER_WEIGHTS]
    candidates = (
        [i for i in others if plain[i] == "weight"]
        or [i for i in others if plain[i] in _WEIGHTS]
        or [i for i in others if numeric[i]]
        or ([] if any(names) else others)
    )
    if len(candidates) > 1 or (candidates and plain[candidates[0]] in _DATES):
        listed = ", ".join(title(names, i) for i in candidates[:20])
        raise InputError(
            f"which column is the weight? Choose from {listed} with --weight, "
            "or pass --weight none to count hops"
        )
    return candidates[0] if candidates else None
