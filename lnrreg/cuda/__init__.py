"""The dense stages' twins on an NVIDIA GPU. Internal: ask for `backend="cuda"`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._core.errors import BackendError

if TYPE_CHECKING:
    from .._core.runtime.memory import Device


def open_device() -> Device:
    """The GPU, for one call of the library."""
    from .library import cuda

    if not cuda.is_available():
        raise BackendError(
            "the cuda back end found no NVIDIA GPU: check the driver with nvidia-smi, or use the cpu back end"
        )
    from .device import Gpu

    return Gpu()


def has_real_device() -> bool:
    """The simulator does not count."""
    try:
        from .library import SIMULATED, cuda
    except BackendError:
        return False
    return not SIMULATED and bool(cuda.is_available())
