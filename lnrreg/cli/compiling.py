"""Defines `lnrreg compile`, and what the other commands do when a kernel is missing from the cache."""

from __future__ import annotations

import atexit
import contextlib
import functools
import subprocess
import sys

import click

from .._core.params import BACKENDS
from .console import say

# The dtype of the frames for each depth that kernels are compiled for.
_DTYPES = {"8": "uint8", "16": "uint16", "float": "float32"}


@functools.cache
def _start_background_compiler(dtype: str) -> None:
    """Start a second process that compiles the kernels for frames of `dtype`, unless one was started already.

    It fills the cache from the last stage backwards, while this process goes forwards. It is terminated at exit.
    """
    code = f"import gc; gc.disable(); from lnrreg._core import precompile; precompile.precompile_backwards('{dtype}')"
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError):
        process = subprocess.Popen([sys.executable, "-P", "-c", code], stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(process.wait)
        atexit.register(process.terminate)


def announce_compiling(dtype: str, share: bool) -> None:
    """Arrange for a message that explains the wait when the first kernel is missing from the cache.

    With `share`, a second process then takes on half of the compiling, provided that the cache is writable.
    """
    from .._core.runtime.cache import files

    def announce() -> None:
        if _explain_wait() and share:
            _start_background_compiler(dtype)

    files.on_miss[:] = [announce]


@functools.cache
def _explain_wait() -> bool:
    """Print once that kernels are being compiled, and return whether there is a writable cache to keep them in."""
    from .._core.runtime.cache.files import writable_place

    kept = writable_place() is not None
    advice = ", and keeping it. `lnrreg compile` does that for all kinds at once" if kept else ""
    say(f"Compiling what this kind of job needs{advice}.")
    return kept


@click.command("compile")
@click.option("--backend", type=click.Choice(BACKENDS), default="cpu", show_default=True)
def compile_ahead(backend: str) -> None:
    """Compile every kernel for this machine now, so that no later run waits."""
    from .._api import open_log
    from .._core.errors import InputError
    from .._core.precompile import precompile_everything
    from .._core.runtime.cache import files
    from .._core.runtime.threads import thread_count, thread_limit

    device = open_log(backend).device
    if (place := files.writable_place()) is None:
        raise InputError(files.NOWHERE)
    for depth, dtype in _DTYPES.items():
        say(f"Compiling for a depth of {depth}")
        files.on_miss[:] = (
            [functools.partial(_start_background_compiler, dtype)] if thread_count() > 1 and device is None else []
        )
        with thread_limit(2):  # Two threads make the thread pool compile its own kernels too.
            precompile_everything(dtype, device)
    files.on_miss.clear()
    say(f"Kept under {place.parent}")
