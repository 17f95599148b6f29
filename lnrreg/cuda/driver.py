"""Calls NVIDIA's driver, and turns its error codes into `BackendError`."""

from __future__ import annotations

from typing import Any

from .._core.errors import BackendError
from .library import driver

# Everything is queued on the default stream, which is ordered with the default streams of CuPy, PyTorch and Numba.
STREAM = driver.CUstream(0)


class OutOfMemory(BackendError):
    """The driver could not allocate the memory that was asked for."""


def checked(answer: tuple[Any, ...]) -> Any:
    """Return the value in the driver's (status, value) `answer`, or raise `BackendError` if the call failed."""
    if not (status := answer[0]):
        return answer[-1]
    if status == driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY:
        raise OutOfMemory("the GPU ran out of memory: use the balanced preset, smaller frames, or the cpu back end")
    raise BackendError(f"the GPU's driver answered {status.name}: check it with nvidia-smi, or use the cpu back end")
