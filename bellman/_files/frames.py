"""Tables that already have types: data frames, Parquet and `.npz`."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from bellman._core.checks import require_memory, stored_entries
from bellman._core.errors import InputError
from bellman._files import columns, nodes
from bellman._files.parsed import Parsed, Settings, node_range
from bellman._files.source import Source


def _cause(error: Exception) -> str:
    return str(error).partition(": <ast.")[0]  # NumPy's header parser ends with an object's address


def _is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars")


def _values(column: Any) -> np.ndarray:
    if isinstance(column, list | tuple) and not all(isinstance(v, int | float) for v in column):
        return np.fromiter(column, object)  # NumPy would make text of the numbers among names
    values = np.asarray(column.to_numpy() if hasattr(column, "to_numpy") else column)
    if values.ndim != 1:
        raise InputError(f"a column must be one-dimensional, not of shape {values.shape}")
    return values


def _numeric(column: Any) -> bool:
    if _is_polars(column):
        return bool(column.dtype.is_numeric())
    values = _values(column)
    return values.dtype.kind in "iuf" or (
        len(values) > 0 and hasattr(values.item(0), "as_integer_ratio")
    )


def _check_present(column: Any, role: str) -> None:
    if hasattr(column, "isna") or _is_polars(column):
        missing = np.asarray(column.is_null() if _is_polars(column) else column.isna())
    else:
        values = _values(column)
        missing = np.equal(values, np.array(None)) if values.dtype == object else np.zeros(0, bool)
    if missing.any():
        raise InputError(f"edge {int(missing.argmax())}: the {role} is missing or NaN")


def _ids(column: Any, role: str) -> np.ndarray | None:
    if not _numeric(column):
        return None
    values = _values(column)
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError(f"edge {int(np.isnan(values).argmax())}: the {role} is missing or NaN")
    if values.dtype.kind not in "iuf" or not np.abs(values).max(initial=0) < 2**63:
        return None
    ids = values if values.dtype == np.int32 else values.astype(np.int64)
    return ids if values.dtype.kind != "f" or np.array_equal(ids, values) else None


def from_columns(frame: Any, settings: Settings) -> Parsed:
    if not isinstance(frame, Mapping) and not hasattr(frame, "columns"):
        raise InputError(f"expected a data frame or a dict of columns, not {type(frame).__name__}")
    frame = frame.collect() if _is_polars(frame) and hasattr(frame, "collect") else frame
    named = [(c.name, c) for c in frame.get_columns()] if _is_polars(frame) else list(frame.items())
    names, series = [str(name) for name, _ in named], [column for _, column in named]
    chosen = columns.choose(names, [_numeric(column) for column in series], *settings[:3])
    for role, at in chosen._asdict().items():
        if at is not None:
            _check_present(series[at], role)
    tails, heads = series[chosen.tail], series[chosen.head]
    if len(tails) != len(heads):
        raise InputError(f"tails and heads differ in length: {len(tails)} and {len(heads)}")
    tail_ids, head_ids = _ids(tails, "tail"), _ids(heads, "head")
    if tail_ids is not None and head_ids is not None:
        ends = nodes.number_ids(tail_ids, head_ids)
    elif all(_is_polars(c) and str(c.dtype) == "String" for c in (tails, heads)) and len(tails):
        ends = nodes.number_series(tails, heads)
    else:
        try:
            ends = nodes.number_names(_values(tails).tolist(), _values(heads).tolist())
        except TypeError as error:
            raise InputError(f"nodes must be numbers or names: {error}") from None
    if chosen.weight is None:
        return Parsed(*ends, None, weight_column="none")
    return Parsed(
        *ends, _values(series[chosen.weight]), weight_column=columns.title(names, chosen.weight)
    )


def parquet(source: Source, settings: Settings) -> Parsed:
    import polars as pl

    try:
        scan = pl.scan_parquet(io.BytesIO(source.data))
        count = scan.select(pl.len()).collect().item()
        require_memory(count * 8 * (len(scan.collect_schema()) + 3), f"its {count:,} rows")
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"not a readable Parquet file: {str(error).splitlines()[0]}") from None
    return from_columns(frame, settings)


def npz(source: Source, settings: Settings) -> Parsed:
    """Arrays under the usual column names, or `edge_index`; or what `scipy.sparse.save_npz` wrote."""
    try:
        with np.load(io.BytesIO(source.data), allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        if {"format", "shape", "data"} <= set(arrays):
            return _sparse(source)
    except InputError:
        raise
    except Exception as error:  # NumPy passes on whatever zipfile, zlib or its header parser raise
        raise InputError(f"not a readable .npz file: {_cause(error)}") from None
    size = arrays.pop("num_nodes", None)
    if arrays.get("edge_index", np.empty(0)).shape[:-1] == (2,):
        arrays["tail"], arrays["head"] = arrays.pop("edge_index")
    parsed = from_columns({name: a for name, a in arrays.items() if a.ndim == 1}, settings)
    if size is not None:
        ids = np.asarray(parsed.labels)
        if size.shape or size.dtype.kind not in "iu" or ids.dtype == object or size < 0:
            raise InputError("num_nodes must be one whole number, and needs nodes that are numbers")
        if len(ids) and (ids[0] < 0 or ids[-1] >= size):
            raise InputError(
                f"node {ids[0] if ids[0] < 0 else ids[-1]} is out of range 0..{size - 1}"
            )
        parsed.labels = node_range(None, int(size), 0)
        parsed.tails, parsed.heads = ids[parsed.tails], ids[parsed.heads]
    return parsed


def array_columns(array: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of an array of records, or of one with a row of two or three for each edge."""
    if array.dtype.names and array.ndim == 1:
        return {name: array[name] for name in array.dtype.names}
    if array.dtype.names or array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(
            f"expected records, or rows of tail, head and weight, not shape {array.shape}; "
            "for a matrix use Graph.from_dense"
        )
    return dict(zip(("tail", "head", "weight"), array.T, strict=False))


def npy(source: Source, settings: Settings) -> Parsed:
    try:
        array = np.load(io.BytesIO(source.data), allow_pickle=False)
    except Exception as error:
        raise InputError(f"not a readable .npy file: {_cause(error)}") from None
    if array.shape in ((2, 2), (3, 3)) and settings.tail is None:
        raise InputError("is this a matrix, or rows of edges? For edges pass --tail 1 --head 2")
    return from_columns(array_columns(array), settings)


def _sparse(source: Source) -> Parsed:
    from scipy.sparse import load_npz

    matrix = load_npz(io.BytesIO(source.data))
    labels = node_range(None, matrix.shape[0], 0)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    tails, heads, weights = stored_entries(matrix)
    return Parsed(tails, heads, labels, weights)
