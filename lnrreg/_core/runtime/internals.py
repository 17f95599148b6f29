"""Guards each use of a private part of Numba. If that part has changed, lnrreg does without it and warns once."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Iterator

import numba

from ..errors import check_spare_memory

# The memory that must be free before an error is blamed on a change in Numba, in bytes. It is more than any one library
# or buffer that Numba loads.
_COMPILER_BYTES = 256 << 20


@functools.cache
def say_once(message: str) -> None:
    """Log `message` as a warning, unless this process has logged it already."""
    logging.getLogger("lnrreg").warning(message)


@contextlib.contextmanager
def relying_on(part: str, errors: type[Exception] = Exception) -> Iterator[None]:
    """Run a block that uses a private `part` of Numba. If it raises one of `errors`, warn once and go on after it.

    The block normally returns, and the code after it is the fallback on Numba's public interface. Running out of memory
    is still raised, also when it first shows as another error.
    """
    try:
        yield
    except MemoryError:
        raise
    except errors:
        check_spare_memory(_COMPILER_BYTES)
        logging.getLogger("lnrreg").debug("Numba's %s", part, exc_info=True)
        say_once(f"lnrreg does not know Numba {numba.__version__}'s {part}. Results are the same, but come slower.")


def expect(condition: object) -> None:
    """Raise `NotImplementedError` unless `condition` holds. Unlike `assert`, this also checks under `python -O`."""
    if not condition:
        raise NotImplementedError
