"""What happens when a part of Numba that is not public has changed: we do without it, and say so once."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Iterator

import numba

from ..errors import check_spare_memory

_COMPILER_BYTES = 256 << 20  # more than any one library or buffer that Numba loads


@functools.cache
def say_once(message: str) -> None:
    logging.getLogger("lnrreg").warning(message)


@contextlib.contextmanager
def relying_on(part: str, errors: type[Exception] = Exception) -> Iterator[None]:
    """The block is left at the first of these `errors`, and what follows it is the public way."""
    try:
        yield
    except MemoryError:
        raise
    except errors:
        check_spare_memory(_COMPILER_BYTES)
        logging.getLogger("lnrreg").debug("Numba's %s", part, exc_info=True)
        say_once(f"lnrreg does not know Numba {numba.__version__}'s {part}. Results are the same, but come slower.")


def expect(condition: object) -> None:
    """Unlike `assert`, it holds under `python -O`."""
    if not condition:
        raise NotImplementedError
