"""Decides what becomes of the arguments of a public function that are on a GPU.

RGB frames of one of the kernels' dtypes stay there. Whatever else the host would have to convert or pad goes through
the host. Either way the result is returned on the GPU.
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
    try:
        return hasattr(array, "__cuda_array_interface__")
    except (RuntimeError, TypeError) as error:  # as for a tensor that tracks gradients
        raise InputError(f"{name} cannot be read: {error}") from None


def _described(array: Any, name: str, log: RunLog) -> Any:
    """Return a `ForeignArray`, and note that the result belongs on the GPU; or None for any other array."""
    if not _is_on_gpu(array, name):
        return None
    if log.device is None:
        raise InputError(f"{name} is on a GPU; pass backend='cuda', or copy it to the host")
    from .cuda.interop import ForeignArray

    log.returns_on_device = True
    return ForeignArray.of(array, name, log.device)  # type: ignore[arg-type]


def plain_array(array: Any) -> Any:
    """Return a NumPy array without its subclass. A mask would hide values from the checks, but not from kernels."""
    return np.asarray(array) if isinstance(array, np.ndarray) else array


def take_frames(images: Sequence[Any], names: Sequence[str], log: RunLog, *, through_host: bool) -> list[Any]:
    """Return the `images`, of which those on a GPU are either all checked and packed there, or all NumPy arrays."""
    foreign = [_described(image, name, log) for image, name in zip(images, names, strict=True)]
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
    """Return a flow for frames of that `shape`. If it is on a GPU, it is checked and packed there, or else fetched."""
    if (foreign := _described(flow, name, log)) is None:
        return plain_array(flow)
    fits, limits = (
        not through_host and foreign.shape == (*shape[:2], 2) and foreign.dtype.kind == "f",
        (-FURTHEST, FURTHEST),
    )
    packed = foreign.packed(limits, limits) if fits else None
    return foreign.on_host() if packed is None else packed


def deliver(result: Array, log: RunLog) -> Array:
    """Return a finished result where the caller's arrays were."""
    return log.finish(to_device(result, log.device), on_device=True) if log.returns_on_device else result
