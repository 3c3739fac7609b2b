"""What the flags may be, and which go together. All is refused before any work is done."""

from __future__ import annotations

import re
from decimal import Decimal, InvalidOperation
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

from bellman._core.errors import InputError
from bellman._files import write
from bellman._files.destination import check_destination

_ONE_ANSWER = ("target", "initial-distance", "max-hops", "cutoff", "canonical")
OPTIONS = ("schedule", "chunk", "copy", "all-rounds")


def _refuse_with(given: SimpleNamespace, flag: str, *others: str) -> None:
    for other in others:
        value = getattr(given, other.replace("-", "_"))
        if value is not None and value is not False:
            raise InputError(f"--{other} cannot be used with --{flag}")


def check(given: SimpleNamespace, output: Path | None) -> None:
    many = given.each_source or given.all_pairs
    modes = ["find-cycle", "potentials", "all-pairs", "each-source"]
    for at, mode in enumerate(modes):
        if getattr(given, mode.replace("-", "_")):
            _refuse_with(given, mode, *modes[at + 1 :], *_ONE_ANSWER, *OPTIONS)
            _refuse_with(given, mode, *(["plot"] if many else ["devices", "on-negative-cycle"]))
            _refuse_with(given, mode, *([] if given.each_source else ["source"]))
    if given.float32 and not many:
        raise InputError("--float32 goes with --all-pairs or --each-source")
    for flag in ("distributed", "memory-budget"):
        if getattr(given, flag.replace("-", "_")):
            _refuse_with(given, flag, "plot", "transform")
    inputs = [Path(given.files[0]), Path("/dev/stdin")]
    if output:
        check_destination(output, [*write.WRITERS, *[".npy"] * bool(many)], inputs)
    if given.plot:
        check_destination(Path(given.plot), (".png", ".svg", ".pdf"), inputs)
        if find_spec("matplotlib") is None:
            raise InputError('--plot needs the plot extra: pip install ".[plot]" in the checkout')


def size(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?([kmgt]?)i?b?", text.lower())
    if match is None:
        raise InputError(f"--memory-budget must be a size such as 512M or 4G, not {text!r}")
    return int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


def number(text: str, flag: str) -> Decimal:
    try:
        value = Decimal(text)
    except InvalidOperation:
        value = Decimal("nan")
    if value.is_nan() or (value.is_finite() and abs(value.adjusted()) > 400):
        raise InputError(f"--{flag} must be a number, not {text!r}")
    return value
