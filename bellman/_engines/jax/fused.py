"""Compiling a whole loop to one native function on the CPU.

XLA's runtime dispatches each operation of a loop's body by itself, which for small slices costs more
than the operations do. It compiles a call in one piece if the call bears a mark and its scatters are
plain loops. Neither switch is a stable interface, so they are used only with the JAX that was tested.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax

_TESTED = (0, 10)
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def available(platform: str) -> bool:
    return platform == "cpu" and jax.__version_info__[:2] == _TESTED


def jit(function: Callable[..., Any], donated: int, static: int) -> Any:
    """As `jax.jit`, with the positions of one donated and one static argument."""

    def marked(*arguments: Any) -> Any:
        from jax.experimental.xla_metadata import set_xla_metadata

        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return jax.jit(function, static_argnums=static)(*arguments)

    return jax.jit(marked, donate_argnums=donated, static_argnums=static, compiler_options=_OPTIONS)
