"""This module writes files atomically, so that each appears whole or not at all.

The content goes into a hidden partial file in the same folder, which is renamed once it is complete.
"""

from __future__ import annotations

import contextlib
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from .._core.errors import InputError

_PARTIAL_NAME = re.compile(r"\.lnrreg-[0-9a-f]{12}(\.\w+)?")
# Where files cannot be locked, a partial file counts as abandoned once it is unchanged for this many seconds.
_LONGEST_WRITE = 3600


class NameTaken(InputError):
    """Another process wrote a file of the same name first."""


def _lock(file: IO[bytes]) -> bool | None:
    """Lock a file until it is closed, and return whether it was free; or None if this system has no such locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


@contextlib.contextmanager
def _partial(path: Path) -> Iterator[Path]:
    """Yield a hidden, empty file in which to write the content of `path`, and remove it afterwards.

    If `path` is a symbolic link, the file lies beside the link's target, so that the link is not replaced. An OSError
    in the block is raised as an InputError.
    """
    partial = Path(os.path.realpath(path)).with_name(f".lnrreg-{secrets.token_hex(6)}{path.suffix}")
    try:
        with partial.open("xb") as claim:
            # The lock tells `remove_abandoned` that the writer is still running. On an SMB share it would also keep the
            # writer itself from opening the file again, and so it is released there.
            if not _lock(claim) or not _can_write(partial):
                claim.close()
            yield partial
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _can_write(path: Path) -> bool:
    """Return whether a file can be opened and written to. The test leaves the file empty."""
    try:
        path.write_bytes(b"\0")
        path.write_bytes(b"")
    except PermissionError:
        return False
    return True


def _move_unless_taken(partial: Path, path: Path) -> None:
    """Give `partial` the name `path`, in one step that fails if the name is taken."""
    # Linking fails if the name is taken, or if the file system has no hard links, as on a memory card.
    with contextlib.suppress(OSError):
        return os.link(partial, path)
    if os.path.lexists(path):
        raise NameTaken(f"{path}: another program has just written a file of this name; run the batch again")
    partial.replace(path)
    return None


@contextlib.contextmanager
def replacing(path: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield the path of a hidden file beside `path`, and move that file onto `path` if the block succeeds.

    A file that is replaced keeps its permissions. Without `overwrite`, an existing file raises NameTaken.
    """
    with _partial(path) as partial:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only at this point.
        if not overwrite:
            _move_unless_taken(partial, path)
            return
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(os.path.realpath(path))


def remove_abandoned(folder: Path) -> None:
    """Remove the partial files that killed processes left in a folder, but none that is being written."""
    for path in folder.glob(".lnrreg-*"):
        if _PARTIAL_NAME.fullmatch(path.name) and path.is_file():
            with contextlib.suppress(OSError):
                with path.open("rb+") as file:
                    free = _lock(file)
                if free or (free is None and time.time() - path.stat().st_mtime > _LONGEST_WRITE):
                    path.unlink()


def check_writable(path: Path, inputs: Iterable[Path]) -> None:
    """Raise InputError if a file cannot or must not be written at `path`, so that no work is done in vain."""
    with _partial(path):
        if path.exists():
            if not path.is_file():
                raise InputError(f"{path}: is a folder or a device, not a file to write")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path}: is one of the inputs, and would be overwritten")
            if not os.access(path, os.W_OK):
                raise InputError(f"{path}: cannot be written (it is read-only)")
