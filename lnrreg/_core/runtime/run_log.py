"""What a run has to report besides its result."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from ..frames import Array
from .memory import Device, to_host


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
        yield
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
