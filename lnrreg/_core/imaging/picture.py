"""A frame together with its working picture."""

from __future__ import annotations

import functools

from ..frames import Array, read_only
from ..runtime.memory import Device, device_of, to_device, to_host
from .shrink import factor_for, shrink


class Picture:
    """Packed RGB, and its (3, h, w) float32 mean over `factor` x `factor` blocks.

    `full` and `working` are where the dense stages run; the matcher reads `host` and `host_working`.
    Each is made or moved once, and only if it is asked for.
    """

    def __init__(
        self, frame: Array, megapixels: float, device: Device | None = None, host_working: Array | None = None
    ) -> None:
        self._frame, self._host_working = read_only(frame), host_working
        self.device, self.shape = device or device_of(frame), frame.shape
        self.factor = factor_for(frame.shape, megapixels)

    @functools.cached_property
    def host(self) -> Array:
        return read_only(to_host(self._frame))

    @functools.cached_property
    def full(self) -> Array:
        return self._frame if device_of(self._frame) else to_device(self._frame, self.device)

    @functools.cached_property
    def working(self) -> Array:
        return self.host_working if self.device is None else shrink(self.full, self.factor)

    @property
    def host_working(self) -> Array:
        if self._host_working is None:
            self._host_working = to_host(self.working) if device_of(self._frame) else shrink(self._frame, self.factor)
        return self._host_working
