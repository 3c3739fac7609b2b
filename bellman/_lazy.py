"""Modules that load Numba, imported on first use and at no cost afterwards."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def cpu(name: str) -> Any:
    return import_module(f"bellman._cpu.{name}")
