"""Defines the `lnrreg` command and its subcommands. The package is internal: the flags are the public interface.

These modules load NumPy and Numba only once a command runs, so that `--help` answers at once.
"""

from __future__ import annotations

import atexit
import gc
import signal
import sys
import threading
from typing import Any

import click

from .. import __version__
from .._core.errors import BackendError, InputError
from .align import align
from .batch import batch
from .compiling import compile_ahead
from .console import one_line
from .fuse import fuse
from .meter import meter
from .supervisor import supervise_if_limited

# Each mode of enfuse's `--wrap=MODE` that is supported, and the flag that it stands for.
_WRAP_MODES = {"horizontal": "--wrap", "none": "--no-wrap", "open": "--no-wrap"}
_SIGNAL_DELAY = 0.05  # These seconds let a callback return before a lost signal is repeated.


def _translate_wrap_flag(word: str) -> str:
    """Return `--wrap` or `--no-wrap` for enfuse's `--wrap=MODE`, and any other argument unchanged.

    Click cannot be left to parse this: as an option with an optional value, `-w` would swallow the first frame.
    """
    if not word.startswith("--wrap="):
        return word
    if (mode := word.removeprefix("--wrap=").lower()) not in _WRAP_MODES:
        raise click.UsageError(one_line(f"{word}: only the left and right edges wrap; use {', '.join(_WRAP_MODES)}"))
    return _WRAP_MODES[mode]


class _Commands(click.Group):
    """A command group that accepts `--wrap=MODE`, and prints expected errors in one line without a traceback."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        return super().parse_args(ctx, [*map(_translate_wrap_flag, args[:end]), *args[end:]])

    def invoke(self, ctx: click.Context) -> Any:
        if threading.current_thread() is threading.main_thread():
            # Exit by an exception, because unwinding the stack removes half-written files.
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
        try:
            return super().invoke(ctx)
        except (InputError, BackendError) as error:
            raise click.ClickException(one_line(error)) from None
        except MemoryError:
            raise click.ClickException("not enough memory for frames of this size") from None


@click.group(
    cls=_Commands,
    commands=[fuse, align, batch, meter, compile_ahead],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
def main() -> None:
    """Align hand-held exposure brackets and fuse them without ghosts."""


def _repeat_lost_signals() -> None:
    """Send a signal to stop again if its exception is lost, as it is inside a callback from the compiler."""
    report = sys.unraisablehook

    def hook(lost: Any) -> None:
        if number := {SystemExit: signal.SIGTERM, KeyboardInterrupt: signal.SIGINT}.get(lost.exc_type):
            threading.Timer(_SIGNAL_DELAY, signal.raise_signal, [number]).start()
        else:
            report(lost)

    sys.unraisablehook = hook


def run() -> None:
    """Run `main` as the entry point of a process, with garbage collection nearly switched off.

    Collecting garbage among Numba's many objects would take a third of the process's time.
    """
    supervise_if_limited()
    _repeat_lost_signals()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    main(prog_name="lnrreg")
