"""Kernels: functions that Numba compiles, and that are loaded and called without it.

Importing Numba takes longer than most solves, so it is left to `llvm.compiler`, on a miss.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from bellman._engines.cpu.machine import signatures, store, target
from bellman._engines.cpu.machine.instructions import Helper

_METH_O = 8
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class _Method(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
_keep_for_ever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


@cache
def _engine() -> Any:
    llvm = target.llvm()
    for symbol in signatures.PYTHON_SYMBOLS:
        llvm.add_symbol(symbol, ctypes.cast(ctypes.pythonapi[symbol], ctypes.c_void_p).value)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.machine())
    _keep_for_ever(engine)  # threads may still be in its code while the interpreter exits
    return engine


class Kernel(Helper):
    def __init__(self, function: Callable[..., Any], locked: bool = False) -> None:
        super().__init__(function, locked=locked)
        self._loaded: dict[str, Any] = {}
        self.variants: tuple[Any, ...] = ()

    def __call__(self, *arguments: Any) -> Any:
        # Each variant checks the types for itself, and declines those of the others.
        for variant in self.variants:
            if (value := variant(arguments)) is not NotImplemented:
                return value
        value = self._load(signatures.describe(arguments))(arguments)
        assert value is not NotImplemented
        return value

    def _load(self, signature: signatures.Kind) -> Any:
        module = self.function.__module__
        title = f"{module.rpartition('.')[2]}.{self.function.__name__}"

        def build() -> bytes:
            from bellman._engines.cpu.machine.llvm.compiler import compile_kernel

            return compile_kernel(self, signature, name)

        with _lock:
            name = store.entry_name(title, f"{module} {signatures.spell(signature)}")
            if name not in self._loaded:
                engine = _engine()
                engine.add_object_file(
                    target.llvm().ObjectFileRef.from_data(store.code(name, build))
                )
                engine.finalize_object()
                _keep_for_ever(
                    method := _Method(b"kernel", engine.get_function_address(name), _METH_O)
                )
                assert method.code
                expected = (NotImplemented, None, RuntimeError, *signatures.objects(signature))
                self._loaded[name] = _new_function(ctypes.addressof(method), expected, None)
                self.variants = tuple(self._loaded.values())
        return self._loaded[name]


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls, with arrays, numbers, None and tuples. It releases the GIL."""
    return Kernel(function)


def locked_kernel(function: Callable[..., Any]) -> Any:
    """One that holds the GIL."""
    return Kernel(function, True)
