"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._core.errors import InputError


@contextlib.contextmanager
def _partial(path: Path) -> Iterator[Path]:
    # Beside a link's target, so that the link stays one.
    partial = Path(os.path.realpath(path)).with_name(f".lnrreg-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield partial
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside `path`, and move it onto `path` if the block succeeds."""
    with _partial(path) as partial:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())  # some file systems report a full disk only now
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(os.path.realpath(path))


def check_writable(path: Path, inputs: Iterable[Path]) -> None:
    """Find out now, rather than after the work."""
    with _partial(path) as partial:
        if path.exists():
            if not path.is_file():
                raise InputError(f"{path}: is a folder or a device, not a file to write")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path}: is one of the inputs, and would be overwritten")
            if not os.access(path, os.W_OK):
                raise InputError(f"{path}: cannot be written (it is read-only)")
        partial.touch()
