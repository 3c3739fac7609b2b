"""Recognising a text file's format from its content and its name."""

from __future__ import annotations

import re

from bellman._core.errors import InputError
from bellman._files import nodes
from bellman._files.edgelist import SAMPLE
from bellman._files.numbers import looks_numeric
from bellman._files.parsed import Settings
from bellman._files.rows import Dialect, Row, first_rows, rows
from bellman._files.source import Source

_BY_SUFFIX = {".el": "edgelist", ".wel": "edgelist", ".graph": "metis", ".metis": "metis"}
_TELLING = 20  # edges, from which a first line that fits them as counts is no coincidence


def detect(source: Source, settings: Settings) -> str:
    start = source.data[: 1 << 16]
    if re.match(rb"\s*%+MatrixMarket", start, re.IGNORECASE):
        return "mtx"
    if re.search(rb"^<NUMBER OF [A-Z]+>", start, re.MULTILINE):
        return "tntp"
    if re.match(
        rb"(?:[ \t]*(?:c[^\n]*)?\n)*[ \t]*p\s+(?:sp|edge|col|max|min)\s+\S+[ \t]+\S", start
    ):
        return "dimacs"
    if re.search(rb"^# Nodes: [0-9]+ Edges: [0-9]", start, re.MULTILINE):
        return "snap"
    if re.match(
        rb"\s*(?:[\[{]\s*[\[{\"]|<\?xml|<graphml|<!DOCTYPE|graph\s*\[|(?:di)?graph[^\n]*\{|\*[Vv]ertices)",
        start,
    ):
        raise InputError("JSON, XML, GML, DOT and Pajek are not read; export the edges as CSV")
    if source.suffix == ".v":
        raise InputError("this is a Graphalytics node list; give the .e file beside it")
    if source.suffix == ".e":
        return "graphalytics"
    if source.suffix == ".gr" and re.search(rb"^a\s", start, re.MULTILINE):
        return "dimacs"
    if source.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[source.suffix]
    if any(value is not None for value in settings._replace(weight=None)):
        return "edgelist"
    return _by_counts(source, first_rows(source.data, Dialect(), SAMPLE))


def _by_counts(source: Source, sample: list[Row]) -> str:
    def whole(at: int) -> list[int]:
        fields = sample[at][1] if at < len(sample) else []
        return (
            [int(f) for f in fields] if all(re.fullmatch("[0-9]{1,30}", f) for f in fields) else []
        )

    first, body = whole(0), sample[1:]
    if len(first) == len(whole(1)) == 1:
        return "torzi" if len(body) > 1 and ":" in "".join(body[1][1]) else "sedgewick"
    if len(first) not in (2, 3):
        return "edgelist"
    n, m = first[:2]
    if not body:
        return "counted" if m == 0 and n > 0 and source.suffix == ".in" else "edgelist"
    if len(first) == 2 and _lists_names(body, n):
        return "diaconu"
    widths = [len(fields) for _, fields in body]
    if len(set(widths)) > 2 and source.data.count(b"\n") - sample[0][0] in (n - 1, n):
        return "metis"
    if len(first) == 2 and 2 * widths.count(3) > len(widths):
        return "counted"
    ids = [nodes.whole(field) for _, fields in body for field in fields[:2]]
    if not all(id_ is not None and 0 <= id_ <= n for id_ in ids):
        return "edgelist"
    return _counts_or_edge(source, sample, n, m)


def _lists_names(body: list[Row], n: int) -> bool:
    names = body[0][1]
    if not all(map(looks_numeric, names)):
        return len(names) == n or len(names) > 3
    return len(names) == n > 3 and all(len(fields) == 3 for _, fields in body[1:3])


def _counts_or_edge(source: Source, sample: list[Row], n: int, m: int) -> str:
    """The first line is as wide as the others, and no id in the sample exceeds its first number."""
    found = len(sample) - 1
    if len(sample) == SAMPLE:
        found = source.data.count(b"\n") + (not source.data.endswith(b"\n")) - sample[0][0]
        if 0 < found - m < 1000:  # perhaps only empty lines and comments
            found = sum(1 for _ in rows(source.data.decode(), Dialect())) - 1
    if source.suffix == ".in" or (found == m and m >= _TELLING):
        return "counted"
    line = sample[0][0]
    choice = "Pass --format counted or --format edgelist"
    if found == m:
        raise InputError(
            f"line {line}: is this the counts of nodes and edges, or an edge? {choice}"
        )
    if m > n + 1 and _TELLING <= found < 2 * m and _no_id_above(source, line, n):
        raise InputError(
            f"line {line} looks like counts and promises {m:,} edges, but the file has {found:,}; "
            f"is it truncated? {choice}"
        )
    return "edgelist"


def _no_id_above(source: Source, line: int, n: int) -> bool:
    """Going by lines from all over the file, since its start may be sorted."""
    data = source.data
    for at in range(0, len(data), max(len(data) // SAMPLE, 1)):
        start = data.find(b"\n", at) + 1
        fields = data[start : start + 200].split(b"\n")[0].split()[:2]
        if start and data.count(b"\n", 0, min(start, 1 << 16)) >= line:
            if any(field.isdigit() and int(field) > n for field in fields):
                return False
    return True
