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

from .atomics import CAN_PAUSE, call, call_piece, increase, pause, read, swap, write
from .jit import c_function, inline

MOST_WORKERS = 1023
# The board's words, whose groups lie in separate cache lines. The first four are addresses of functions.
_LEADER, _GIVE_WAY, _ACQUIRE, _RELEASE, _WORKERS, _PIECES = range(6)
_LEFT, _FUNCTION, _ARGUMENTS, _COUNT = range(16, 20)  # `_LEFT` holds the range of pieces that nobody has taken
_DONE, _ASLEEP, _ALARM = 32, 48, 49 + MOST_WORKERS  # the last two start rows with a word for each worker
_LAST, _FAILURE = 1 << 20, 1 << 20  # what the last piece counts in `_LEFT`, and a failed one in `_DONE`
_POLLS = 2_000 if CAN_PAUSE else 50_000  # about 50 microseconds, after which a thread offers its core to others
_PATIENCE = 60  # and after so many offers, it sleeps
C_LIBRARY = ctypes.PyDLL("kernel32" if sys.platform == "win32" else None)


@inline
def _run_a_piece(board: int, from_the_end: bool) -> bool:
    """Whether any was left. The leader starts at the top and workers at the bottom, so rows stay in their caches."""
    left = read(board, _LEFT)
    first, end = left % _LAST, left // _LAST
    if first >= end:
        return False
    if swap(board, _LEFT, left, left - _LAST if from_the_end else left + 1):
        piece, count, pieces = end - 1 if from_the_end else first, read(board, _COUNT), read(board, _PIECES)
        start, stop = count * piece // pieces, count * (piece + 1) // pieces
        increase(board, _DONE, 1 + _FAILURE * call_piece(read(board, _FUNCTION), read(board, _ARGUMENTS), start, stop))
    return True


@inline
def lead(board: int, function: int, arguments: int, count: int, pieces: int) -> int:
    """Post a kernel, work on it, and wait only for the pieces that others took. Returns how many failed."""
    polls = 0
    write(board, _PIECES, pieces)
    write(board, _FUNCTION, function)
    write(board, _ARGUMENTS, arguments)
    write(board, _COUNT, count)
    write(board, _DONE, 0)
    swap(board, _LEFT, read(board, _LEFT), pieces * _LAST)  # a fence too: a worker that dozes off must see it
    for number in range(read(board, _WORKERS)):
        if read(board, _ASLEEP + number) and swap(board, _ASLEEP + number, 1, 0):
            call(read(board, _RELEASE), read(board, _ALARM + number), 0)
    while _run_a_piece(board, False):
        pass
    while read(board, _DONE) % _FAILURE < pieces:
        pause()
        polls += 1
        if polls % _POLLS == 0:
            call(read(board, _GIVE_WAY), 0, 0)
    return read(board, _DONE) // _FAILURE


def _lead(board: int, function: int, arguments: int, count: int) -> int:
    """The leader that a kernel's prologue calls."""
    return lead(board, function, arguments, count, read(board, _PIECES))


def _serve(board: int, number: int) -> None:
    """A worker's whole life."""
    while True:
        idle = 0
        while idle < _POLLS * _PATIENCE and number < read(board, _WORKERS):
            idle = 0 if _run_a_piece(board, True) else idle + 1
            pause()
            if idle % _POLLS == _POLLS - 1:
                call(read(board, _GIVE_WAY), 0, 0)
        swap(board, _ASLEEP + number, 0, 1)
        left = read(board, _LEFT)
        wanted = left % _LAST < left // _LAST and number < read(board, _WORKERS)
        if not (wanted and swap(board, _ASLEEP + number, 1, 0)):
            call(read(board, _ACQUIRE), read(board, _ALARM + number), 1)


@functools.cache
def _compiled() -> tuple[Any, Any]:
    return c_function(_lead, "int64(int64, int64, int64, int64)"), c_function(_serve, "void(int64, int64)")


def _python_function(name: str, *arguments: Any) -> Any:
    """Python's own locks and memory work on every system, and without the GIL."""
    return ctypes.CFUNCTYPE(ctypes.c_void_p, *arguments)((name, ctypes.pythonapi))


class ThreadPool:
    """Only one caller may use it at once."""

    def __init__(self) -> None:
        # Never freed, since workers may still poll it while the interpreter shuts down.
        words = _ALARM + MOST_WORKERS
        self._address = _python_function("PyMem_RawCalloc", ctypes.c_size_t, ctypes.c_size_t)(words, 8)
        self._board = (ctypes.c_int64 * words).from_address(self._address)
        give_way = C_LIBRARY.SwitchToThread if sys.platform == "win32" else C_LIBRARY.sched_yield
        locking = (_python_function(f"PyThread_{verb}_lock") for verb in ("acquire", "release"))
        for word, function in enumerate([_compiled()[0].ctypes, give_way, *locking]):
            self._board[word] = ctypes.cast(function, ctypes.c_void_p).value or 0
        self._threads: list[threading.Thread] = []
        self._avoided = -1

    def run(
        self, kernel: Callable[..., None], count: int, arguments: tuple[Any, ...], workers: int, pieces: int
    ) -> None:
        self._board[_PIECES] = pieces
        kernel(-self.board_for(workers), count, *arguments)

    def board_for(self, workers: int) -> int:
        """Return the address of the board, once that many workers serve it."""
        self._board[_WORKERS] = workers
        while len(self._threads) < workers:
            self._hire(len(self._threads))
        if sys.platform == "linux" and (core := C_LIBRARY.sched_getcpu()) != self._avoided:
            self._avoid(core)
        return int(self._address)

    def _hire(self, number: int) -> None:
        self._board[_ALARM + number] = alarm = _python_function("PyThread_allocate_lock")()
        _python_function("PyThread_acquire_lock", ctypes.c_void_p, ctypes.c_int)(alarm, 1)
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
