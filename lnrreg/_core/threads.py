"""Shares a kernel's rows among threads.

Numba's own threading layers either die after a fork or abort when two Python threads enter them,
and `parallel=True` compiles several times slower, so kernels release the GIL and run on a pool.
"""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import numba

# Waking a thread costs about as much as this many light pixel operations.
_LEAST_SHARED_WORK = 60_000
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def thread_count() -> int:
    return _limit.get() or int(numba.config.NUMBA_NUM_THREADS)


@contextlib.contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use `count` threads inside the block, in the calling thread only."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="lnrreg")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def split(kernel: Callable[..., None], count: int, *arguments: Any, cost: int) -> None:
    """Run `kernel(start, stop, *arguments)` over `range(count)`; an item takes `cost` pixels' work.

    A kernel's result must not depend on where the range is cut.
    """
    work = count * cost // _LEAST_SHARED_WORK
    workers = min(thread_count(), count, work)
    if workers <= 1:
        kernel(0, count, *arguments)
        return
    # Long jobs are cut finer, so that a thread that is held up does not hold up the rest.
    pieces = min(count, workers * max(1, min(4, work // (8 * workers))))
    queue = iter(range(pieces))

    def drain() -> None:
        for piece in queue:
            kernel(count * piece // pieces, count * (piece + 1) // pieces, *arguments)

    helpers = [_pool().submit(drain) for _ in range(workers - 1)]
    drain()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
