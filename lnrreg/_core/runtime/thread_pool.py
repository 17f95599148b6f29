"""The thread pool, whose workers take up a kernel within a microsecond and never need the GIL for it.

A registration is a hundred kernels, most far under a millisecond. Waking a sleeping core takes longer than many
of them, so between kernels the workers poll for a few milliseconds before they sleep, as OpenMP's do.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from .atomics import CAN_PAUSE, atomic_add, call, call_chunk, compare_and_swap, pause, read, write
from .jit import c_function, inline

MOST_WORKERS = 1023
# The queue's words, whose groups lie in separate cache lines. The first four are addresses of functions.
_PARALLEL_FOR, _YIELD, _ACQUIRE, _RELEASE, _WORKERS, _CHUNKS = range(6)
_UNCLAIMED, _FUNCTION, _ARGUMENTS, _COUNT = range(
    16, 20
)  # `_UNCLAIMED` holds the range of chunks that nobody has taken
_DONE, _ASLEEP, _WAKE_LOCK = 32, 48, 49 + MOST_WORKERS  # the last two start rows with a word for each worker
_END_UNIT, _FAILURE_UNIT = 1 << 20, 1 << 20  # what the last chunk counts in `_UNCLAIMED`, and a failed one in `_DONE`
_POLLS = 2_000 if CAN_PAUSE else 50_000  # about 50 microseconds, after which a thread offers its core to others
_YIELDS_BEFORE_SLEEP = 60  # and after so many offers, it sleeps
C_LIBRARY = ctypes.PyDLL("kernel32" if sys.platform == "win32" else None)


@inline
def _run_a_chunk(queue: int, from_the_end: bool) -> bool:
    """Whether any was left. The parallel_for starts at the top and workers at the bottom, so rows stay in their caches."""
    left = read(queue, _UNCLAIMED)
    first, end = left % _END_UNIT, left // _END_UNIT
    if first >= end:
        return False
    if compare_and_swap(queue, _UNCLAIMED, left, left - _END_UNIT if from_the_end else left + 1):
        chunk, count, chunks = end - 1 if from_the_end else first, read(queue, _COUNT), read(queue, _CHUNKS)
        start, stop = count * chunk // chunks, count * (chunk + 1) // chunks
        atomic_add(
            queue, _DONE, 1 + _FAILURE_UNIT * call_chunk(read(queue, _FUNCTION), read(queue, _ARGUMENTS), start, stop)
        )
    return True


@inline
def parallel_for(queue: int, function: int, arguments: int, count: int, chunks: int) -> int:
    """Post a kernel, work on it, and wait only for the chunks that others took. Returns how many failed."""
    polls = 0
    write(queue, _CHUNKS, chunks)
    write(queue, _FUNCTION, function)
    write(queue, _ARGUMENTS, arguments)
    write(queue, _COUNT, count)
    write(queue, _DONE, 0)
    compare_and_swap(
        queue, _UNCLAIMED, read(queue, _UNCLAIMED), chunks * _END_UNIT
    )  # a fence too: a worker that dozes off must see it
    for number in range(read(queue, _WORKERS)):
        if read(queue, _ASLEEP + number) and compare_and_swap(queue, _ASLEEP + number, 1, 0):
            call(read(queue, _RELEASE), read(queue, _WAKE_LOCK + number), 0)
    while _run_a_chunk(queue, False):
        pass
    while read(queue, _DONE) % _FAILURE_UNIT < chunks:
        pause()
        polls += 1
        if polls % _POLLS == 0:
            call(read(queue, _YIELD), 0, 0)
    return read(queue, _DONE) // _FAILURE_UNIT


def _parallel_for(queue: int, function: int, arguments: int, count: int) -> int:
    """The parallel_for that a kernel's prologue calls."""
    return parallel_for(queue, function, arguments, count, read(queue, _CHUNKS))


def _worker_loop(queue: int, number: int) -> None:
    """A worker's whole life."""
    while True:
        idle = 0
        while idle < _POLLS * _YIELDS_BEFORE_SLEEP and number < read(queue, _WORKERS):
            idle = 0 if _run_a_chunk(queue, True) else idle + 1
            pause()
            if idle % _POLLS == _POLLS - 1:
                call(read(queue, _YIELD), 0, 0)
        compare_and_swap(queue, _ASLEEP + number, 0, 1)
        left = read(queue, _UNCLAIMED)
        wanted = left % _END_UNIT < left // _END_UNIT and number < read(queue, _WORKERS)
        if not (wanted and compare_and_swap(queue, _ASLEEP + number, 1, 0)):
            call(read(queue, _ACQUIRE), read(queue, _WAKE_LOCK + number), 1)


@functools.cache
def _compiled() -> tuple[Any, Any]:
    return c_function(_parallel_for, "int64(int64, int64, int64, int64)"), c_function(
        _worker_loop, "void(int64, int64)"
    )


def _python_function(name: str, *arguments: Any) -> Any:
    """Python's own locks and memory work on every system, and without the GIL."""
    return ctypes.CFUNCTYPE(ctypes.c_void_p, *arguments)((name, ctypes.pythonapi))


class ThreadPool:
    """Only one caller may use it at once."""

    def __init__(self) -> None:
        # Never freed, since workers may still poll it while the interpreter shuts down.
        words = _WAKE_LOCK + MOST_WORKERS
        self._address = _python_function("PyMem_RawCalloc", ctypes.c_size_t, ctypes.c_size_t)(words, 8)
        self._queue = (ctypes.c_int64 * words).from_address(self._address)
        yield_core = C_LIBRARY.SwitchToThread if sys.platform == "win32" else C_LIBRARY.sched_yield
        locking = (_python_function(f"PyThread_{verb}_lock") for verb in ("acquire", "release"))
        for word, function in enumerate([_compiled()[0].ctypes, yield_core, *locking]):
            self._queue[word] = ctypes.cast(function, ctypes.c_void_p).value or 0
        self._threads: list[threading.Thread] = []
        self._avoided = -1

    def run(
        self, kernel: Callable[..., None], count: int, arguments: tuple[Any, ...], workers: int, chunks: int
    ) -> None:
        self._queue[_CHUNKS] = chunks
        kernel(-self.queue_for(workers), count, *arguments)

    def queue_for(self, workers: int) -> int:
        """Return the address of the queue, once that many workers serve it."""
        self._queue[_WORKERS] = workers
        while len(self._threads) < workers:
            self._start_worker(len(self._threads))
        if sys.platform == "linux" and (core := C_LIBRARY.sched_getcpu()) != self._avoided:
            self._avoid(core)
        return int(self._address)

    def _start_worker(self, number: int) -> None:
        self._queue[_WAKE_LOCK + number] = wake_lock = _python_function("PyThread_allocate_lock")()
        _python_function("PyThread_acquire_lock", ctypes.c_void_p, ctypes.c_int)(wake_lock, 1)
        thread = threading.Thread(
            target=_compiled()[1].ctypes, args=(self._address, number), name="lnrreg", daemon=True
        )
        thread.start()
        self._threads.append(thread)
        self._avoided = -1

    def _avoid(self, core: int) -> None:
        """Linux tends to wake a thread on its waker's core, where both then crawl."""
        self._avoided = core
        with contextlib.suppress(OSError):
            for thread in self._threads:
                os.sched_setaffinity(thread.native_id or 0, os.sched_getaffinity(0) - {core})
