"""Turns a function that is written for the CPU into the same function for a GPU.

The function keeps its code and gets other globals. Each helper that it calls is ported in turn, unless a replacement
has been registered for it, as for the vectors of `simd` and the operations of `thread_block`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from ..library import cuda, extending, types

# This maps the identity of a helper of the CPU to the GPU's version of it.
_REPLACEMENTS: dict[int, Any] = {}
_PACKAGE = __name__.partition(".")[0]


def replaces(original: Any) -> Callable[[Any], Any]:
    """Return a decorator that registers the GPU's version of a helper."""

    def register(replacement: Any) -> Any:
        _REPLACEMENTS[id(original)] = replacement
        return replacement

    return register


def narrow_range(first: int, stop: int | None = None, step: int = 1) -> range:
    """Return a `range` that counts in 32 bits. Only compiled code can call this, through the overload below."""
    raise NotImplementedError


@extending.overload(narrow_range, jit_options={"forceinline": True})
def _narrow_range(first, stop=None, step=1):  # type: ignore[no-untyped-def]  # Numba rejects annotations here.
    if stop is None or isinstance(stop, types.Omitted):
        return lambda first, stop=None, step=1: range(np.int32(first))
    return lambda first, stop=None, step=1: range(np.int32(first), np.int32(stop), np.int32(step))


def _ported(value: Any) -> Any:
    """Return what a global `value` becomes on a GPU.

    Its registered replacement, if any, takes its place. A function of this package is then made a device function.
    """
    value = _REPLACEMENTS.get(id(value), value)
    function = getattr(value, "py_func", value)
    is_ours = isinstance(function, FunctionType) and function.__module__.startswith(f"{_PACKAGE}.")
    return device_function(function) if is_ours else value


def with_ported_globals(function: Any, **more: Any) -> FunctionType:
    """Return a copy of `function` that calls the GPU's helpers, and sees `more` among its globals."""
    scope = function.__globals__ | more
    names = {name: _ported(scope[name]) for name in function.__code__.co_names if name in scope}
    names |= {"__name__": function.__module__, "narrow_range": narrow_range}
    # Make the code call `narrow_range` by that name, since Numba lets no global be called `range`.
    code = function.__code__
    code = code.replace(co_names=tuple("narrow_range" if name == "range" else name for name in code.co_names))
    return FunctionType(code, names, function.__name__, function.__defaults__)


@functools.cache
def device_function(function: Callable[..., Any]) -> Any:
    """Return `function` as one that GPU kernels can call."""
    return cuda.jit(with_ported_globals(function), device=True, forceinline=True)
