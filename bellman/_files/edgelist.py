"""Edge lists and tables as people save them: finding the delimiter, the header and the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bellman._core.errors import InputError
from bellman._core.labels import Labels
from bellman._files import columns, nodes, numbers
from bellman._files.numbers import looks_numeric
from bellman._files.parsed import Parsed, Settings, check_count, ids_of
from bellman._files.rows import Dialect, Row, Shape, first_rows, offset_of
from bellman._files.source import Source, as_text, load
from bellman._files.table import Table

SAMPLE = 400  # rows
_PREAMBLE = 12  # rows in which to look for a header
_NETWORKX = re.compile(rb" \{(?:'weight': (?:np\.\w+\()?([^,{})]+)\)?)?\}$", re.MULTILINE)


def _usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it. Titles tend to be narrower."""
    widths = Counter(len(fields) for _, fields in rows)
    return max(widths.items(), key=lambda item: (item[1], item[0]), default=(0, 0))


def dialect_of(data: bytes, settings: Settings) -> Dialect:
    comments = "#%" if settings.comments is None else settings.comments
    if settings.delimiter is not None:
        spelled = {"tab": "\t", "\\t": "\t", "space": " "}.get(
            settings.delimiter, settings.delimiter
        )
        if len(spelled) != 1 or not spelled.isascii() or spelled in '"\n\r':
            raise InputError(f"the delimiter must be one character, tab or space, not {spelled!r}")
        return Dialect(None if spelled == " " else spelled, comments)
    spaced = first_rows(data, Dialect(None, comments), SAMPLE)
    # Numbers between spaces are not CSV, even if they have decimal commas.
    plain = [row for row in spaced if len(row[1]) > 1 and all(map(looks_numeric, row[1]))]
    plain = [row for row in plain if not any(field.endswith(",") for field in row[1])]
    head = data[: offset_of(data, spaced[-1][0] + 1)] if spaced else b""
    for delimiter in "\t" if 2 * len(plain) > len(spaced) else "\t;,|":
        if delimiter.encode() in head:
            rows = first_rows(data, Dialect(delimiter, comments), SAMPLE)
            split = [row for row in rows if len(row[1]) > 1]
            if delimiter == "\t" and any(
                "" in fields[:2] for _, fields in split[_PREAMBLE:] or split[1:]
            ):
                continue  # tabs that align columns
            if delimiter == "\t" and 2 * len(plain) > len(spaced):
                if _usual_width(rows)[0] < _usual_width(plain)[0]:
                    continue
            if 2 * len(split) >= len(rows) or any(
                columns.names_ends(fields) for _, fields in split
            ):
                return Dialect(delimiter, comments)
    return Dialect(None, comments)


def _wordy(fields: Sequence[str]) -> bool:
    return not any(looks_numeric(field) or field.lower() in ("nan", "-inf") for field in fields)


def _header_at(rows: list[Row], dialect: Dialect, wanted: bool | None) -> int | None:
    """The index of the row that names the columns."""
    if wanted is False:
        return None
    width = _usual_width(rows)[0]
    for at, (_, fields) in enumerate(rows[:_PREAMBLE]):
        if _wordy(fields) and columns.names_ends(fields) and len(fields) >= width:
            if wanted or not _recurs(fields, rows[at + 1 :]):
                return at
        if len(fields) >= width and looks_numeric(fields[-1]):
            break
    wide = [at for at, (_, fields) in enumerate(rows) if len(fields) >= max(width, 2)]
    if not wide:
        return None
    at = wide[0]
    (line, fields), below = rows[at], rows[at + 1 :]
    if wanted:
        return at
    if not _wordy(fields) or not below or _recurs(fields, below):
        return None
    if any(_numeric_columns(below, len(fields))):
        return at
    # Nothing but names: the first row is an edge, unless it stands out from the others.
    seen = Counter(field for _, row in below for field in row)
    if dialect.delimiter and len(below) > 2 and max(seen.values()) > 1:
        if columns.usual_ends(fields) and not any(len(name) == 1 for name in seen):
            return at
        raise InputError(f"line {line}: is this a header or an edge? Pass --header or --noheader")
    return None


def _recurs(fields: Sequence[str], rows: Sequence[Row]) -> bool:
    names = set(fields) - {""}
    return any(row != fields and names.intersection(row[:2]) for _, row in rows)


