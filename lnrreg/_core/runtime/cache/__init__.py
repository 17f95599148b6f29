"""Makes Numba's cache keep compiled kernels in the files of `files.KernelFiles`.

If that fails, kernels are compiled on every run. Numba's own files are no fallback, since they could be stale.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..internals import expect, relying_on
from .files import KernelFiles, places


class _NullLocator:
    """A cache locator for Numba that creates and tests no folder.

    Numba's own locators try a folder for each kernel at import, and give up if none can be written.
    """

    def __init__(self, source: str) -> None:
        self._py_file = source

    @classmethod
    def from_function(cls, _function: Any, source: str) -> _NullLocator:
        return cls(source)

    def get_cache_path(self) -> str:
        return str(places(Path(self._py_file).parent)[0])

    def get_disambiguator(self) -> str:
        return ""

    get_source_stamp = ensure_cache_path = get_disambiguator


@functools.cache
def _with_null_locator(cache_class: Any) -> Any:
    """Return a subclass of one of Numba's cache classes that uses `_NullLocator`."""
    implementation = type("Implementation", (cache_class._impl_class,), {"_locator_classes": [_NullLocator]})
    return type(cache_class.__name__, (cache_class,), {"_impl_class": implementation})


def keep_on_disk(
    dispatcher: Any,
    cache_class: Any,
    function: Callable[..., Any],
    *more_sources: str,
    compatible_keys: Callable[[Any], Iterator[Any]] | None = None,
) -> None:
    """Cache what `dispatcher` compiles on disk, under the name of `function`.

    The cached code is valid until the module of `function`, one of `more_sources`, or anything that they import by
    relative name changes. `compatible_keys` is as for `KernelFiles`.
    """
    with relying_on("cache"):
        cache, source = _with_null_locator(cache_class)(function), Path(function.__code__.co_filename)
        expect(hasattr(cache, "_cache_file") and hasattr(dispatcher, "_cache"))
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        name = f"{source.stem}.{function.__name__}.{cache_class.__name__}.{python}"
        if source.is_file():
            cache._cache_file = KernelFiles(name, [source, *map(Path, more_sources)], compatible_keys)
            dispatcher._cache = cache
