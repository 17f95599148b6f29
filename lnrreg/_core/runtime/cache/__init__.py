"""Puts our files behind Numba's cache. If that fails, kernels are compiled on every run: its own could be stale."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..internals import expect, relying_on
from .files import KernelFiles, places


class _Unlocated:
    """Numba's own locators try a folder for each kernel at import, and give up if none can be written."""

    def __init__(self, source: str) -> None:
        self._py_file = source

    @classmethod
    def from_function(cls, _function: Any, source: str) -> _Unlocated:
        return cls(source)

    def get_cache_path(self) -> str:
        return str(places(Path(self._py_file).parent)[0])

    def get_disambiguator(self) -> str:
        return ""

    get_source_stamp = ensure_cache_path = get_disambiguator


@functools.cache
def _unlocated(cache_class: Any) -> Any:
    implementation = type("Implementation", (cache_class._impl_class,), {"_locator_classes": [_Unlocated]})
    return type(cache_class.__name__, (cache_class,), {"_impl_class": implementation})


def keep_on_disk(
    dispatcher: Any,
    cache_class: Any,
    function: Callable[..., Any],
    *more_sources: str,
    compatible_keys: Callable[[Any], Iterator[Any]] | None = None,
) -> None:
    """Cache what `dispatcher` compiles under the name of `function`, until its module or their imports change."""
    with relying_on("cache"):
        cache, source = _unlocated(cache_class)(function), Path(function.__code__.co_filename)
        expect(hasattr(cache, "_cache_file") and hasattr(dispatcher, "_cache"))
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        name = f"{source.stem}.{function.__name__}.{cache_class.__name__}.{python}"
        if source.is_file():
            cache._cache_file = KernelFiles(name, [source, *map(Path, more_sources)], compatible_keys)
            dispatcher._cache = cache