def _numeric_columns(rows: Sequence[Row], width: int) -> list[bool]:
    return [any(looks_numeric(row[i]) for _, row in rows if i < len(row)) for i in range(width)]


def _is_title(fields: list[str], body: list[Row], width: int) -> bool:
    """Only text that could not be an edge, even a faulty one, may be skipped."""
    if looks_numeric(fields[0]) or not body:
        return False
    numbered = all(
        looks_numeric(field) for _, row in body[_PREAMBLE:] or body[-2:] for field in row[:2]
    )
    if numbered and (len(fields) != width or _wordy(fields[:2] + fields[-1:])):
        return len(fields) != 2 or not looks_numeric(fields[1])
    return len(fields) == 1 and not _recurs(fields, body)


def _commented_names(
    data: bytes, first_line: int, dialect: Dialect, width: int
) -> list[str] | None:
    """A header written as the last comment, like SNAP's `# FromNodeId ToNodeId`."""
    above = data[: offset_of(data, first_line)].decode().strip().rpartition("\n")[2]
    names = [name.strip() for name in above.lstrip(dialect.comments).split(dialect.delimiter)]
    return names if len(names) == width and columns.names_ends(names) else None


def _decimal(data: bytes, fields: list[str], dialect: Dialect, settings: Settings) -> str | None:
    if settings.decimal is not None:
        if settings.decimal not in (".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {settings.decimal!r}")
        return settings.decimal
    mark = numbers.decimal_mark(fields, dialect.delimiter)
    if mark == "?":
        example = next(field for field in fields if "," in field or "." in field)
        raise InputError(
            f"is the weight {example!r} a fraction or thousands? Pass --decimal . or --decimal ,"
        )
    if mark is None and dialect.delimiter == ";" and b"." not in data:
        return ","
    # Thousands separators are believed only where the sample shows them.
    return (
        None if mark == "." and not any(re.search("[, '\xa0\u202f]", f) for f in fields) else mark
    )


def read_table(source: Source, settings: Settings) -> tuple[Table, str, list[str]]:
    """The rows, the title of the weight column, and notes on what was skipped."""
    data = source.data
    if _NETWORKX.search(data, 0, 1 << 12):
        data = _NETWORKX.sub(lambda match: b" " + (match[1] or b"1"), data)
    dialect = dialect_of(data, settings)
    rows = first_rows(data, dialect, SAMPLE)
    if not rows:
        raise InputError("it holds no edges")
    at, notes = _header_at(rows, dialect, settings.header), []
    titles = at or 0
    if at is None:
        width = _usual_width(rows)[0]
        while titles < _PREAMBLE and _is_title(rows[titles][1], rows[titles + 1 :], width):
            titles += 1
    body = rows[titles if at is None else at + 1 :]
    if titles:
        notes.append(f"{titles} title line{'s' * (titles > 1)} skipped")
    promise = None
    if len(body) > 1 and len(body[0][1]) == 1 and re.fullmatch("[0-9]{1,18}", body[0][1][0]):
        promise = body.pop(0)
    if not body:
        raise InputError("it holds a header but no edges")
    header = None if at is None else rows[at][1]
    if header and dialect.delimiter is None and len(header) > _usual_width(body)[0]:
        header, notes = None, [*notes, f"line {rows[at or 0][0]} skipped as a title"]
    width = len(header) if header else _width(body, dialect)
    if width < 2:
        raise InputError(
            f"line {body[0][0]}: expected a tail and a head, found {body[0][1][0][:40]!r}"
        )
    names = header or _commented_names(data, body[0][0], dialect, width) or [""] * width
    chosen = columns.choose(names, _numeric_columns(body, width), *settings[:3])
    _check_comments(data, body, chosen.head, dialect, settings)
    decimal, weight_column = None, "none"
    if chosen.weight is not None:
        fields = [row[chosen.weight] for _, row in body if chosen.weight < len(row)]
        decimal, weight_column = (
            _decimal(data, fields, dialect, settings),
            columns.title(names, chosen.weight),
        )
    table = Table(data, body[0][0], dialect, Shape(width, chosen[:2], chosen.weight, None, decimal))
    if promise:
        check_count(promise[0], int(promise[1][0]), table.count)
    if header and not columns.names_ends(header):
        notes.append(
            f"from {columns.title(names, chosen.tail)} to {columns.title(names, chosen.head)}"
        )
    if decimal == "," and table.weights and table.weights.scale:
        notes.append("decimal commas")
    if table.comments:
        notes.append(
            f"{table.comments:,} comment line{'s' * (table.comments > 1)} among the edges skipped"
        )
    return table, weight_column, notes


