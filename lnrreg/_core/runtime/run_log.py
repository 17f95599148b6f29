"""What a run has to report besides its result."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import numpy as np

from ..frames import Array
from .memory import Device, to_host
from .recording import RECORDING

_OPEN_STAGE: ContextVar[tuple[dict[str, float], str] | None] = ContextVar("open_stage", default=None)


class RunLog:
    """Seconds per stage, and the warnings that the caller owes the user."""

    def __init__(self, device: Device | None = None) -> None:
        self.device = device
        self.timings: dict[str, float] = {}
        self.warnings: list[str] = []

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """With a device, a stage ends when its kernels have, and its transfers are booked apart."""
        start, transfers = time.perf_counter(), self.device.transfer_seconds if self.device else 0.0
        token = _OPEN_STAGE.set((self.timings, name))
        try:
            yield
        finally:
            _OPEN_STAGE.reset(token)
        if self.device:
            self.device.synchronize()
            self.timings["transfer"] = self.device.transfer_seconds
            start += self.device.transfer_seconds - transfers
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - start

    def fetch(self, array: Array) -> Array:
        """A result, on the host."""
        array = to_host(array)
        if self.device:
            self.timings["transfer"] = self.device.transfer_seconds
        return array


def _rebook(name: str, seconds: float) -> None:
    """Move `seconds` from the stage that is open, if any, to the one of that `name`."""
    if stage := _OPEN_STAGE.get():
        timings, outer = stage
        timings[outer] = timings.get(outer, 0.0) - seconds
        timings[name] = timings.get(name, 0.0) + seconds


@contextlib.contextmanager
def inner_stage(name: str) -> Iterator[None]:
    """Book the time of the block's kernels to a stage of its own, whether they run now or later in a schedule."""
    if recording := RECORDING.get():
        recording.stage = name
        yield
        recording.stage = None
    else:
        start = time.perf_counter()
        yield
        _rebook(name, time.perf_counter() - start)


def rebook_launches(names: Sequence[str | None], stages: Array, spans: Array, seconds: float) -> None:
    """Share out a schedule's `seconds` in proportion to its launches' `spans`, whose `stages` index the `names`."""
    if any(names):
        sums = np.bincount(stages, spans).tolist()
        for name, span in zip(names, sums, strict=True):
            if name:
                _rebook(name, seconds * span / (sum(sums) or 1))
