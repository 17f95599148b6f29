"""Tests whether the prologue works with the installed Numba, by compiling and running a small kernel."""

from __future__ import annotations

import ctypes
import functools

import numpy as np

from ...frames import Array
from ..internals import expect, relying_on
from .dispatchers import dispatcher_of

_WORD = ctypes.c_int64
# The C types of a chunk function, and of the `parallel_for` that a prologue calls. Both are described in `prologue`.
_CHUNK, PARALLEL_FOR = (ctypes.CFUNCTYPE(_WORD, *[_WORD] * count) for count in (3, 4))


def _probe(start: int, stop: int, step: float, starts: Array) -> None:
    """Add `step * start` to the first `stop` elements of `starts`, so that they show which ranges were run."""
    for row in range(stop):
        starts[row] += step * start


def _in_two_chunks(_queue: int, function: int, arguments: int, count: int) -> int:
    """Act as the pool's `parallel_for`, but run just the ranges (1, 1) and (2, count), on this thread."""
    return int(_CHUNK(function)(arguments, 1, 1) + _CHUNK(function)(arguments, 2, count))


@functools.cache
def prologue_works() -> bool:
    """Return whether a kernel with the prologue runs correctly, and so whether all kernels are to get it."""
    with relying_on("compiler"):
        parallel_for, starts = PARALLEL_FOR(_in_two_chunks), np.zeros(3)
        queue = ctypes.cast(parallel_for, ctypes.c_void_p)
        dispatcher_of(_probe, _probe, lambda: True)(-ctypes.addressof(queue), 3, 0.5, starts)
        expect(starts.tolist() == [1.5, 1, 1])
        return True
    return False