def _width(body: list[Row], dialect: Dialect) -> int:
    marks = (*dialect.comments, ";")
    bare = []
    for line, fields in body:
        ends = [i for i in range(2, len(fields)) if fields[i].startswith(marks)]
        bare.append((line, fields[: ends[0]] if ends else fields))
    width, count = _usual_width(bare)
    # In a tie, believe the first row.
    return len(bare[0][1]) if sum(len(f) == len(bare[0][1]) for _, f in bare) == count else width


def _check_comments(
    data: bytes, body: list[Row], head: int, dialect: Dialect, settings: Settings
) -> None:
    if settings.comments is None:
        for line, fields in body:
            if head < len(fields) and fields[head].startswith(tuple(dialect.comments)):
                if b"\n" + fields[head][0].encode() in b"\n" + data:
                    raise InputError(
                        f"line {line}: a node is named {fields[head][:40]!r}, so lines that start "
                        "alike may be edges or comments. Pass --comments= or --comments='#%'"
                    )
                return


def edge_list(source: Source, settings: Settings) -> Parsed:
    table, weight_column, notes = read_table(source, settings)
    tails, heads, labels = nodes.number(*table.ends)
    if isinstance(labels[0], str) and sum(map(looks_numeric, labels[:20])) > len(labels[:20]) / 2:
        odd = next(name for name in labels if nodes.whole(name) is None)
        notes.append(f"nodes are taken as names, since {odd[:40]!r} is not a plain number")
    return Parsed(tails, heads, labels, table.weights, table.line_of, weight_column, notes=notes)


def snap(source: Source, settings: Settings) -> Parsed:
    parsed = edge_list(source, settings)
    preamble = source.data[: 1 << 12]
    if promise := re.search(rb"^#.*Edges: ([0-9]{1,18})", preamble, re.MULTILINE):
        try:
            check_count(
                preamble.count(b"\n", 0, promise.start()) + 1, int(promise[1]), len(parsed.tails)
            )
        except InputError as error:
            raise InputError(f"{error} (--format edgelist ignores the count)") from None
    parsed.directed = not re.search(rb"^# *Undirected", preamble, re.MULTILINE)
    return parsed


def graphalytics(source: Source, settings: Settings) -> Parsed:
    """Edges in NAME.e, nodes in NAME.v; the direction from NAME.properties, or else the name."""
    stem = source.name.rpartition(".")[0]
    beside = (
        []
        if source.path is None
        else [source.path.with_name(f"{stem}.v{end}") for end in ("", source.path.suffix)]
    )
    listing = next((path for path in beside if path.is_file()), None)
    if listing is None:
        raise InputError(
            f"its node list {stem}.v is missing; --format edgelist reads the edges alone"
        )
    try:
        data = as_text(load(listing).data, None, [])
        ids = np.unique(ids_of(Table(data, 1, Dialect(), Shape(1, (0,))))[0])
    except InputError as error:
        raise InputError(f"{listing.name}: {error}") from None
    table, weight_column, notes = read_table(source, settings)
    ends = []
    for column in ids_of(table):
        if not (known := np.isin(column, ids)).all():
            row = int(known.argmin())
            raise InputError(
                f"line {table.line_of(row)}: node {column[row]} is not in {listing.name}"
            )
        ends.append(ids.searchsorted(column))
    directed, properties = "undir" not in stem.lower(), listing.with_name(f"{stem}.properties")
    if properties.is_file() and (said := re.search(rb"directed *= *(\w+)", load(properties).data)):
        directed = said[1].lower() == b"true"
    elif not directed:
        notes.append("undirected because of its name (see --noundirected)")
    return Parsed(
        ends[0],
        ends[1],
        Labels(ids),
        table.weights,
        table.line_of,
        weight_column,
        directed,
        notes=notes,
    )
