"""Where compiled kernels are kept, for the CPU and the GPU alike.

Numba's own files miss an edit to a helper in another module, and their index is not safe when two processes
compile at once. Here each compiled variant has a file of its own, named after all that it depends on.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from .sources import source_digest

on_miss: list[Callable[[], None]] = []  # called before anything is compiled
folders: set[str] = set()  # where kernels are kept


class _KernelFiles:
    """Stands in for Numba's `IndexDataCacheFile`."""

    def __init__(self, folder: str, name: str, sources: list[Path]) -> None:
        self._folder, self._name, self._sources = Path(folder), name, sources

    @functools.cached_property
    def _stem(self) -> str:
        return f"{self._name}.{source_digest(self._sources)[:12]}"

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()
        return self._folder / f"{self._stem}.{variant[:12]}.nbc"

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            stored_key, compiled = pickle.loads(self._path(key).read_bytes())
            if stored_key == key:
                return compiled
        for listener in on_miss:
            listener()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        path = self._path(key)
        partial = path.with_suffix(f".{os.urandom(4).hex()}")
        with contextlib.suppress(OSError):  # a full disk costs the next run its head start, not this one its result
            try:
                partial.write_bytes(dumps((key, compiled)))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{glob.escape(self._name)}.*.nbc"):
                if not other.name.startswith(self._stem):
                    other.unlink()


class _WithoutBitcode(CompileResultCacheImpl):
    """No kernel is ever linked into another. So of its bitcode, which is slow to load, only the names are kept."""

    def reduce(self, result: Any) -> Any:
        (name, kind, (machine_code, _)), description, *others = super().reduce(result)
        names = ir.Module()
        for entry in (description.llvm_cpython_wrapper_name, description.llvm_cfunc_wrapper_name):
            if result.library.get_pointer_to_function(entry):
                ir.GlobalVariable(names, ir.IntType(8), entry).initializer = ir.IntType(8)(0)
        return (name, kind, (machine_code, binding.parse_assembly(str(names)).as_bitcode())), description, *others


class CpuCache(FunctionCache):
    _impl_class = _WithoutBitcode

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba first imports all that it can compile, which takes longer than a fusion. Loading needs none of it."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def keep_on_disk(dispatcher: Any, cache_class: Any, function: Callable[..., Any], *more_sources: str) -> Any:
    """Cache what `dispatcher` compiles under the name of `function`, until its module or their imports change."""
    with contextlib.suppress(RuntimeError, OSError):  # nowhere to write: compile on every run
        cache, source = cache_class(function), Path(function.__code__.co_filename)
        name = f"{source.stem}.{function.__name__}.{cache_class.__name__}.{sys.implementation.cache_tag}"
        cache._cache_file = _KernelFiles(cache.cache_path, name, [source, *map(Path, more_sources)])
        dispatcher._cache = cache
        folders.add(cache.cache_path)
    return dispatcher
