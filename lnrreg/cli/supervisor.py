"""Runs the command in a child process when its memory is limited, and says in one line if that ran out.

LLVM, OpenBLAS and the codecs end the process or print their own errors when an allocation fails, and Python cannot
catch that. So the child's own messages go straight to standard error, and all else that it writes there is held back
until it is known how the child ended.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import re
import signal
import sys

from .._core.errors import memory_limit
from .console import say

# What Python and native libraries print when an allocation, a mapping or the start of a thread fails.
_OUT_OF_MEMORY = re.compile(
    rb"MemoryError|of memory|allocat(e|ion)|bad_alloc|mmap|map segment|new thread|load shared object|"
    rb"temporarily unavailable|without (exception|setting)",
    re.IGNORECASE,
)
_PARENT_DEATH_SIGNAL = 1  # PR_SET_PDEATHSIG, with which Linux signals a process when its parent dies.


def _wait(child: int, signals: set[signal.Signals]) -> int:
    """Wait for the child and return its exit code, which is negative if a signal ended it.

    The `signals` must be blocked. Those that another process sends to this one are passed on to the child.
    """
    while True:
        received = signal.sigwaitinfo(signals)
        # A signal without a sender is from the terminal, which signals the child too.
        if received.si_signo != signal.SIGCHLD and received.si_pid:
            os.kill(child, received.si_signo)
        ended, status = os.waitpid(child, os.WNOHANG)
        if ended:
            return os.waitstatus_to_exitcode(status)


def _anonymous_file() -> int:
    """Return the descriptor of an empty file without a name. A Python built for an old glibc lacks `memfd_create`."""
    if hasattr(os, "memfd_create"):
        return os.memfd_create("stderr")
    import tempfile

    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def supervise_if_limited() -> None:
    """Return at once if memory is not limited. Otherwise return in a child process, and exit when that ends."""
    if sys.platform != "linux" or sys.stderr is None or (limit := memory_limit()) is None:
        return
    signals = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        held_back, child = _anonymous_file(), os.fork()
    except OSError:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        return
    if child == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        ctypes.CDLL(None).prctl(_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
        os.dup2(held_back, 2)
        sys.excepthook = lambda *error: _hold_back(error[1])
        sys.unraisablehook = lambda unraisable: _hold_back(unraisable.exc_value)
        return
    code, output = _wait(child, signals), os.pread(held_back, os.fstat(held_back).st_size, 0)
    if code in (-signal.SIGABRT, -signal.SIGSEGV) or (code and _OUT_OF_MEMORY.search(output)):
        cause = "not enough memory" if _OUT_OF_MEMORY.search(output) else "stopped, probably for lack of memory,"
        say(f"Error: {cause} under this process's limit of {limit >> 20} MB (see ulimit)")
        sys.exit(1)
    with contextlib.suppress(OSError):
        os.write(2, output)
    sys.exit(code if code >= 0 else 128 - code)


def _hold_back(error: BaseException | None) -> None:
    """Write an uncaught error's traceback to the held-back output, which the supervisor reads.

    A MemoryError is named first, since there may be too little memory left to format the traceback.
    """
    os.write(2, b"MemoryError\n" if isinstance(error, MemoryError) else b"")
    import traceback

    traceback.print_exception(error, file=sys.__stderr__)
