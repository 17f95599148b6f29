"""This module defines the library's errors and its warning, and checks whether a memory limit has been reached."""

import mmap
import sys


class InputError(ValueError):
    """A frame, a file or an option cannot be used. The message says which, and why.

    This is a `ValueError`.

    Examples
    --------
    >>> import lnrreg
    >>> try:
    ...     lnrreg.fuse([])
    ... except lnrreg.InputError as error:
    ...     print(error)
    a bracket needs two or more frames, not 0
    """


class RegistrationWarning(UserWarning):
    """Too little of a frame could be matched, so it was aligned more simply, left in place, or left out.

    The message names the frame, and says what was done. This is a `UserWarning`.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import lnrreg
    >>> blank = np.zeros((100, 100, 3), np.uint8)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", lnrreg.RegistrationWarning)
    ...     result = lnrreg.register(blank, blank)
    >>> print(caught[-1].message)
    the source: too few matches; left as it is
    """


class BackendError(RuntimeError):
    """The chosen back end cannot run here, or has run out of memory. The message says what to do.

    This is a `RuntimeError`.

    Examples
    --------
    Use the GPU if that is possible, and the CPU otherwise:

    >>> import lnrreg
    >>> def fuse_anywhere(frames):
    ...     try:
    ...         return lnrreg.fuse(frames, backend="cuda")
    ...     except lnrreg.BackendError:
    ...         return lnrreg.fuse(frames)
    """


def memory_limit() -> int | None:
    """Return the bytes to which this process's address space or data is limited, or None if they are not."""
    if sys.platform == "win32":
        return None
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def check_spare_memory(size: int) -> None:
    """Raise MemoryError if a limit on this process's memory leaves less than `size` bytes free.

    Other libraries report a lack of memory as errors of any kind, so this is how such an error is recognised.
    """
    if memory_limit() is not None:
        try:
            mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
        except OSError:
            raise MemoryError from None
