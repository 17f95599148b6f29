"""Memory, transfers and launches."""

from __future__ import annotations

import contextlib
import math
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.errors import BackendError
from .._core.frames import Array
from .._core.runtime.memory import note_opened
from . import comparison, deghosting, domain_transform, filters, pixels, resampling  # noqa: F401  # registers the twins
from .library import cuda
from .registry import find_twin

_OUT_OF_MEMORY = 2  # CUDA_ERROR_OUT_OF_MEMORY
# The top of a pyramid is a few pixels, whatever a launch advises. With colorama, an escape code comes first.
_SMALL_GRID = ".*Grid size .* will likely result in GPU under-utilization"


class DeviceArray:
    """Only what the driver may do with device memory, so nothing slips back to the host unseen."""

    def __init__(self, memory: Any, owner: Gpu) -> None:
        self.memory, self.owner = memory, owner
        self.shape, self.dtype = tuple(memory.shape), memory.dtype
        self.size = math.prod(self.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, planes: int | slice) -> DeviceArray:
        return DeviceArray(self.memory[planes], self.owner)

    def reshape(self, *shape: int) -> DeviceArray:
        return DeviceArray(
            self.memory.reshape(*(self.size // -math.prod(shape) if n < 0 else n for n in shape)), self.owner
        )


@contextlib.contextmanager
def _explaining_exhaustion() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if getattr(error, "code", None) != _OUT_OF_MEMORY and "OUT_OF_MEMORY" not in str(error):
            raise
        raise BackendError(
            "the GPU ran out of memory: use the balanced preset, smaller frames, or the cpu back end"
        ) from None


class Gpu:
    """Implements `memory.Device`."""

    def __init__(self) -> None:
        self.transfer_seconds = 0.0
        note_opened(self)
        # Not at import: that happens in the first call, and a `catch_warnings` around it would take the filter away.
        warnings.filterwarnings("ignore", _SMALL_GRID)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        with _explaining_exhaustion():
            return DeviceArray(cuda.device_array(shape, dtype), self)

    def upload(self, array: Array) -> Any:
        with self._transferring():
            return DeviceArray(cuda.to_device(np.ascontiguousarray(array)), self)

    def download(self, array: Any) -> Array:
        with self._transferring():
            return array.memory.copy_to_host()

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        twin = find_twin(kernel)
        blocks, threads = twin.layout(*arguments)
        if min(blocks) > 0:
            with _explaining_exhaustion():
                twin.kernel[blocks, threads](*map(self._argument, arguments))

    def synchronize(self) -> None:
        cuda.synchronize()

    def _argument(self, value: Any) -> Any:
        """Small tables, which the host works out between kernels, go up with their launch."""
        if isinstance(value, tuple):
            return tuple(map(self._argument, value))
        if isinstance(value, np.ndarray):
            value = self.upload(value)
        return value.memory if isinstance(value, DeviceArray) else value

    @contextlib.contextmanager
    def _transferring(self) -> Iterator[None]:
        self.synchronize()  # kernels still running are not the transfer's time
        start = time.perf_counter()
        with _explaining_exhaustion():
            yield
            self.synchronize()
        self.transfer_seconds += time.perf_counter() - start
