"""Allocates and moves arrays that lie on the host or on a device, so that one pipeline serves both.

A stage allocates its results beside its input, and `threads.split` sends a kernel to the device that holds any of its
arguments. NumPy arrays among the others are uploaded with it, as tables that it only reads.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from ..frames import Array
from .arena import ARENA
from .recording import RECORDING

Nested = TypeVar("Nested")


class Device(Protocol):
    """The interface of a GPU, for one call of the library. Only `download` and `take_timings` wait for its work.

    `lnrreg.cuda.device.Gpu` implements it, and describes each method.
    """

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array: ...
    def upload(self, array: Array) -> Array: ...
    def upload_tables(self, tables: Sequence[Array]) -> list[Any]: ...
    def announce_tables(self, tables: Sequence[Array]) -> None: ...
    def start_download(self, arrays: Sequence[Any]) -> None: ...
    def download(self, arrays: Sequence[Any]) -> list[Array]: ...
    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None: ...
    def replay(self, function: Callable[..., Any], arguments: tuple[Any, ...], inputs: list[Any]) -> Any: ...
    @property
    def stage(self) -> str | None: ...
    def switch_stage(self, name: str | None) -> None: ...
    def take_timings(self) -> dict[str, float]: ...


class OnDevice:
    """The base class of arrays in a device's memory. `owner` is that device."""

    __slots__ = ("owner",)
    owner: Device
    is_packed_on_gpu = True


# The identities of the devices that are open. While there is none, `device_of` need not look at any array.
_opened: set[int] = set()


def note_opened(device: Device) -> None:
    """Record that `device` is open, until it is garbage-collected."""
    _opened.add(id(device))
    weakref.finalize(device, _opened.discard, id(device))


def leaves(values: tuple[Any, ...]) -> Iterator[Any]:
    """Yield, in order, every item inside nested tuples that is not itself a tuple."""
    for value in values:
        if isinstance(value, tuple):
            yield from leaves(value)
        else:
            yield value


def replaced(value: Any, kind: type | tuple[type, ...], replace: Callable[[Any], Any]) -> Any:
    """Return `value` with `replace` applied to whatever is of that `kind`, inside nested tuples too."""
    if isinstance(value, kind):
        return replace(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [replaced(item, kind, replace) for item in value])
    return value


def device_of(*values: Any) -> Device | None:
    """Return the device that holds any of the arrays among `values`, or inside a tuple among them."""
    for value in leaves(values) if _opened else ():
        if isinstance(value, OnDevice):
            return value.owner
    return None


def empty(beside: Array, shape: tuple[int, ...] | None = None, dtype: Any = np.float32) -> Array:
    """Return an uninitialized array on the same device as `beside`, by default of the same shape.

    While a schedule is being recorded, the result is a placeholder.
    """
    source = beside.owner if isinstance(beside, OnDevice) else RECORDING.get() or ARENA
    return source.empty(beside.shape if shape is None else shape, dtype)


def send_to_host(*values: Any) -> None:
    """Start to download the device arrays among `values`, so that they arrive by the next wait for the device.

    No kernel may write to them afterwards.
    """
    if device := device_of(values):
        device.start_download([leaf for leaf in leaves(values) if isinstance(leaf, OnDevice)])


def to_host(value: Nested) -> Nested:
    """Return an array, or nested tuples with arrays in them, on the host. It waits for a device at most once."""
    if (device := device_of(value)) is None:
        return value
    arrived = iter(device.download([leaf for leaf in leaves((value,)) if isinstance(leaf, OnDevice)]))
    return cast(Nested, replaced(value, OnDevice, lambda _: next(arrived)))


def to_device(array: Array, device: Device | None) -> Array:
    """Return the array in the memory of `device`, if there is one."""
    return array if device is None or isinstance(array, OnDevice) else device.upload(array)
