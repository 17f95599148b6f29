"""Runs the pipeline on an NVIDIA GPU. This package is internal: users ask for it with `backend="cuda"`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._core.errors import BackendError

if TYPE_CHECKING:
    from .device import Gpu


def open_device() -> Gpu:
    """Return the GPU, for one call of the library. Raise `BackendError` if it cannot be used."""
    from .context import current_context

    # Open the context before the kernels are imported, so that a missing GPU is reported at once.
    context = current_context()
    from .device import Gpu

    return Gpu(context)


def has_real_device() -> bool:
    """Return whether the back end can be used."""
    try:
        open_device()
    except BackendError:
        return False
    return True
