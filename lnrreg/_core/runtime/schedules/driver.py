"""Runs a list of kernels from their stored arguments, in compiled code with no Python between them."""

from __future__ import annotations

import ctypes
import sys
import time

import numpy as np

from ...frames import Array
from ..atomics import call, call_chunk
from ..jit import inline, kernel
from ..thread_pool import C_LIBRARY, parallel_for

# The columns of the table of launches: the address of the chunk function, the index of the first word of its arguments,
# the number of items, and the number of chunks.
FUNCTION, ARGUMENTS, COUNT, CHUNKS = range(4)
# The columns of the table of addresses: the index of a word that holds an offset, and the buffer that it is into.
SLOT, BASE = range(2)
_WINDOWS = sys.platform == "win32"
_CLOCK_ID = 0 if _WINDOWS else time.CLOCK_MONOTONIC
# The address of the system's C function that reads a monotonic clock.
CLOCK = ctypes.cast(C_LIBRARY.QueryPerformanceCounter if _WINDOWS else C_LIBRARY.clock_gettime, ctypes.c_void_p).value


@inline
def _tick(clock: int, reading: Array) -> float:
    """Return the time from the C function at `clock`, in units that depend on the system.

    `reading` is scratch space of two int64, into which that function writes.
    """
    call(clock, reading.ctypes.data if _WINDOWS else _CLOCK_ID, reading.ctypes.data)
    return float(reading[0] + 1e-9 * reading[1])


@kernel
def drive(queue: int, clock: int, launches: Array, stored: Array, addresses: Array, bases: Array, spans: Array) -> int:
    """Run the `launches`, store the time of each in `spans`, and return 0 unless one of them ran out of memory.

    `stored` holds the words of all their arguments. Each row of `addresses` names a word that is an offset into one of
    the buffers whose addresses are `bases`. `queue` is the address of the thread pool's work queue. If it is 0, this
    thread does all the work.
    """
    words, reading = np.empty(stored.size, np.int64), np.empty(2, np.int64)
    for index in range(stored.size):
        words[index] = stored[index]
    for index in range(len(addresses)):
        words[addresses[index, SLOT]] += bases[addresses[index, BASE]]
    reading[1] = failed = 0
    before = _tick(clock, reading)
    for index in range(len(launches)):
        function, count, chunks = launches[index, FUNCTION], launches[index, COUNT], launches[index, CHUNKS]
        arguments = np.int64(words.ctypes.data) + words.itemsize * launches[index, ARGUMENTS]
        shared = queue != 0 and chunks > 1
        failed = (
            parallel_for(queue, function, arguments, count, chunks)
            if shared
            else call_chunk(function, arguments, 0, count)
        )
        if failed:
            break
        now = _tick(clock, reading)
        spans[index], before = now - before, now
    # Keep `words` alive until here. Numba frees an array after its last use, and cannot see the use of its address.
    words[0] = 0
    return failed
