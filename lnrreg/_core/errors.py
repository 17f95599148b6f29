"""What the library raises and warns with, and the test for errors that only mean that memory ran out."""

import mmap
import sys


class InputError(ValueError):
    """Frames, files or options that cannot be used. The message says which, and why."""


class RegistrationWarning(UserWarning):
    """Too little could be matched, so a simpler alignment, or none, was used."""


class BackendError(RuntimeError):
    """The chosen back end cannot run here, or has run out of memory. The message says what to do."""


def memory_limit() -> int | None:
    """Return the bytes to which this process's address space or data is limited, or None if they are not."""
    if sys.platform == "win32":
        return None
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def check_spare_memory(size: int) -> None:
    """Raise MemoryError if a limit leaves less than `size` bytes. Libraries report that as errors of any kind."""
    if memory_limit() is not None:
        try:
            mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
        except OSError:
            raise MemoryError from None
