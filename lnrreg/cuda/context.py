"""Holds what lasts from one call to the next on one GPU: its context, its memory pools and the copies under way."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from .._core.errors import BackendError
from .driver import STREAM, checked
from .library import driver
from .pool import Pool

# The oldest compute capability in which the two halves of a warp can synchronize independently.
_LEAST_CAPABILITY = 7, 0
# The most bytes of host memory that are kept alive for queued copies. Beyond that, the host waits for the copies.
_MOST_IN_FLIGHT = 512 << 20
_opening = threading.Lock()


class Context:
    """One of the driver's contexts, with pools of device memory and of pinned host memory.

    It must be the calling thread's current context when it is made or used.
    """

    def __init__(self, handle: int) -> None:
        device, names = checked(driver.cuCtxGetDevice()), driver.CUdevice_attribute
        self.handle, self.number = handle, int(device)
        self.name: str = checked(driver.cuDeviceGetName(128, device)).partition(b"\0")[0].decode()
        self.capability: tuple[int, int] = (
            checked(driver.cuDeviceGetAttribute(names.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device)),
            checked(driver.cuDeviceGetAttribute(names.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device)),
        )
        if self.capability < _LEAST_CAPABILITY:
            raise BackendError(f"the cuda back end needs compute capability 7.0, which the {self.name} lacks")
        self.memory = Pool(lambda size: int(checked(driver.cuMemAlloc(size))), lambda at: checked(driver.cuMemFree(at)))
        self.pinned = Pool(
            lambda size: int(checked(driver.cuMemHostAlloc(size, 0))), lambda at: checked(driver.cuMemFreeHost(at))
        )
        self._in_flight: list[Any] = []

    @contextlib.contextmanager
    def current(self) -> Iterator[None]:
        """Make this the current context inside the block, for a result that is read later or on another thread."""
        checked(driver.cuCtxPushCurrent(self.handle))
        try:
            yield
        finally:
            checked(driver.cuCtxPopCurrent())

    def keep_until_copied(self, array: Any) -> None:
        """Keep a host array alive, and so out of its pool, while a copy that was just queued may use it."""
        self._in_flight.append(array)
        if sum(one.nbytes for one in self._in_flight) > _MOST_IN_FLIGHT:
            self.synchronize()

    def synchronize(self) -> None:
        """Wait for all queued work, and then let go of the host arrays that its copies used."""
        copied, self._in_flight = self._in_flight, []
        checked(driver.cuStreamSynchronize(STREAM))
        copied.clear()


@functools.cache
def _context_of(handle: int) -> Context:
    """Return the one `Context` for the driver's `handle`."""
    return Context(handle)


@functools.cache
def _first_gpu() -> Any:
    """Start the driver, and return the first GPU that it shows."""
    with contextlib.suppress(Exception):  # Without a driver, the bindings raise several kinds of error.
        checked(driver.cuInit(0))
        return checked(driver.cuDeviceGet(0))
    raise BackendError(
        "the cuda back end found no NVIDIA GPU: check the driver with nvidia-smi, or use the cpu back end"
    )


def current_context() -> Context:
    """Return the calling thread's context. If it has none, that of the first GPU is made current."""
    first = _first_gpu()
    if not int(handle := checked(driver.cuCtxGetCurrent())):
        handle = checked(driver.cuDevicePrimaryCtxRetain(first))
        checked(driver.cuCtxSetCurrent(handle))
    with _opening:
        return _context_of(int(handle))
