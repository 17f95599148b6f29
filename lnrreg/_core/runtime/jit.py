"""How kernels are compiled and cached."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature
from numba.extending import register_jitable

from .cache import CpuCache, keep_on_disk
from .forking import ForkingCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": degenerate homographies and missing costs are told by NaN and infinity.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A cached entry point that releases the GIL, so that `threads.split` can share it out."""
    return _cached(function, numba.njit(nogil=True, pipeline_class=ForkingCompiler, **_OPTIONS)(function))


def kernel_for(body: Callable[..., Any], loop: Function) -> Function:
    """A `kernel` from a generated `loop`, which takes its name and its place in the cache from its `body`."""
    loop.__name__, loop.__qualname__, loop.__module__ = body.__name__, f"{body.__name__}_rows", body.__module__
    return _cached(body, numba.njit(nogil=True, pipeline_class=ForkingCompiler, _nrt=False, **_OPTIONS)(loop))


def _cached(function: Callable[..., Any], dispatcher: Any) -> Any:
    return keep_on_disk(dispatcher, CpuCache, function)


def c_function(function: Callable[..., Any], signature: str) -> Any:
    """A cached function that compiled code can call by its `address`."""
    compiled = _cached(function, CFunc(function, normalize_signature(signature), {}, {"error_model": "numpy"}))
    compiled.compile()
    return compiled


def portable(function: Function) -> Function:
    """A helper for kernels on the CPU, on the GPU and in its simulator alike. It stays a Python function."""
    return cast(Function, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A helper for kernels. It counts no references, so it may neither allocate nor return an array."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**options)(function))


def allocating(function: Function) -> Function:
    """A helper that sets up a kernel's scratch arrays."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
