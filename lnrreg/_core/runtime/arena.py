"""Allocates host arrays from a pool of blocks, and reuses a block once no array refers to it.

The system clears fresh pages before handing them out, one at a time whatever the number of threads, and a
virtual machine may have to fetch them from its host first. That can take longer than the kernel that fills them.
"""

from __future__ import annotations

import functools
import math
import os
import sys
import threading
from typing import Any

import numpy as np

from ..frames import Array

# The smallest block that is pooled, in bytes. `malloc` reuses smaller ones by itself.
_SMALLEST = 64 << 10
# The ratio between successive block sizes, and so the most by which a block may be larger than its array.
_SIZE_RATIO = 1.35
_ALIGNMENT = 64  # bytes, which is one cache line


class Arena:
    """A pool of memory blocks, which holds up to `capacity` bytes in all.

    NumPy makes a block the base of all its views, so the block's reference count tells whether it is in use.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.clear()

    def clear(self) -> None:
        """Forget all blocks, and make a new lock. Arrays that are in use stay valid."""
        self._lock = threading.Lock()
        # This maps each size to its (block, aligned offset) pairs. The least recently used size comes first.
        self._blocks: dict[int, list[tuple[Array, int]]] = {}
        self._held = 0

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Return an uninitialized array, in an unused block of the right size if there is one."""
        size = _block_size(shape, dtype)
        if not _SMALLEST <= size <= self.capacity:
            return np.empty(shape, dtype)
        with self._lock:
            self._blocks[size] = entries = self._blocks.pop(size, [])
            for entry in entries:
                if _references(entry) == _UNUSED:
                    return np.ndarray(shape, dtype, *entry)
            self._make_room(size)
            block = np.empty(size, np.uint8)
            entries.append((block, -block.ctypes.data % _ALIGNMENT))
            self._held += size
            return np.ndarray(shape, dtype, *entries[-1])

    def _make_room(self, wanted: int) -> None:
        """Drop blocks from the pool until `wanted` more bytes fit within its capacity.

        Unused blocks are dropped first. A block that is dropped while in use stays valid for the arrays that hold it.
        """
        for in_use in (False, True):
            for size, entries in self._blocks.items():
                for index in reversed(range(len(entries))):
                    if self._held + wanted > self.capacity and (in_use or _references(entries[index]) == _UNUSED):
                        del entries[index]
                        self._held -= size


@functools.lru_cache(maxsize=1024)
def _block_size(shape: tuple[int, ...], dtype: Any) -> int:
    """Return the bytes of the block for an array: its size rounded up to a power of `_SIZE_RATIO`, plus padding."""
    size = max(math.prod(shape) * np.dtype(dtype).itemsize, 1)
    return math.ceil(_SIZE_RATIO ** math.ceil(math.log(size, _SIZE_RATIO))) + _ALIGNMENT


def _references(entry: tuple[Array, int]) -> int:
    return sys.getrefcount(entry[0])


# The reference count of a block that only the pool holds.
_UNUSED = _references((np.empty(0), 0))
ARENA = Arena(256 << 20)
if hasattr(os, "register_at_fork"):
    # A child process needs a new lock, since another thread may have held the old one during the fork.
    os.register_at_fork(after_in_child=ARENA.clear)
