"""A frame together with its working picture."""

from __future__ import annotations

import functools

from ..frames import Array, read_only
from ..runtime.memory import Device, device_of, to_device, to_host
from .shrink import factor_for, shrink


class Picture:
    """Packed RGB, and its (3, h, w) float32 mean over `factor` x `factor` blocks.

    `full` and `small` are where the dense stages run; the matcher reads `host` and `host_small`.
    Each is made or moved once, and only if it is asked for.
    """

    def __init__(
        self, frame: Array, megapixels: float, device: Device | None = None, host_small: Array | None = None
    ) -> None:
        self._frame, self._host_small = read_only(frame), host_small
        self.device, self.shape = device or device_of(frame), frame.shape
        self.factor = factor_for(frame.shape, megapixels)

    @functools.cached_property
    def host(self) -> Array:
        return read_only(to_host(self._frame))

    @functools.cached_property
    def full(self) -> Array:
        return self._frame if device_of(self._frame) else to_device(self._frame, self.device)

    @functools.cached_property
    def small(self) -> Array:
        return self.host_small if self.device is None else shrink(self.full, self.factor)

    @property
    def host_small(self) -> Array:
        if self._host_small is None:
            self._host_small = to_host(self.small) if device_of(self._frame) else shrink(self._frame, self.factor)
        return self._host_small
