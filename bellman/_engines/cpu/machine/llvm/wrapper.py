"""The entry to a kernel: a CPython function of (expected objects, tuple of arguments).

It gives NotImplemented for arguments of other types. It reads only what NumPy's and CPython's
stable layouts fix, so the code does not depend on their versions, nor on Numba's runtime.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils

from bellman._engines.cpu.machine.signatures import PYTHON_SYMBOLS, Kind

_OBJECT, _I32, _I64, _DOUBLE = cgutils.voidptr_t, ir.IntType(32), ir.IntType(64), ir.DoubleType()
_HEAD, _WORD = object.__basicsize__, 8
_DATA, _NDIM, _SHAPE, _STRIDES, _, _DTYPE, _FLAGS = (_HEAD + _WORD * field for field in range(7))
_PY_EQ, _C_CONTIGUOUS = 2, 1
_NOT_IMPLEMENTED, _NONE, _ERROR = range(3)  # the first of the expected objects


def numba_type(kind: Kind) -> Any:
    if kind.dtype is not None:
        return types.Array(from_dtype(kind.dtype), kind.ndim, "C" if kind.contiguous else "A")
    if issubclass(kind.type, tuple):
        return types.BaseTuple.from_types(list(map(numba_type, kind.members)), kind.type)
    return types.none if kind.type is type(None) else from_dtype(np.dtype(kind.type))


class Wrapper:
    def __init__(
        self, context: Any, compiled: Any, signature: Kind, name: str, locked: bool
    ) -> None:
        self.module, self._context = context.create_module(name), context
        function = ir.Function(self.module, ir.FunctionType(_OBJECT, [_OBJECT] * 2), name)
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._expected, self._places = function.args[0], itertools.count(_ERROR + 1)
        self._declined = function.append_basic_block()
        with builder.goto_block(self._declined):
            builder.ret(self._owned(_NOT_IMPLEMENTED))
        arguments = cgutils.unpack_tuple(
            builder, self._unbox(signature, function.args[1]), len(signature.members)
        )
        with builder.if_then(cgutils.is_not_null(builder, self._call("PyErr_Occurred", _OBJECT))):
            builder.ret(_OBJECT(None))
        thread = None if locked else self._call("PyEval_SaveThread", _OBJECT)
        status, value = context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, arguments
        )
        if not locked:
            self._call("PyEval_RestoreThread", ir.VoidType(), thread)
        with builder.if_then(status.is_error):
            message = context.insert_const_string(self.module, f"kernel {name} raised")
            self._call("PyErr_SetString", ir.VoidType(), self._object(_ERROR), message)
            builder.ret(_OBJECT(None))
        builder.ret(self._box(compiled.signature.return_type, value))

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        assert name in PYTHON_SYMBOLS
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self._builder.call(
            cgutils.get_or_insert_function(self.module, kind, name), arguments
        )

    def _object(self, place: int) -> Any:
        return self._call("PyTuple_GetItem", _OBJECT, self._expected, _I64(place))

    def _owned(self, place: int) -> Any:
        self._call("Py_IncRef", ir.VoidType(), value := self._object(place))
        return value

    def _read(self, address: Any, offset: int, kind: Any) -> Any:
        builder = self._builder
        return builder.load(
            builder.bitcast(builder.gep(address, [_I64(offset)]), kind.as_pointer())
        )

    def _require(self, found: Any, wanted: Any) -> None:
        builder = self._builder
        onward = builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned("==", found, wanted), onward, self._declined)
        builder.position_at_end(onward)

    def _unbox(self, kind: Kind, value: Any) -> Any:
        context, builder, typed = self._context, self._builder, numba_type(kind)
        self._require(self._read(value, _HEAD - _WORD, _OBJECT), self._object(next(self._places)))
        if kind.dtype is not None:
            return self._array(kind, typed, value)
        if issubclass(kind.type, tuple):
            self._require(self._call("PyTuple_Size", _I64, value), _I64(len(kind.members)))
            members = [
                self._unbox(member, self._call("PyTuple_GetItem", _OBJECT, value, _I64(at)))
                for at, member in enumerate(kind.members)
            ]
            return context.make_tuple(builder, typed, members)
        if typed == types.boolean:
            return builder.trunc(self._call("PyObject_IsTrue", _I32, value), ir.IntType(1))
        if kind.type is int:
            return self._call("PyLong_AsLongLong", _I64, value)
        if kind.type is float:
            return self._call("PyFloat_AsDouble", _DOUBLE, value)
        if typed == types.none:
            return context.get_dummy_value()
        return self._read(value, _HEAD, context.get_value_type(typed))

    def _array(self, kind: Kind, typed: Any, value: Any) -> Any:
        context, builder = self._context, self._builder
        dtypes = self._read(value, _DTYPE, _OBJECT), self._object(next(self._places))
        self._require(self._call("PyObject_RichCompareBool", _I32, *dtypes, _I32(_PY_EQ)), _I32(1))
        self._require(self._read(value, _NDIM, _I32), _I32(kind.ndim))
        flags = builder.and_(self._read(value, _FLAGS, _I32), _I32(_C_CONTIGUOUS))
        self._require(flags, _I32(int(kind.contiguous)))
        shape, strides = (
            [
                self._read(self._read(value, field, _OBJECT), _WORD * axis, _I64)
                for axis in range(kind.ndim)
            ]
            for field in (_SHAPE, _STRIDES)
        )
        array = context.make_array(typed)(context, builder)
        data, size = self._read(value, _DATA, array.data.type), _I64(np.dtype(kind.dtype).itemsize)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()  # noqa: SLF001

    def _box(self, typed: Any, value: Any) -> Any:
        context, builder = self._context, self._builder
        if isinstance(typed, types.NoneType):
            return self._owned(_NONE)
        if isinstance(typed, types.BaseTuple):
            boxed = self._call("PyTuple_New", _OBJECT, _I64(len(typed)))
            for at, member in enumerate(typed):
                item = self._box(member, builder.extract_value(value, at))
                self._call("PyTuple_SetItem", _I32, boxed, _I64(at), item)
            return boxed
        if isinstance(typed, types.Float):
            return self._call(
                "PyFloat_FromDouble", _OBJECT, context.cast(builder, value, typed, types.float64)
            )
        name = "PyBool_FromLong" if isinstance(typed, types.Boolean) else "PyLong_FromLongLong"
        return self._call(name, _OBJECT, context.cast(builder, value, typed, types.int64))
