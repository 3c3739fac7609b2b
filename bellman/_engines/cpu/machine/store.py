"""Machine code on disk: a cache, and the archive that the package was built with.

An entry is named for a hash of all that it was made from, and ends with a hash of that name and
its code. So there is no index to race on, and a torn, damaged or misplaced file is only a miss.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable
from functools import cache
from hashlib import blake2b
from pathlib import Path
from typing import Any

from bellman._engines.cpu.machine import target

ARCHIVE = Path(__file__).with_name("kernels.zip")
_SEAL = 32  # bytes


def _hash(*parts: bytes) -> bytes:
    return blake2b(b"\0".join(parts), digest_size=_SEAL).digest()


@cache
def _edition() -> str:
    """Any edit to any kernel or helper makes another."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return _hash(target.name().encode(), *map(Path.read_bytes, sources)).hex()[:32]


def entry_name(kernel: str, signature: str) -> str:
    return f"{kernel}-{_hash(_edition().encode(), signature.encode()).hex()[:32]}"


def folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or Path(home, "bellman"), f"bellman-{_edition()}")


def _unsealed(name: str, read: Callable[[], bytes]) -> bytes | None:
    try:
        entry = read()
    except Exception:  # a damaged archive raises whatever zipfile or zlib do
        return None
    return entry[:-_SEAL] if _hash(name.encode(), entry[:-_SEAL]) == entry[-_SEAL:] else None


@cache
def _archive() -> Any:
    import io
    import zipfile

    return zipfile.ZipFile(io.BytesIO(ARCHIVE.read_bytes()))  # no file offset for forks to share


def write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def code(name: str, build: Callable[[], bytes]) -> bytes:
    """From the cache; or else unpacked from the archive, or compiled, and then cached if possible."""
    path = folder() / f"{name}.nbi"
    if found := _unsealed(name, path.read_bytes):
        return found
    found = _unsealed(name, lambda: _archive().read(path.name)) or build()
    with contextlib.suppress(OSError):
        if path.is_absolute() or "~" not in path.parts:  # a user may have no home
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, found + _hash(name.encode(), found))
    return found
