"""The thread pool's workers, which start within microseconds.

A registration is dozens of kernels of a millisecond or less. Waking a sleeping core takes a good
part of that, most of all in a virtual machine, so between kernels the workers poll for a few
milliseconds before they sleep, as OpenMP's do.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from ..frames import Array
from .jit import kernel

# In polls of about a third of a nanosecond.
_PATIENCE = 10_000_000
_WORKER_GRACE, _CALLER_GRACE = 60_000, 10_000
_POSTED, _DONE = 0, 16  # counters, a cache line apart


@intrinsic
def _read_afresh(_typer: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(counters)(context, builder, values[0]).data
        return builder.load_atomic(builder.gep(data, [values[1]]), "monotonic", 8)

    return types.int64(counters, types.intp), emit


@kernel
def _poll(counters: Array, index: int, target: int, grace: int) -> bool:
    """Wait a while for a counter to reach `target`, and then `grace` polls more.

    The grace lets the thread that raised it release the GIL: to ask for a held GIL is to sleep.
    """
    for _ in range(_PATIENCE):
        if _read_afresh(counters, index) >= target:
            for _ in range(grace):
                _read_afresh(counters, index)
            return True
    return False


class Worker:
    """One thread, which runs one job at a time. Only one caller may use it at once."""

    def __init__(self) -> None:
        self._counters = np.zeros(2 * _DONE, np.int64)
        self._changed = threading.Condition()
        self._job: Callable[[], None] | None = None
        self._error: BaseException | None = None
        self._cpus: set[int] | None = None
        _poll(self._counters, _DONE, 0, 0)  # compiled here, not by a daemon that may outlive the interpreter
        self._thread = threading.Thread(target=self._serve, name="lnrreg", daemon=True)
        self._thread.start()

    def start(self, job: Callable[[], None], cpus: set[int] | None) -> None:
        self._await(_DONE, int(self._counters[_POSTED]), 0)  # Ctrl-C may have cut the last wait short
        self._error = None
        if cpus and cpus != self._cpus:
            self._cpus = cpus
            with contextlib.suppress(OSError):
                os.sched_setaffinity(self._thread.native_id or 0, cpus)
        self._job = job
        self._raise(_POSTED)

    def finish(self) -> None:
        self._await(_DONE, int(self._counters[_POSTED]), _CALLER_GRACE)
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _serve(self) -> None:
        while True:
            self._await(_POSTED, int(self._counters[_DONE]) + 1, _WORKER_GRACE)
            try:
                if self._job is not None:
                    self._job()
            except BaseException as error:
                self._error = error
            self._job = None
            self._raise(_DONE)

    def _raise(self, counter: int) -> None:
        with self._changed:
            self._changed.notify_all()
            self._counters[counter] += 1

    def _await(self, counter: int, target: int, grace: int) -> None:
        if self._counters[counter] < target and not _poll(self._counters, counter, target, grace):
            with self._changed:
                self._changed.wait_for(lambda: self._counters[counter] >= target)


_C_LIBRARY = ctypes.PyDLL(None) if sys.platform == "linux" else None


def other_cpus() -> set[int] | None:
    """Where workers should run. Linux tends to wake a thread on its waker's core, where both then crawl."""
    return os.sched_getaffinity(0) - {_C_LIBRARY.sched_getcpu()} if _C_LIBRARY else None
