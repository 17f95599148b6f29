"""Arrays that live on the host or on a device, so that one driver serves both.

A dense stage allocates its results beside its input, and `threads.split` sends a kernel whose
arguments are on a device to that kernel's twin there.
"""

from __future__ import annotations

import weakref
from typing import Any, Protocol

import numpy as np

from ..frames import Array
from .arena import ARENA
from .recording import RECORDING


class Device(Protocol):
    transfer_seconds: float

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array: ...
    def upload(self, array: Array) -> Array: ...
    def download(self, array: Array) -> Array: ...
    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None: ...
    def synchronize(self) -> None: ...


_opened: set[int] = set()  # while there is no device, no array needs asking


def note_opened(device: Device) -> None:
    _opened.add(id(device))
    weakref.finalize(device, _opened.discard, id(device))


def device_of(*values: Any) -> Device | None:
    """The device that holds any of the arrays among `values`, or inside a tuple among them."""
    for value in values if _opened else ():
        if device := device_of(*value) if isinstance(value, tuple) else getattr(value, "owner", None):
            return device
    return None


def empty(beside: Array, shape: tuple[int, ...] | None = None, dtype: Any = np.float32) -> Array:
    device, shape = device_of(beside) if _opened else None, beside.shape if shape is None else shape
    return (device or RECORDING.get() or ARENA).empty(shape, dtype)


def to_host(array: Array) -> Array:
    device = device_of(array)
    return array if device is None else device.download(array)


def to_device(array: Array, device: Device | None) -> Array:
    return array if device is None else device.upload(array)
