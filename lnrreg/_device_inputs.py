"""Arguments of the public functions may be arrays on a GPU. This module decides where they are prepared.

RGB frames in one of the kernels' dtypes stay on the GPU, where they are checked and packed into contiguous arrays.
Anything that the host would have to convert or pad is copied to the host first. Either way, the result is returned on
the GPU.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._core.errors import InputError
from ._core.frames import FLOAT_RANGE, FURTHEST, Array
from ._core.runtime.memory import to_device
from ._core.runtime.run_log import RunLog


def _is_on_gpu(array: Any, name: str) -> bool:
    """Return whether `array` offers the CUDA array interface."""
    try:
        return hasattr(array, "__cuda_array_interface__")
    # Reading the interface raises an error for some arrays, such as a tensor that tracks gradients.
    except (RuntimeError, TypeError) as error:
        raise InputError(f"{name} cannot be read: {error}") from None


def _as_foreign_array(array: Any, name: str, log: RunLog) -> Any:
    """Return a `ForeignArray` that describes an array on a GPU, or None for any other array.

    For an array on a GPU, also note in the `log` that the result is to be returned there.
    """
    if not _is_on_gpu(array, name):
        return None
    if log.device is None:
        raise InputError(f"{name} is on a GPU; pass backend='cuda', or copy it to the host")
    from .cuda.interop import ForeignArray

    log.returns_on_device = True
    return ForeignArray.of(array, name, log.device)  # type: ignore[arg-type]


def plain_array(array: Any) -> Any:
    """Return a subclass of `np.ndarray` as a plain array, and anything else as it is.

    This drops the mask of a masked array, which would hide values from the checks but not from the kernels.
    """
    return np.asarray(array) if isinstance(array, np.ndarray) else array


def take_frames(images: Sequence[Any], names: Sequence[str], log: RunLog, *, through_host: bool) -> list[Any]:
    """Return the `images` packed on the GPU if they can all stay there, or else with all of them on the host.

    They can stay if all are valid RGB frames of one dtype on the GPU, and `through_host` is false.
    """
    foreign = [_as_foreign_array(image, name, log) for image, name in zip(images, names, strict=True)]
    if (
        all(foreign)
        and not through_host
        and all(one.shape[2:] == (3,) and one.dtype == foreign[0].dtype for one in foreign)
    ):
        packed = [one.packed(FLOAT_RANGE, (0, 1)) for one in foreign]
        if all(frame is not None for frame in packed):
            return packed
    return [one.on_host() if one else plain_array(image) for one, image in zip(foreign, images, strict=True)]


def take_flow(flow: Any, shape: tuple[int, ...], name: str, log: RunLog, *, through_host: bool) -> Any:
    """Return a flow for frames of that `shape`, packed on the GPU if it can stay there, or else on the host."""
    if (foreign := _as_foreign_array(flow, name, log)) is None:
        return plain_array(flow)
    can_stay = not through_host and foreign.shape == (*shape[:2], 2) and foreign.dtype.kind == "f"
    limits = -FURTHEST, FURTHEST
    packed = foreign.packed(limits, limits) if can_stay else None
    return foreign.on_host() if packed is None else packed


def deliver(result: Array, log: RunLog) -> Array:
    """Return a finished result, which is moved to the GPU if the caller's arrays were there."""
    return log.finish(to_device(result, log.device), on_device=True) if log.returns_on_device else result
