"""What the commands say while they work."""

from __future__ import annotations

import functools
from typing import Any

import click


def one_line(message: object) -> str:
    """A file's name may hold line breaks, terminal codes or undecodable bytes; they are shown escaped."""
    return "".join(
        c if c.isprintable() or c in "\u00a0\u202f\u3000" else c.encode("unicode_escape").decode() for c in str(message)
    )


def say(message: object) -> None:
    click.echo(one_line(message), err=True)


@functools.cache
def announce_compiling() -> None:
    """Have the first kernel that is not in the cache explain the wait."""
    from numba.core import event

    class Announcer(event.Listener):
        done = False

        def on_start(self, started: Any) -> None:
            # Numba compiles a few functions of its own even when it loads ours from the cache.
            if not self.done and started.data["dispatcher"].py_func.__module__.startswith("lnrreg."):
                self.done = True
                say("Compiling for this machine. That takes about 20 seconds, and only the first time.")

        def on_end(self, _ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
