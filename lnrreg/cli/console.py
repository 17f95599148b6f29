"""What the commands say while they work."""

from __future__ import annotations

import atexit
import contextlib
import functools
import subprocess
import sys
from typing import Any

import click


def one_line(message: object) -> str:
    """A file's name may hold line breaks, terminal codes or undecodable bytes; they are shown escaped."""
    return "".join(
        c if c.isprintable() or c in "\u00a0\u202f\u3000" else c.encode("unicode_escape").decode() for c in str(message)
    )


def say(message: object) -> None:
    click.echo(one_line(message), err=True)


def _compile_later_stages(dtype: str) -> None:
    """Another process fills the cache from the warp on, while this one compiles the matcher.

    Frames too small to match take it straight there.
    """
    code = f"import numpy, lnrreg; lnrreg.fuse(numpy.zeros((2, 8, 8, 3), '{dtype}'))"
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError):
        helper = subprocess.Popen([sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(helper.wait)
        atexit.register(helper.terminate)


@functools.cache
def watch_for_compiling(dtype: str, share: bool) -> None:
    """Have the first kernel that is not in the cache explain the wait and, with `share`, halve it."""
    from numba.core import event

    class Announcer(event.Listener):
        done = False

        def on_start(self, started: Any) -> None:
            # Numba compiles a few functions of its own even when it loads ours from the cache.
            if not self.done and started.data["dispatcher"].py_func.__module__.startswith("lnrreg."):
                self.done = True
                say("Compiling for this machine. That takes about 20 seconds, and only the first time.")
                if share:
                    _compile_later_stages(dtype)

        def on_end(self, _ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
