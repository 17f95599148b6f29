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

_OPEN_STAGE: ContextVar[tuple[RunLog, str] | None] = ContextVar("open_stage", default=None)


class RunLog:
    """Seconds per stage, and the warnings that the caller owes the user.

    A device times its stages itself, by marks among its kernels, so that the host need not wait for them.
    """

    def __init__(self, device: Device | None = None) -> None:
        self.device = device
        self.timings: dict[str, float] = {}
        self.warnings: list[str] = []
        self.returns_on_device = False  # whether the caller's own arrays are there

    def book(self, name: str, seconds: float) -> None:
        self.timings[name] = self.timings.get(name, 0.0) + seconds

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Book the time of the block to a stage."""
        start, token = time.perf_counter(), _OPEN_STAGE.set((self, name))
        if self.device:
            outer = self.device.stage
            self.device.switch_stage(name)
        try:
            yield
        finally:
            _OPEN_STAGE.reset(token)
        if self.device:
            self.device.switch_stage(outer)
        else:
            self.book(name, time.perf_counter() - start)

    def finish(self, result: Array, *, on_device: bool = False) -> Array:
        """Wait for the device, if any, and take its timings. Return the `result`, on the host unless `on_device`."""
        if self.device:
            result = result if on_device else to_host(result)
            for name, seconds in self.device.take_timings().items():
                self.book(name, seconds)
        return result


def _rebook(name: str, seconds: float) -> None:
    """Move `seconds` from the stage that is open, if any, to the one of that `name`."""
    if stage := _OPEN_STAGE.get():
        log, outer = stage
        log.book(outer, -seconds)
        log.book(name, seconds)


@contextlib.contextmanager
def inner_stage(name: str) -> Iterator[None]:
    """Book the time of the block's kernels to a stage of its own, whether they run now or later in a schedule."""
    if recording := RECORDING.get():
        recording.stage = name
        yield
        recording.stage = None
    elif (stage := _OPEN_STAGE.get()) and stage[0].device:
        with stage[0].stage(name):
            yield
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
