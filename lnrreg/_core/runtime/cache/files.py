"""Where compiled kernels are kept, for the CPU and the GPU alike.

Numba's own files miss an edit to a helper in another module, their index is not safe when two processes compile at
once, and a folder that cannot be written is not read. Here each compiled variant has a file of its own, named after
all that it depends on, and any of the places may hold it.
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

SHIPPED = "_kernels"  # beside the sources, in a wheel that carries its kernels
_CHECKSUM_BYTES = 4
NOWHERE = "there is no folder in which compiled code can be kept; set NUMBA_CACHE_DIR to one"
on_miss: list[Callable[[], None]] = []  # called before anything is compiled


def _users_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home(), "numba/Cache")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual, "numba")


@functools.cache
def places(package: Path) -> list[Path]:
    """For the kernels of a folder of sources, in the order in which they are tried."""
    own = f"{package.name}_{hashlib.sha256(os.fsencode(package)).hexdigest()[:16]}"
    found = [*([Path(numba.config.CACHE_DIR, own)] if numba.config.CACHE_DIR else []), package / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # a user without a home
        found.append(_users_cache() / own)
    return found


def writable_place(package: Path = Path(__file__).parents[2]) -> Path | None:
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
    """Stands in for Numba's `IndexDataCacheFile`. `compatible_keys` gives other keys whose code will do as well."""

    def __init__(self, name: str, sources: list[Path], compatible_keys: Callable[[Any], Iterator[Any]] | None) -> None:
        self._name, self._sources, self._compatible_keys = name, sources, compatible_keys

    @functools.cached_property
    def _stem(self) -> str:
        return f"{self._name}.{source_digest(self._sources)[:12]}"

    def _file_name(self, key: Any) -> str:
        variant = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {key}".encode()).hexdigest()
        return f"{self._stem}.{variant[:12]}.nbc"

    def load(self, wanted: Any) -> Any:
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
        from numba.core.serialize import dumps

        content = _with_checksum(dumps((key, compiled)))
        for place in places(self._sources[0].parent):
            with contextlib.suppress(OSError):
                return self._write(place / self._file_name(key), content)
        return say_once(f"lnrreg must compile on every run: {NOWHERE}")

    def _write(self, path: Path, content: bytes) -> None:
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
