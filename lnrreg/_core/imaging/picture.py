"""Holds a frame together with its working picture, the smaller copy on which most stages work."""

from __future__ import annotations

import functools

from ..frames import Array, read_only
from ..runtime.memory import Device, device_of, to_device, to_host
from .shrink import factor_for, shrink


class Picture:
    """An (H, W, 3) RGB frame, and its (3, h, w) float32 mean over blocks of `factor` x `factor` pixels.

    `full` and `working` lie where the kernels run, and `host` is the frame on the host. Each is made or moved once, and
    only if it is asked for. `megapixels` sets the size of the working picture (see `factor_for`).
    """

    def __init__(
        self, frame: Array, megapixels: float, device: Device | None = None, working: Array | None = None
    ) -> None:
        self._frame, self._working = read_only(frame), working
        self.device, self.shape = device or device_of(frame), frame.shape
        self.factor = factor_for(frame.shape, megapixels)

    @functools.cached_property
    def host(self) -> Array:
        return read_only(to_host(self._frame))

    @functools.cached_property
    def full(self) -> Array:
        return to_device(self._frame, self.device)

    @property
    def working(self) -> Array:
        if self._working is None:
            self._working = shrink(self.full, self.factor)
        return self._working
