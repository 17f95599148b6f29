"""Shares a kernel's rows among threads.

Numba's own threading layers either die after a fork or abort when two Python threads enter them,
and `parallel=True` compiles several times slower, so kernels release the GIL and run on our own.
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

# Handing work to another core costs about as much as this many light pixel operations.
_LEAST_SHARED_WORK = 4_000
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@functools.cache
def _default_count() -> int:
    cores = int(numba.config.NUMBA_NUM_THREADS)
    return cores if "NUMBA_NUM_THREADS" in os.environ else within_quota(cores)


def thread_count() -> int:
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
    """For kernels that cannot share themselves out. Handing one over takes as long as a small kernel does."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(MOST_WORKERS)

    def run(self, kernel: Callable[..., None], count: int, arguments: tuple[Any, ...], workers: int, _: int) -> None:
        own, *others = itertools.pairwise(count * chunk // (workers + 1) for chunk in range(workers + 2))
        shared = [self._executor.submit(kernel, *rows, *arguments) for rows in others]
        try:
            kernel(*own, *arguments)
        finally:
            for future in shared:
                future.result()


@functools.cache
def _pool() -> ThreadPool | _PythonPool:
    return ThreadPool() if prologue_works() else _PythonPool()


_pool_in_use = threading.Lock()


def _forget_pool() -> None:
    global _pool_in_use
    _pool.cache_clear()
    _pool_in_use = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_pool)


def split(kernel: Callable[..., None], count: int, *arguments: Any, cost: int, in_long_runs: bool = False) -> None:
    """Run the compiled `kernel(start, stop, *arguments)` over `range(count)`; an item takes `cost` pixels' work.

    A kernel's result must not depend on where the range is cut. `in_long_runs`, it is cut once for each thread.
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
    elif threads <= 1 or not _pool_in_use.acquire(blocking=False):  # another Python thread keeps the cores busy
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
    """Return `job` of the address of a queue that `threads` serve, or of 0 if another Python thread has them."""
    if threads <= 1 or not _pool_in_use.acquire(blocking=False):
        return job(0)
    try:
        pool = _pool()
        assert isinstance(pool, ThreadPool)
        return job(pool.queue_for(threads - 1))
    finally:
        _pool_in_use.release()
