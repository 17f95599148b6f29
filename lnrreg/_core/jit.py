"""How kernels are compiled and cached."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": degenerate homographies and missing costs are told by NaN and infinity.
_OPTIONS = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_SIBLING_IMPORT = re.compile(rb"^from \.(\w+) import", re.MULTILINE)


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a module and of every sibling that it imports, however indirectly."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    for name in _SIBLING_IMPORT.findall(source):
        digest.update(source_digest(path.with_name(f"{name.decode()}.py")).encode())
    return digest.hexdigest()


class _SourceAwareCache(FunctionCache):
    """Numba's own cache misses an edit to a helper in another file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = source_digest(Path(function.__code__.co_filename))

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # a full disk costs the next run its head start, not this one its result
            self.disable()


def kernel(function: Function) -> Function:
    """A cached entry point that releases the GIL, so that `threads.split` can share it out."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # nowhere to write: compile on every run
        dispatcher._cache = _SourceAwareCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A helper for kernels. It counts no references, so it may neither allocate nor return an array."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


def allocating(function: Function) -> Function:
    """A helper that sets up a kernel's scratch arrays."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
