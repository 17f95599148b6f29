"""Reuses blocks of device memory, or of pinned host memory.

The driver takes long to allocate memory, and waits for the GPU before it frees any.
"""

from __future__ import annotations

import collections
import contextlib
import threading
from collections.abc import Callable
from typing import Any

from .driver import OutOfMemory

# The size of the smallest block, in bytes.
_SMALLEST = 512
# A block's size is rounded up to this many significant bits, so it is at most an eighth larger than was asked for.
_SIZE_BITS = 4
# A block goes back to the driver once this many calls of the library have not used it.
_KEPT_CALLS = 16


class Block:
    """A block of memory that returns to its pool when nothing refers to it. NumPy can view one of host memory."""

    __slots__ = ("_pool", "address", "size")

    def __init__(self, pool: Pool, address: int, size: int) -> None:
        self._pool, self.address, self.size = pool, address, size

    def __del__(self) -> None:
        self._pool.idle[self.size].append((self.address, self._pool.calls))

    @property
    def __array_interface__(self) -> dict[str, Any]:
        return {"version": 3, "shape": (self.size,), "typestr": "|u1", "data": (self.address, False)}


class Pool:
    """A pool of blocks, which come from `allocate(size)` and go back by `free(address)`.

    Device memory may be reused at once, since all work that uses it is queued on one stream.
    """

    def __init__(self, allocate: Callable[[int], int], free: Callable[[int], Any]) -> None:
        self._allocate, self._free, self._lock = allocate, free, threading.Lock()
        # This maps each size to its idle blocks, oldest first: their address, and the call that gave them back.
        self.idle: dict[int, collections.deque[tuple[int, int]]] = collections.defaultdict(collections.deque)
        # These count the calls of the library so far, and the bytes in all blocks, whether in use or idle.
        self.calls = self.held = 0

    def take(self, size: int) -> Block:
        """Return a block of at least `size` bytes. If the driver has no room, free all idle blocks and try again."""
        spare = max(size.bit_length() - _SIZE_BITS, 0)
        size = max(-(-size >> spare) << spare, _SMALLEST)
        with self._lock:
            if idle := self.idle[size]:
                return Block(self, idle.pop()[0], size)
            with contextlib.suppress(OutOfMemory):
                return self._new(size)
            self.release(self.calls)
            return self._new(size)

    @property
    def in_use(self) -> int:
        """The number of bytes in the blocks that are not idle."""
        return self.held - sum(size * len(idle) for size, idle in list(self.idle.items()))

    def begin_call(self) -> None:
        """Count a call of the library, and free what recent ones have not used."""
        with self._lock:
            self.calls += 1
            self.release(self.calls - _KEPT_CALLS)

    def _new(self, size: int) -> Block:
        block = Block(self, self._allocate(size), size)
        self.held += size
        return block

    def release(self, last_call: int) -> None:
        """Free the idle blocks that were last used in call number `last_call` or before it."""
        for size, idle in list(self.idle.items()):
            while idle and idle[0][1] <= last_call:
                self._free(idle.popleft()[0])
                self.held -= size
