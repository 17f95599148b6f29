"""Runs a kernel in parallel, by sharing its range of rows or other items among threads.

Kernels release the GIL and run on our own thread pool. Numba's threading layers either die after `os.fork` or abort
when two Python threads enter them, and `parallel=True` compiles several times slower.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import numba

from .compiler.probe import prologue_works
from .cores import within_quota
from .memory import device_of
from .recording import RECORDING, Launch
from .thread_pool import MOST_WORKERS, ThreadPool

# The least work that a thread is given, in light pixel operations. Handing work to another core costs about as much.
_LEAST_SHARED_WORK = 4_000
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@functools.cache
def _default_count() -> int:
    """Return `NUMBA_NUM_THREADS` if it is set, or else the number of cores that the CPU quota allows."""
    cores = int(numba.config.NUMBA_NUM_THREADS)
    return cores if "NUMBA_NUM_THREADS" in os.environ else within_quota(cores)


def thread_count() -> int:
    """Return the most threads that a kernel may use if the calling thread launches it."""
    return _limit.get() or _default_count()


@contextlib.contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use `count` threads inside the block, in the calling thread only."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


class _PythonPool:
    """A pool of Python threads, which is the fallback if kernels have no prologue.

    Handing a kernel to such a thread takes as long as running a small one.
    """

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(MOST_WORKERS)

    def run(self, kernel: Callable[..., None], count: int, arguments: tuple[Any, ...], workers: int, _: int) -> None:
        """Run `kernel` over `range(count)`, in one equal part for the calling thread and each of the `workers`."""
        own, *others = itertools.pairwise(count * chunk // (workers + 1) for chunk in range(workers + 2))
        shared = [self._executor.submit(kernel, *rows, *arguments) for rows in others]
        try:
            kernel(*own, *arguments)
        finally:
            for future in shared:
                future.result()


@functools.cache
def _pool() -> ThreadPool | _PythonPool:
    """Return the process's one pool, which is made at the first call."""
    return ThreadPool() if prologue_works() else _PythonPool()


_pool_in_use = threading.Lock()


def _forget_pool() -> None:
    """Drop the pool and its lock in a forked child, which has none of the parent's worker threads."""
    global _pool_in_use
    _pool.cache_clear()
    _pool_in_use = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def split(kernel: Callable[..., None], count: int, *arguments: Any, cost: int, in_long_runs: bool = False) -> None:
    """Run the compiled `kernel(start, stop, *arguments)` over `range(count)`, in parallel if there is enough work.

    `cost` is the work of one item, in light pixel operations. A kernel's result must not depend on where the range is
    cut. With `in_long_runs`, each thread gets just one chunk.

    If an argument lies on a device, the kernel is launched there. While a schedule is being recorded, the launch is
    only recorded.
    """
    if device := device_of(*arguments):
        device.launch(kernel, count, arguments)
        return
    work = count * cost // _LEAST_SHARED_WORK
    threads = min(thread_count(), count, work, MOST_WORKERS + 1) if work > 1 else 1
    # Long jobs are cut finer, so that a thread that is held up does not hold up the rest.
    chunks = threads if in_long_runs or threads <= 1 else min(count, threads * max(1, min(8, work // (12 * threads))))
    if recording := RECORDING.get():
        recording.launches.append(Launch(kernel, count, arguments, threads, chunks, recording.stage))
    elif threads <= 1 or not _pool_in_use.acquire(blocking=False):
        # Either the job is small, or another Python thread has the pool and keeps the cores busy.
        kernel(0, count, *arguments)
    else:
        try:
            _pool().run(kernel, count, arguments, threads - 1, chunks)
        finally:
            _pool_in_use.release()


def once(kernel: Callable[..., None], *arguments: Any) -> None:
    """Run a kernel that is a single item of work, and so ignores its range."""
    split(kernel, 1, *arguments, cost=1)


def with_queue(threads: int, job: Callable[[int], int]) -> int:
    """Reserve the pool for that many `threads`, and return `job(address)`, with the address of its work queue.

    The address is 0 if one thread is enough, or if another Python thread is using the pool.
    """
    if threads <= 1 or not _pool_in_use.acquire(blocking=False):
        return job(0)
    try:
        pool = _pool()
        assert isinstance(pool, ThreadPool)
        return job(pool.queue_for(threads - 1))
    finally:
        _pool_in_use.release()
