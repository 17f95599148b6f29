"""Times stages on the GPU's own clock, by events among its kernels, so that the host does not wait for any of them."""

from __future__ import annotations

import itertools
import weakref
from typing import Any

from .driver import STREAM, checked
from .library import driver

_Marks = list[tuple[Any, str | None]]  # Each event is paired with the stage that starts there.


def _destroy(marks: _Marks) -> None:
    """Destroy the events in `marks`, and empty the list."""
    while marks:
        driver.cuEventDestroy(marks.pop()[0])


class Stopwatch:
    """A timer of stages on the GPU.

    A stage lasts from the moment that the GPU reaches its start, so the GPU's waits for the host count too.
    """

    def __init__(self) -> None:
        self.stage: str | None = None
        self._marks: _Marks = []
        weakref.finalize(self, _destroy, self._marks).atexit = False

    def switch(self, stage: str | None) -> None:
        """Charge the time from here on to `stage`, or to none."""
        if stage != self.stage:
            self._marks.append((checked(driver.cuEventCreate(0)), stage))
            checked(driver.cuEventRecord(self._marks[-1][0], STREAM))
            self.stage = stage

    def take(self) -> dict[str, float]:
        """Return and forget the seconds of each stage so far. The GPU must have reached the last switch."""
        seconds: dict[str, float] = {}
        for (start, stage), (end, _) in itertools.pairwise(self._marks):
            if stage:
                seconds[stage] = seconds.get(stage, 0.0) + checked(driver.cuEventElapsedTime(start, end)) / 1000
        _destroy(self._marks)
        return seconds
