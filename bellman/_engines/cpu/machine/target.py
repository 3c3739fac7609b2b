"""The processor that code is made for: a whole family, so that the code can move between machines."""

from __future__ import annotations

import os
from functools import cache
from typing import Any

_V3 = "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave popcnt sse4.2 cx16".split()
AVX2 = "x86-64-v3"


@cache
def llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def processor() -> str:
    if os.environ.get("NUMBA_CPU_NAME") == "generic" or "x86_64" not in llvm().get_process_triple():
        return "generic"
    features = llvm().get_host_cpu_features()
    return AVX2 if all(map(features.get, _V3)) else "generic"


def name() -> str:
    return f"{llvm().get_process_triple()} {processor()} {object.__basicsize__}"


def machine() -> Any:
    triple = llvm().get_process_triple()
    reloc = "static" if "x86" in triple else "pic" if "powerpc" in triple else "default"
    target = llvm().Target.from_triple(triple)
    return target.create_target_machine(
        processor(), opt=3, reloc=reloc, codemodel="jitdefault", jit=True
    )
