"""Whether compiled kernels can share themselves among threads with this Numba, found by trying one."""

from __future__ import annotations

import ctypes
import functools

import numpy as np

from ...frames import Array
from ..internals import expect, relying_on
from .dispatchers import dispatcher_of

_WORD = ctypes.c_int64
_PIECE, LEADER = (ctypes.CFUNCTYPE(_WORD, *[_WORD] * count) for count in (3, 4))


def _probe(start: int, stop: int, step: float, starts: Array) -> None:
    for row in range(stop):
        starts[row] += step * start


def _in_two_pieces(_board: int, function: int, arguments: int, count: int) -> int:
    return int(_PIECE(function)(arguments, 1, 1) + _PIECE(function)(arguments, 2, count))


@functools.cache
def can_fork() -> bool:
    """Return whether kernels are to get the prologue."""
    with relying_on("compiler"):
        leader, starts = LEADER(_in_two_pieces), np.zeros(3)
        board = ctypes.cast(leader, ctypes.c_void_p)
        dispatcher_of(_probe, _probe, lambda: True)(-ctypes.addressof(board), 3, 0.5, starts)
        expect(starts.tolist() == [1.5, 1, 1])
        return True
    return False
