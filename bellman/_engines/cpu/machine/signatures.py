"""The types of a kernel's arguments, which choose its variant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# All that compiled code may call in the interpreter.
PYTHON_SYMBOLS = """
    PyBool_FromLong PyErr_Occurred PyErr_SetString PyEval_RestoreThread PyEval_SaveThread
    PyFloat_AsDouble PyFloat_FromDouble PyLong_AsLongLong PyLong_FromLongLong PyObject_IsTrue
    PyObject_RichCompareBool PyTuple_GetItem PyTuple_New PyTuple_SetItem PyTuple_Size Py_IncRef
    PyDict_GetItem PyDict_Next PyLong_AsLongLongAndOverflow
""".split()


class Kind(NamedTuple):
    type: type
    dtype: np.dtype | None = None  # of an array, as are the next two
    ndim: int = 0
    contiguous: bool = True
    members: tuple[Kind, ...] = ()  # of a tuple


def describe(value: Any) -> Kind:
    if isinstance(value, np.ndarray):
        return Kind(type(value), value.dtype, value.ndim, value.flags.c_contiguous)
    if isinstance(value, tuple):
        return Kind(type(value), members=tuple(map(describe, value)))
    if (
        value is None
        or type(value) in (bool, int, float)
        or isinstance(value, np.number | np.bool_)
    ):
        return Kind(type(value))
    raise TypeError(f"a kernel cannot take {type(value).__name__}")


def spell(kind: Kind) -> str:
    """The same in every process, and different for all that compiles differently."""
    name = f"{kind.type.__module__}.{kind.type.__name__}"
    if kind.dtype is not None:
        return f"{name}{kind.dtype.descr, kind.dtype.isalignedstruct, kind.ndim, kind.contiguous}"
    return f"{name}({' '.join(map(spell, kind.members))})"


def objects(kind: Kind) -> Iterator[Any]:
    """The types and dtypes that a variant compares its arguments with, in the order that it does."""
    yield kind.type
    if kind.dtype is not None:
        yield kind.dtype
    for member in kind.members:
        yield from objects(member)
