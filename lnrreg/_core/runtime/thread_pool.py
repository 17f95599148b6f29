"""Runs kernels on a pool of worker threads, which start on one within a microsecond and never need the GIL.

The threads share a work queue: an array of int64 words that describes one kernel, whose range is cut into chunks. The
calling thread posts the kernel there. It and the workers then claim chunks by compare-and-swap until none is left.

A registration is hundreds of kernels, most far under a millisecond. Waking a sleeping core takes longer than many of
them, so between kernels the workers poll for a few milliseconds before they sleep, as OpenMP's do.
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

# The most worker threads that the queue has words for.
MOST_WORKERS = 1023
# These are the indices of the queue's words, in groups that lie in separate cache lines.
# The first four words are the addresses of functions: `_parallel_for`, the system's call to yield the core, and
# Python's calls to acquire and to release a lock. Then come the numbers of active workers and of chunks.
_PARALLEL_FOR, _YIELD, _ACQUIRE, _RELEASE, _WORKERS, _CHUNKS = range(6)
# These describe the posted kernel: the range of chunks that no thread has claimed, the addresses of its chunk function
# and of its arguments, and its number of items.
_UNCLAIMED, _FUNCTION, _ARGUMENTS, _COUNT = range(16, 20)
# `_DONE` counts the finished chunks. The other two start arrays with a word for each worker: whether it is asleep, and
# the address of the lock on which it sleeps.
_DONE, _ASLEEP, _WAKE_LOCK = 32, 48, 49 + MOST_WORKERS
# Two words hold two numbers each, so that one atomic operation covers both. `_UNCLAIMED` is `first + _END_UNIT * end`,
# and `_DONE` is `finished + _FAILURE_UNIT * failed`.
_END_UNIT, _FAILURE_UNIT = 1 << 20, 1 << 20
# The number of polls after which a waiting thread yields its core to others. They take about 50 microseconds.
_POLLS = 2_000 if CAN_PAUSE else 50_000
# The number of such yields after which an idle worker sleeps.
_YIELDS_BEFORE_SLEEP = 60
C_LIBRARY = ctypes.PyDLL("kernel32" if sys.platform == "win32" else None)


@inline
def _run_a_chunk(queue: int, from_the_end: bool) -> bool:
    """Try to claim one chunk and run it. Return whether any was unclaimed, even if another thread got it first.

    The calling thread claims from the start and the workers from the end, so that rows stay in the same core's cache
    from one kernel to the next.
    """
    unclaimed = read(queue, _UNCLAIMED)
    first, end = unclaimed % _END_UNIT, unclaimed // _END_UNIT
    if first >= end:
        return False
    if compare_and_swap(queue, _UNCLAIMED, unclaimed, unclaimed - _END_UNIT if from_the_end else unclaimed + 1):
        chunk, count, chunks = end - 1 if from_the_end else first, read(queue, _COUNT), read(queue, _CHUNKS)
        start, stop = count * chunk // chunks, count * (chunk + 1) // chunks
        atomic_add(
            queue, _DONE, 1 + _FAILURE_UNIT * call_chunk(read(queue, _FUNCTION), read(queue, _ARGUMENTS), start, stop)
        )
    return True


@inline
def parallel_for(queue: int, function: int, arguments: int, count: int, chunks: int) -> int:
    """Run the chunk function at `function` over `range(count)` in `chunks` parts, and return how many failed.

    The calling thread posts the kernel, wakes the workers that sleep, and runs chunks itself. It then waits only for
    the chunks that others have claimed.
    """
    polls = 0
    write(queue, _CHUNKS, chunks)
    write(queue, _FUNCTION, function)
    write(queue, _ARGUMENTS, arguments)
    write(queue, _COUNT, count)
    write(queue, _DONE, 0)
    # Publish the chunks. This is a memory fence too, since a worker that is about to sleep must see them.
    compare_and_swap(queue, _UNCLAIMED, read(queue, _UNCLAIMED), chunks * _END_UNIT)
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
    """Run `parallel_for` with the number of chunks that is already in the queue. A kernel's prologue calls this."""
    return parallel_for(queue, function, arguments, count, read(queue, _CHUNKS))


def _worker_loop(queue: int, number: int) -> None:
    """Run chunks for ever as worker `number`, and sleep whenever it has long been idle or is not needed."""
    while True:
        idle = 0
        while idle < _POLLS * _YIELDS_BEFORE_SLEEP and number < read(queue, _WORKERS):
            idle = 0 if _run_a_chunk(queue, True) else idle + 1
            pause()
            if idle % _POLLS == _POLLS - 1:
                call(read(queue, _YIELD), 0, 0)
        # Announce the sleep, and then look once more, in case a kernel was posted just before.
        compare_and_swap(queue, _ASLEEP + number, 0, 1)
        unclaimed = read(queue, _UNCLAIMED)
        wanted = unclaimed % _END_UNIT < unclaimed // _END_UNIT and number < read(queue, _WORKERS)
        if not (wanted and compare_and_swap(queue, _ASLEEP + number, 1, 0)):
            call(read(queue, _ACQUIRE), read(queue, _WAKE_LOCK + number), 1)


@functools.cache
def _compiled() -> tuple[Any, Any]:
    """Return `_parallel_for` and `_worker_loop` as C functions."""
    return (
        c_function(_parallel_for, "int64(int64, int64, int64, int64)"),
        c_function(_worker_loop, "void(int64, int64)"),
    )


def _python_function(name: str, *arguments: Any) -> Any:
    """Return a function of Python's C API that takes these ctypes `arguments`.

    Python's own locks and raw memory are used because they work on every system, and without the GIL.
    """
    return ctypes.CFUNCTYPE(ctypes.c_void_p, *arguments)((name, ctypes.pythonapi))


class ThreadPool:
    """The worker threads and their work queue. Only one caller may use them at a time."""

    def __init__(self) -> None:
        # The queue is never freed, since workers may still poll it while the interpreter shuts down.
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
        """Run `kernel` over `range(count)` in `chunks` parts, on the calling thread and that many `workers`."""
        self._queue[_CHUNKS] = chunks
        kernel(-self.queue_for(workers), count, *arguments)

    def queue_for(self, workers: int) -> int:
        """Make that many `workers` active, starting any that are missing, and return the address of the queue."""
        self._queue[_WORKERS] = workers
        while len(self._threads) < workers:
            self._start_worker(len(self._threads))
        if sys.platform == "linux" and (core := C_LIBRARY.sched_getcpu()) != self._avoided:
            self._avoid(core)
        return int(self._address)

    def _start_worker(self, number: int) -> None:
        """Start worker `number`. Its lock starts out held, so that the worker sleeps when it tries to acquire it."""
        self._queue[_WAKE_LOCK + number] = wake_lock = _python_function("PyThread_allocate_lock")()
        _python_function("PyThread_acquire_lock", ctypes.c_void_p, ctypes.c_int)(wake_lock, 1)
        thread = threading.Thread(
            target=_compiled()[1].ctypes, args=(self._address, number), name="lnrreg", daemon=True
        )
        thread.start()
        self._threads.append(thread)
        self._avoided = -1

    def _avoid(self, core: int) -> None:
        """Keep the workers off `core`, which is the calling thread's.

        Linux tends to wake a thread on the core of the thread that woke it, where both then run slowly.
        """
        self._avoided = core
        with contextlib.suppress(OSError):
            for thread in self._threads:
                os.sched_setaffinity(thread.native_id or 0, os.sched_getaffinity(0) - {core})
