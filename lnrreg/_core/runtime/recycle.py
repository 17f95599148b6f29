"""Reuses the memory of a large result once its caller has let go of it.

The system clears fresh pages before handing them out, and a virtual machine may have to fetch them
from its host first. For a full-size flow that can take longer than finding it.
"""

from __future__ import annotations

import collections
import contextlib
from typing import Any

import numpy as np

from ..frames import Array

_LARGEST = 256 << 20  # bytes that may be held between calls
_spare: collections.deque[Array] = collections.deque(maxlen=1)


class _Lease:
    """The base of an array and of all its views, so it outlives them."""

    def __init__(self, memory: Array) -> None:
        self._memory, self._home = memory, _spare
        self.__array_interface__: dict[str, Any] = memory.__array_interface__

    def __del__(self) -> None:
        self._home.append(self._memory)


def recycled(shape: tuple[int, ...]) -> Array:
    """Like `np.empty(shape, np.float32)`."""
    memory = None
    with contextlib.suppress(IndexError):
        memory = _spare.pop()
    if memory is None or memory.shape != shape:
        memory = np.empty(shape, np.float32)
    return np.asarray(_Lease(memory)) if memory.nbytes <= _LARGEST else memory
