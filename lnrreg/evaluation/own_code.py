"""Finds and hashes the files of a user's own method, so that an edit to any of them reruns the method's jobs.

Imports are found by parsing the files. None of the user's code is imported or run.
"""

from __future__ import annotations

import ast
import hashlib
import importlib.machinery
import itertools
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from .locations import fingerprint
from .method_specs import OUTPUTS, Spec, function_parts, split_words

# A file larger than this, such as a network's weights, is identified by its size and modification time instead.
_MAX_HASHED_BYTES = 1 << 24


def module_file(module: str, beside: Path | None = None) -> Path | None:
    """Return the file of a script or of a dotted module name, or None if there is no such file.

    A module is looked for in the folder `beside`, then in the working directory, and then on `sys.path`.
    """
    if module.endswith(".py"):
        return path if (path := Path(module).expanduser()).is_file() else None
    folders, found = [str(beside or Path.cwd()), str(Path.cwd()), *sys.path], None
    for name in module.split("."):
        if not (found := importlib.machinery.PathFinder.find_spec(name, folders)):
            return None
        folders = list(getattr(found.submodule_search_locations, "_path", found.submodule_search_locations or []))
    return Path(found.origin) if found and found.origin else None


def _imported(path: Path, script_folder: Path) -> Iterator[Path | None]:
    """Yield the file of each module and package that a Python file imports, or None for a name that has no file."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return  # The error is reported when the method runs.
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            home = path.parents[min(level, len(path.parents)) - 1] if level else script_folder
            for alias in node.names:
                parts = [*(module.split(".") if module else []), *alias.name.split(".")]
                yield from (module_file(".".join(parts[: count + 1]), home) for count in range(len(parts)))


def _is_installed(path: Path) -> bool:
    """Return whether a file belongs to Python, an installed package or lnrreg. Imports of those are not followed."""
    homes = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes.append(str(Path(__file__).parents[1]))
    return "site-packages" in path.parts or any(path.is_relative_to(home) for home in homes)


def _with_imports(start: Path) -> set[Path]:
    """Return the file `start` and all the user's files that it imports, directly or indirectly."""
    pending, seen = [start.absolute()], set[Path]()
    while pending:
        if (path := pending.pop()) not in seen:
            seen.add(path)
            imported = _imported(path, start.absolute().parent) if path.suffix == ".py" else ()
            pending += [file for file in imported if file and not _is_installed(file)]
    return seen


def _is_file(word: str) -> bool:
    try:
        return Path(word).is_file()
    except (OSError, ValueError):  # A word may be a whole program's text, and too long for a file name.
        return False


def _named_files(spec: Spec) -> Iterator[Path | None]:
    """Yield the files that a method's entry names, or None for a module that is not found.

    These are its functions' modules, its command's program, any module after `-m`, and any file that a word of the
    command, an `--option=value`, a parameter or `depends` names.
    """
    if spec["kind"] == "function":
        yield from (module_file(function_parts(spec[output])[0]) for output in OUTPUTS if output in spec)
    words = split_words(spec["command"]) if spec["kind"] == "command" else []
    if words and (program := shutil.which(words[0])):
        yield Path(program)
    yield from (module_file(word) for flag, word in itertools.pairwise(words) if flag == "-m")
    words += [word.partition("=")[2] for word in words]
    words += [value for value in spec.get("params", {}).values() if isinstance(value, str)]
    yield from map(Path, filter(_is_file, [*words, *spec.get("depends", [])]))


def _stamp(path: Path) -> str:
    """Return a text that changes when the file does: its hash or, for a large file, its size and modification time."""
    facts = path.stat()
    is_large = facts.st_size > _MAX_HASHED_BYTES
    return f"{facts.st_size} {facts.st_mtime_ns}" if is_large else hashlib.sha256(path.read_bytes()).hexdigest()


def own_files_digest(spec: Spec) -> str | None:
    """Return a hash of all the user's files on which a method depends, or None if there are none.

    It covers the files that the method names, the user's modules that those import, the folders under `depends`, and
    the folder of stored results.
    """
    files = {path for start in _named_files(spec) if start for path in _with_imports(start)}
    stamps = list(map(_stamp, sorted(files)))
    folders = [Path(name) for name in [spec.get("path"), *spec.get("depends", [])] if name and Path(name).is_dir()]
    if not files and not folders:
        return None
    return hashlib.sha256(repr([stamps, fingerprint(folders)]).encode()).hexdigest()[:16]
