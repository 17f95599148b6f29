"""Hashes source files together with all that they import, for the kernel cache and the workflow's reruns."""

from __future__ import annotations

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

# This matches a relative import's dots, module and names. Parsing every module with `ast` instead would add a tenth of
# a second to each start.
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _module_file(stem: str) -> str | None:
    """Return the file of the module or package whose path without a suffix is `stem`, or None if there is none."""
    file = Path(stem, "__init__.py") if Path(stem).is_dir() else Path(f"{stem}.py")
    return str(file) if file.is_file() else None


def _imported(path: Path, source: str) -> Iterator[str | None]:
    """Yield the file of each module that `source`, the text at `path`, imports by relative name.

    None is yielded for a name that has no file, such as a function that is imported from a package.
    """
    parents = list(map(str, path.parents))
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        target = f"{parents[len(dots) - 1]}/{module.replace('.', '/')}"
        yield (file := _module_file(target))
        if file is None or file.endswith("__init__.py"):
            yield from (_module_file(f"{target}/{name}") for name in re.findall(r"\w+", names))


@functools.cache
def _read(path: str) -> tuple[bytes, list[str]]:
    """Return the hash of a module's text, and the files that it imports by relative name."""
    source = Path(path).read_bytes()
    return hashlib.sha256(source).digest(), list(filter(None, _imported(Path(path), source.decode())))


def source_digest(paths: Iterable[Path], without: Iterable[Path] = ()) -> str:
    """Return a hash of the modules at `paths` and of all that they import by relative name, however indirectly.

    The files in `without` are neither hashed nor followed. Paths are handled as text, since making a `Path` of every
    import would slow each start.
    """
    pending, seen, hashes = list(map(str, paths)), set(map(str, without)), []
    while pending:
        if (path := pending.pop()) not in seen:
            seen.add(path)
            own, imported = _read(path)
            hashes.append(own)
            pending += imported
    return hashlib.sha256(b"".join(sorted(hashes))).hexdigest()
