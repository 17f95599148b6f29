"""Keeps compiled kernels in files, for the CPU and the GPU alike.

Each compiled variant has a file of its own, which is named after a hash of all that it depends on, and is looked for in
each of several folders. Numba's own files have three faults that this avoids: they miss an edit to a helper in another
module, their index is not safe when two processes compile at once, and a folder that cannot be written is not read.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import hashlib
import io
import os
import pickle
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba

from ..internals import say_once
from ..sources import source_digest

# The folder beside the sources in which a wheel carries its compiled kernels.
SHIPPED = "_kernels"
_CHECKSUM_BYTES = 4  # the size of a CRC-32
NOWHERE = "there is no folder in which compiled code can be kept; set NUMBA_CACHE_DIR to one"
# These functions are called whenever a kernel is not in the cache, before it is compiled.
on_miss: list[Callable[[], None]] = []


def _users_cache() -> Path:
    """Return Numba's folder within the user's cache folder, by the convention of the operating system."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "numba/Cache")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual, "numba")


@functools.cache
def places(package: Path) -> list[Path]:
    """Return the folders that may cache the kernels of the source folder `package`, in the order of preference."""
    own = f"{package.name}_{hashlib.sha256(os.fsencode(package)).hexdigest()[:16]}"
    found = [*([Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []), package / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # The user may have no home folder.
        found.append(_users_cache() / own)
    return found


def writable_place(package: Path = Path(__file__).parents[2]) -> Path | None:
    """Return the first of the cache folders of `package` that can be created and written, or None if none can."""
    for place in places(package):
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    return None


def _with_checksum(content: bytes) -> bytes:
    """Return `content` with its CRC-32 appended. Damaged machine code would load, and then crash the process."""
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


class _KernelUnpickler(pickle.Unpickler):
    """Loads a kernel without importing the modules in which Numba implements the NumPy functions that it calls.

    Numba would import each for its globals, which only object mode reads. Those modules import SciPy's linear algebra
    if it is installed, and then take longer than loading all the kernels of a fusion.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found
        return lambda home, *rest: found("numba" if str(home).startswith("numba.") else home, *rest)


class KernelFiles:
    """The cache files of one kernel. This class takes the place of Numba's `IndexDataCacheFile`.

    The files' names start with `name` and a hash of `sources`, the first of which is the kernel's own module.
    `compatible_keys`, if given, yields for a key the other keys whose code may be loaded in its place.
    """

    def __init__(self, name: str, sources: list[Path], compatible_keys: Callable[[Any], Iterator[Any]] | None) -> None:
        self._name, self._sources, self._compatible_keys = name, sources, compatible_keys

    @functools.cached_property
    def _stem(self) -> str:
        return f"{self._name}.{source_digest(self._sources)[:12]}"

    def _file_name(self, key: Any) -> str:
        """Return the file name for a `key`, which also depends on the versions of Numba and llvmlite."""
        variant = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {key}".encode()).hexdigest()
        return f"{self._stem}.{variant[:12]}.nbc"

    def load(self, wanted: Any) -> Any:
        """Return the code that is stored under the key `wanted` or a compatible one, skipping damaged files.

        If there is none, call the functions in `on_miss` and return None.
        """
        package = self._sources[0].parent
        for key in (wanted, *(self._compatible_keys(wanted) if self._compatible_keys else ())):
            name = self._file_name(key)
            for place in (*places(package), package / SHIPPED):
                with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                    stored = (place / name).read_bytes()
                    if stored == _with_checksum(content := stored[:-_CHECKSUM_BYTES]):
                        stored_key, compiled = _KernelUnpickler(io.BytesIO(content)).load()
                        if stored_key == key:
                            return compiled
        for listener in on_miss:
            listener()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        """Store `compiled` under `key` in the first folder that can be written. If none can, warn once."""
        from numba.core.serialize import dumps

        content = _with_checksum(dumps((key, compiled)))
        for place in places(self._sources[0].parent):
            with contextlib.suppress(OSError):
                return self._write(place / self._file_name(key), content)
        return say_once(f"lnrreg must compile on every run: {NOWHERE}")

    def _write(self, path: Path, content: bytes) -> None:
        """Write a file atomically, and delete this kernel's files that were compiled from other sources."""
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.urandom(4).hex()}")
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        for other in path.parent.glob(f"{glob.escape(self._name)}.*.nbc"):
            if not other.name.startswith(self._stem):
                with contextlib.suppress(OSError):
                    other.unlink()
