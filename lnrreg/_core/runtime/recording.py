"""Collects the kernels that a function launches and the buffers that it allocates, in place of running them."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from ..frames import Array


class Launch(NamedTuple):
    """One call of `kernel(start, stop, *arguments)` over `range(count)`, in `chunks` parts on `threads` threads."""

    kernel: Callable[..., None]
    count: int  # type: ignore[assignment]
    arguments: tuple[Any, ...]
    threads: int
    chunks: int
    # The stage to which the launch's time is charged, or None for the caller's stage.
    stage: str | None


class Recording:
    """The launches and buffers that have been recorded so far, and the inner stage that is open, if any."""

    def __init__(self) -> None:
        self.launches: list[Launch] = []
        self.buffers: list[Array] = []
        self.stage: str | None = None

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Return a placeholder for a buffer. Nothing is written to it, so it takes addresses but no memory."""
        self.buffers.append(np.empty(shape, dtype))
        return self.buffers[-1]


# The recording that is under way in the calling thread, if any.
RECORDING: ContextVar[Recording | None] = ContextVar("recording", default=None)
