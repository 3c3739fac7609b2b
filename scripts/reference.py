"""Write docs/reference.md from the public docstrings."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
_MODULES = ("bellman", "bellman.csgraph", "bellman.jax", "bellman.torch")


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    given = [p for p in signature.parameters.values() if p.name != "self"]
    bare = [parameter.replace(annotation=parameter.empty) for parameter in given]
    return re.sub(r"<class '([\w.]+)'>", r"\1", str(inspect.Signature(bare)))


def _paragraph(text: str) -> str:
    if text.startswith(">>>"):
        return f"```python\n{text}\n```"
    if text.startswith("Args:\n"):
        return re.sub(r"(?m)^    (\w[\w, ]*):", r"- `\1`:", text.removeprefix("Args:\n"))
    return text


def _entry(level: int, name: str, member: Any) -> str:
    call = _signature(member) if callable(member) and not inspect.isclass(member) else ""
    text = inspect.cleandoc(member.__doc__ or "")
    paragraphs = [f"{'#' * level} `{name}`", *[f"`{name}{call}`"] * bool(call)]
    return "\n\n".join([*paragraphs, *map(_paragraph, filter(None, text.split("\n\n")))])


def _entries(name: str, member: Any) -> Iterator[str]:
    yield _entry(3, name, member)
    if inspect.isclass(member) and not issubclass(member, tuple | Exception):
        for attribute in vars(member):
            if attribute[0] != "_":
                own = vars(member)[attribute]
                own = getattr(member, attribute) if isinstance(own, classmethod) else own
                yield _entry(4, f"{name}.{attribute}", own)


def page() -> str:
    parts = ["# Reference", "Made from the docstrings by `python scripts/reference.py`."]
    for module in map(import_module, _MODULES):
        parts.append(f"## `{module.__name__}`")
        members = {name: getattr(module, name) for name in module.__all__}
        for name, member in members.items():
            if member.__module__.startswith("bellman"):  # the others are SciPy's
                parts += _entries(name, member)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
