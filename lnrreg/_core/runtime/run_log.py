"""Collects what a call of the library reports besides its result: the time of each stage, and warnings."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import numpy as np

from ..frames import Array
from .memory import Device, to_host
from .recording import RECORDING

# The log and the name of the innermost stage that the calling thread is in, if any.
_OPEN_STAGE: ContextVar[tuple[RunLog, str] | None] = ContextVar("open_stage", default=None)


class RunLog:
    """The seconds spent in each stage, and the warnings that are still to be given to the user.

    A device times its stages itself, by events among its kernels, so that the host need not wait for them.
    """

    def __init__(self, device: Device | None = None) -> None:
        self.device = device
        self.timings: dict[str, float] = {}
        self.warnings: list[str] = []
        # This is true if the caller's own arrays are on the device, so that results are to stay there.
        self.returns_on_device = False

    def add_time(self, name: str, seconds: float) -> None:
        self.timings[name] = self.timings.get(name, 0.0) + seconds

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the time that the block takes to the stage `name`."""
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
            self.add_time(name, time.perf_counter() - start)

    def finish(self, result: Array, *, on_device: bool = False) -> Array:
        """Wait for the device, if any, and take its timings. Return `result`, on the host unless `on_device` is set."""
        if self.device:
            result = result if on_device else to_host(result)
            for name, seconds in self.device.take_timings().items():
                self.add_time(name, seconds)
        return result


def _move_time(name: str, seconds: float) -> None:
    """Move `seconds` from the stage that is open to the stage `name`. Do nothing if no stage is open."""
    if stage := _OPEN_STAGE.get():
        log, outer = stage
        log.add_time(outer, -seconds)
        log.add_time(name, seconds)


@contextlib.contextmanager
def inner_stage(name: str) -> Iterator[None]:
    """Charge the block's kernels to the stage `name`, not the open one, whether they run now or in a schedule."""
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
        _move_time(name, time.perf_counter() - start)


def charge_launches(names: Sequence[str | None], stages: Array, spans: Array, seconds: float) -> None:
    """Move to each inner stage its share of the `seconds` that a schedule took.

    Launch `i` took the time `spans[i]`, in any unit, and belongs to the stage `names[stages[i]]`. The time of launches
    whose stage is None stays with the open stage.
    """
    if any(names):
        sums = np.bincount(stages, spans).tolist()
        for name, span in zip(names, sums, strict=True):
            if name:
                _move_time(name, seconds * span / (sum(sums) or 1))
