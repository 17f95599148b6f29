"""What the commands say while they work."""

from __future__ import annotations

import click


def one_line(message: object) -> str:
    """A file's name may hold line breaks, terminal codes or undecodable bytes; they are shown escaped."""
    return "".join(
        c if c.isprintable() or c in "\u00a0\u202f\u3000" else c.encode("unicode_escape").decode() for c in str(message)
    )


def say(message: object) -> None:
    click.echo(one_line(message), err=True)
