"""Prints the commands' progress messages and warnings, each as one line on standard error."""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path

import click


def one_line(message: object) -> str:
    """Return a message with its unprintable characters escaped.

    A file's name may hold line breaks, terminal codes or undecodable bytes. No-break and ideographic spaces are kept.
    """
    return "".join(
        c if c.isprintable() or c in "\u00a0\u202f\u3000" else c.encode("unicode_escape").decode() for c in str(message)
    )


def say(message: object) -> None:
    """Write one line to standard error. If nobody reads that any more, the work goes on in silence."""
    try:
        click.echo(one_line(message), err=True)
    except OSError:
        # Send standard error to the null device, or flushing its buffer would fail again when Python exits.
        with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stderr.fileno())
