"""Defines the decorators that compile kernels and their helpers with Numba."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from .compiler.dispatchers import cached, dispatcher_of, options
from .compiler.probe import prologue_works
from .internals import relying_on

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Return `function` as a cached, compiled kernel that releases the GIL, for `threads.split` to run in parallel."""
    return cast(Function, dispatcher_of(function, function, prologue_works))


def kernel_for(body: Callable[..., Any], loop: Function) -> Function:
    """Return a generated `loop` as a kernel, which takes its name and its place in the cache from `body`.

    The kernel counts no references, so it may not allocate.
    """
    loop.__name__, loop.__qualname__, loop.__module__ = body.__name__, f"{body.__name__}_rows", body.__module__
    return cast(Function, dispatcher_of(loop, body, prologue_works, _nrt=False))


def c_function(function: Callable[..., Any], signature: str) -> Any:
    """Return `function` as a cached C function of that `signature`, which compiled code can call by its `address`."""
    with relying_on("C callbacks"):
        from numba.core.ccallback import CFunc
        from numba.core.sigutils import normalize_signature

        compiled = CFunc(function, normalize_signature(signature), {}, {"error_model": "numpy"})
        cached(compiled, function, prologue_works).compile()
        return compiled
    return numba.cfunc(signature, error_model="numpy")(function)


def portable(function: Function) -> Function:
    """Return `function` as a helper that is inlined into kernels as by `inline`, and that Python can call too."""
    return cast(Function, register_jitable(forceinline=True, **options(_nrt=False))(function))


def inline(function: Function) -> Function:
    """Return `function` as a helper that is inlined into kernels.

    It counts no references, so it may neither allocate nor return an array.
    """
    return cast(Function, numba.njit(forceinline=True, **options(no_cpython_wrapper=True, _nrt=False))(function))


def allocating(function: Function) -> Function:
    """Return `function` as a helper that may allocate and return arrays, such as a kernel's scratch space."""
    return cast(Function, numba.njit(**options(no_cpython_wrapper=True))(function))
