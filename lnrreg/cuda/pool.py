"""Reuses blocks of device memory, or of pinned host memory. The driver takes long to allocate, and waits to free."""

from __future__ import annotations

import collections
import contextlib
import threading
from collections.abc import Callable
from typing import Any

from .driver import OutOfMemory

_SMALLEST = 512  # bytes
_SIZE_BITS = 4  # that a block's size keeps, so that it is at most an eighth larger than was asked for
_KEPT_CALLS = 16  # calls of the library after which a block that none of them has used goes back to the driver


class Block:
    """Memory that returns to its pool when nobody holds it any more. NumPy can view a block of host memory."""

    __slots__ = ("_pool", "address", "size")

    def __init__(self, pool: Pool, address: int, size: int) -> None:
        self._pool, self.address, self.size = pool, address, size

    def __del__(self) -> None:
        self._pool.idle[self.size].append((self.address, self._pool.calls))

    @property
    def __array_interface__(self) -> dict[str, Any]:
        return {"version": 3, "shape": (self.size,), "typestr": "|u1", "data": (self.address, False)}


class Pool:
    """Blocks by their size. Device memory may be reused at once, since all its users are queued on one stream."""

    def __init__(self, allocate: Callable[[int], int], free: Callable[[int], Any]) -> None:
        self._allocate, self._free, self._lock = allocate, free, threading.Lock()
        # The addresses of each size, with the call that gave them back. The oldest are on the left.
        self.idle: dict[int, collections.deque[tuple[int, int]]] = collections.defaultdict(collections.deque)
        self.calls = self.held = 0  # of the library so far; and bytes, in use or idle

    def take(self, size: int) -> Block:
        """Return a block of at least `size` bytes."""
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
        """The bytes in blocks that somebody holds."""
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
        """Give the idle blocks back that were last used in that call or before it."""
        for size, idle in list(self.idle.items()):
            while idle and idle[0][1] <= last_call:
                self._free(idle.popleft()[0])
                self.held -= size
