"""Hashes of source files and all that they import, for the kernel cache and the workflow's reruns."""

from __future__ import annotations

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

# A pattern rather than `ast`: parsing every module would add a tenth of a second to each start.
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _candidates(path: Path, source: str) -> Iterator[Path]:
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        modules = [target / name for name in re.findall(r"\w+", names)] if target.is_dir() else []
        for stem in (target, *modules):
            yield stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's hash, and the files that it imports by relative name."""
    source = path.read_bytes()
    return hashlib.sha256(source).digest(), [file for file in _candidates(path, source.decode()) if file.is_file()]


def source_digest(paths: Iterable[Path], without: Iterable[Path] = ()) -> str:
    """A hash of modules and of what they import, however indirectly and from whatever folder.

    The files in `without` are neither hashed nor followed.
    """
    pending, seen, hashes = list(paths), set(without), []
    while pending:
        if (path := pending.pop()) not in seen:
            seen.add(path)
            own, imported = _read(path)
            hashes.append(own)
            pending += imported
    return hashlib.sha256(b"".join(sorted(hashes))).hexdigest()
