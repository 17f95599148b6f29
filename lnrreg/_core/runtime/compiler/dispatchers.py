"""Makes Numba's dispatchers, with our options and our cache.

Wherever a private part of Numba is used, its public interface is the fallback.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba

from ..cache import keep_on_disk
from ..internals import expect, relying_on

# The documented options of every kernel. The fastmath flags leave out "nnan" and "ninf", because NaN and infinity mark
# degenerate homographies and missing costs.
_PUBLIC = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


@functools.cache
def options(**private: bool) -> dict[str, Any]:
    """Return Numba's options for a kernel, with the `private` ones if this Numba knows them. They only save time."""
    with relying_on("options"):
        from numba.core.cpu import CPUTargetOptions

        private["no_cfunc_wrapper"] = True
        expect(all(hasattr(CPUTargetOptions, name) for name in private))
        return _PUBLIC | private
    return _PUBLIC


def cached(dispatcher: Any, named_after: Callable[..., Any], has_prologue: Callable[[], bool]) -> Any:
    """Make `dispatcher` keep its code on disk under the name of the function `named_after`, and return it."""
    with relying_on("cache"):
        from ..cache.cpu import cpu_cache, portable_keys

        keep_on_disk(dispatcher, cpu_cache(has_prologue), named_after, compatible_keys=portable_keys)
    return dispatcher


def dispatcher_of(
    function: Callable[..., Any], named_after: Callable[..., Any], has_prologue: Callable[[], bool], **private: bool
) -> Any:
    """Return `function` as a cached kernel that releases the GIL, and is compiled at its first call.

    `has_prologue` is called only then, and says whether the kernel gets the prologue. `private` is as for `options`.
    """
    pipeline = {}
    with relying_on("compiler"):
        from .prologue import prologue_compiler

        pipeline["pipeline_class"] = prologue_compiler(has_prologue)
    return cached(numba.njit(nogil=True, **pipeline, **options(**private))(function), named_after, has_prologue)
