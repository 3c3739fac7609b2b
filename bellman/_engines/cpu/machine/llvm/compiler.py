"""From a kernel to an object file that needs nothing but the interpreter and the C library.

Numba's own dispatchers optimise and assemble every helper, and again inside each of its callers.
Here Numba only lowers them, and LLVM sees each kernel once, whole.
"""

from __future__ import annotations

import logging
from functools import cache
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin, typeof_impl

from bellman._engines.cpu.machine import target
from bellman._engines.cpu.machine.instructions import Helper, Intrinsic
from bellman._engines.cpu.machine.llvm import arcs, objects, scalars, vectors
from bellman._engines.cpu.machine.llvm.wrapper import Wrapper, numba_type
from bellman._engines.cpu.machine.signatures import PYTHON_SYMBOLS, Kind

_TYPING, _TARGET = registry.cpu_target.typing_context, registry.cpu_target.target_context
_C_SYMBOLS = ("sched_yield", "SwitchToThread", "memset", "memcpy", "memmove")


class _Library(codegen.JITCodeLibrary):
    """One that links, and neither optimises nor assembles."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(_TARGET.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def module(self) -> Any:
        return self._final_module


@cache
def _lowered(helper: Helper, arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    # Nothing allocates.
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", helper.inline
    library = _Library(_TARGET.codegen(), helper.function.__name__)
    return compiler.compile_extra(
        _TYPING, _TARGET, helper.function, arguments, None, flags, {}, library
    )


@cache
def _function_type(helper: Helper) -> Any:
    class Template(AbstractTemplate):
        key = helper

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return _lowered(helper, tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(helper, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = _lowered(helper, signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    return types.Function(Template)


typeof_impl.register(Helper)(lambda helper, _: _function_type(helper))


@typeof_impl.register(Intrinsic)
def _intrinsic_type(intrinsic: Intrinsic, _: Any) -> Any:
    defined = vars(scalars) | vars(vectors) | vars(arcs) | vars(objects)
    return _TYPING.resolve_value_type(defined[intrinsic.name])


def compile_kernel(kernel: Helper, signature: Kind, name: str) -> bytes:
    logging.getLogger("bellman.compile").info(
        "compiling kernels; `bellman --compile` does them all"
    )
    with global_compiler_lock:
        _TYPING.refresh()
        _TARGET.refresh()
        compiled = _lowered(kernel, tuple(map(numba_type, signature.members)))
        library = _Library(_TARGET.codegen(), name)
        with _TARGET.push_code_library(library):
            library.add_ir_module(Wrapper(_TARGET, compiled, signature, name, kernel.locked).module)
        library.add_linking_library(compiled.library)
        library.finalize()
        return _assembled(library.module(), name)


def _assembled(module: Any, name: str) -> bytes:
    llvm, machine = target.llvm(), target.machine()
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name and not value.name.startswith("llvm."):
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    needed = {
        value.name
        for value in (*module.functions, *module.global_variables)
        if value.is_declaration
    }
    foreign = {
        symbol
        for symbol in needed - {*PYTHON_SYMBOLS, *_C_SYMBOLS}
        if not symbol.startswith("llvm.")
    }
    assert not foreign, f"{name} would need {foreign}"
    return machine.emit_object(module)
