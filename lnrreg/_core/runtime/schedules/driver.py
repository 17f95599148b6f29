"""The compiled driver, which runs a list of kernels from their stored arguments with no Python between them."""

from __future__ import annotations

import ctypes
import sys
import time

import numpy as np

from ...frames import Array
from ..atomics import call, call_chunk
from ..jit import inline, kernel
from ..thread_pool import C_LIBRARY, parallel_for

FUNCTION, ARGUMENTS, COUNT, CHUNKS = range(4)  # the columns of the table of launches
SLOT, BASE = range(2)  # and of the table of addresses
_WINDOWS = sys.platform == "win32"
_CLOCK_ID = 0 if _WINDOWS else time.CLOCK_MONOTONIC
CLOCK = ctypes.cast(C_LIBRARY.QueryPerformanceCounter if _WINDOWS else C_LIBRARY.clock_gettime, ctypes.c_void_p).value


@inline
def _tick(clock: int, reading: Array) -> float:
    """Return the time, in units that depend on the system."""
    call(clock, reading.ctypes.data if _WINDOWS else _CLOCK_ID, reading.ctypes.data)
    return float(reading[0] + 1e-9 * reading[1])


@kernel
def drive(queue: int, clock: int, launches: Array, stored: Array, addresses: Array, bases: Array, spans: Array) -> int:
    """Run the `launches`, note the time of each in `spans`, and return 0 unless one of them ran out of memory.

    `stored` holds the words of all their arguments. Each row of `addresses` names a word that is an offset into one of
    the buffers at `bases`. Without a `queue`, this thread does all the work.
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
    words[0] = 0  # Numba frees an array after its last use, and cannot see the use of its address
    return failed
