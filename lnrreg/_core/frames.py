"""These functions check a caller's images and flows, and convert them to the one form that the kernels take.

For a frame, that form is a read-only (H, W, 3) RGB array that is packed, which means C-contiguous.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]
# This is the accepted range of a float frame. Resampling may overshoot [0, 1] a little, but values beyond this range
# mean that the frame is on another scale.
FLOAT_RANGE = (-0.5, 1.5)
# Flows are clipped to this many pixels, which is outside any frame. Flow files mark unknown flow with far more.
FURTHEST = 1_000_000


@functools.cache
def white_of(dtype: np.dtype[Any]) -> float:
    """Return the value of white in frames of that `dtype`."""
    return 1.0 if dtype.kind == "f" else float(np.iinfo(dtype).max)


def widest(dtypes: Iterable[np.dtype[Any]]) -> np.dtype[Any]:
    """Return the dtype that holds the most. Any float counts as wider than any integer."""
    return max(dtypes, key=lambda dtype: (dtype.kind == "f", dtype.itemsize))


def rounding_of(dtype: np.dtype[Any]) -> float:
    """Return what to add to a value so that a kernel, which truncates it when storing it as `dtype`, rounds it."""
    return 0.0 if dtype.kind == "f" else 0.5


def read_only(array: Array) -> Array:
    """Return a read-only view of a NumPy array, or any other array as it is.

    Numba compiles a kernel separately for writable and read-only arrays, so all inputs are made read-only.
    """
    if not isinstance(array, np.ndarray):
        return array
    view = array.view()
    view.flags.writeable = False
    return view


def _is_packed_on_gpu(array: Any) -> bool:
    """Return whether an array has been checked and packed on a GPU, so that nothing is left to do for it here."""
    return getattr(array, "is_packed_on_gpu", False)


def check_image(image: Any, name: str) -> Array:
    """Return `image` if it is a grey or RGB frame of a supported dtype and range, or else raise InputError."""
    if _is_packed_on_gpu(image):
        return image
    if not isinstance(image, np.ndarray):
        raise InputError(f"{name} is a {type(image).__name__}, not a NumPy array")
    if not (image.ndim == 2 or (image.ndim == 3 and image.shape[2] in (1, 3))) or image.size == 0:
        raise InputError(f"{name} has shape {image.shape}; expected (height, width) or (height, width, 3)")
    if image.dtype.kind == "f":
        low, high = float(image.min()), float(image.max())
        if not (np.isfinite(low) and np.isfinite(high)):
            raise InputError(f"{name} holds NaN or infinite values")
        if low < FLOAT_RANGE[0] or high > FLOAT_RANGE[1]:
            raise InputError(f"{name} spans {low:g} to {high:g}; float images must lie in [0, 1]")
    elif image.dtype.kind != "u" or image.dtype.itemsize > 2:
        raise InputError(f"{name} has dtype {image.dtype}; expected uint8, uint16 or float")
    return image


def check_flow(flow: Any, shape: tuple[int, ...], name: str) -> Array:
    """Return a flow for frames of that `shape` as packed (H, W, 2) float32, or raise InputError if it is invalid."""
    wanted = (*shape[:2], 2)
    if _is_packed_on_gpu(flow) and flow.shape == wanted:
        return flow
    if not isinstance(flow, np.ndarray) or flow.shape != wanted or flow.dtype.kind not in "fi":
        given = f"{flow.dtype} with shape {flow.shape}" if isinstance(flow, np.ndarray) else f"a {type(flow).__name__}"
        raise InputError(f"{name} must be an array of numbers with shape {wanted}, not {given}")
    low, high = float(flow.min()), float(flow.max())
    if not (np.isfinite(low) and np.isfinite(high)):
        raise InputError(f"{name} holds NaN or infinite values")
    if max(-low, high) > FURTHEST:
        flow = flow.clip(-FURTHEST, FURTHEST)
    return np.ascontiguousarray(flow, np.float32)


def check_same_size(shapes: Sequence[tuple[int, ...]], names: Sequence[str]) -> None:
    """Raise InputError unless all the `shapes` have the same height and width."""
    for shape, name in zip(shapes, names, strict=True):
        if shape[:2] != shapes[0][:2]:
            raise InputError(
                f"{name} is {shape[1]}x{shape[0]} but {names[0]} is {shapes[0][1]}x{shapes[0][0]}; "
                "frames must have the same size"
            )


def convert(image: Array, dtype: np.dtype[Any]) -> Array:
    """Return the same picture in another dtype, scaled so that white stays white."""
    if white_of(image.dtype) == white_of(dtype):
        return image.astype(dtype, copy=False)
    scaled = image * np.float32(white_of(dtype) / white_of(image.dtype))
    return scaled.astype(dtype) if dtype.kind == "f" else np.rint(scaled).astype(dtype)


def as_rgb(image: Array, dtype: np.dtype[Any] | None = None) -> Array:
    """Return `image` as packed, read-only RGB in uint8, uint16 or float32, converted to `dtype` if that is given.

    Floats of any width become float32, and are clipped to [0, 1]. An integer image that is in this form already is not
    copied.
    """
    if _is_packed_on_gpu(image):
        return image
    dtype = image.dtype if dtype is None else dtype
    image = convert(image, np.dtype(np.float32) if dtype.kind == "f" else dtype.newbyteorder("="))
    if image.dtype.kind == "f":
        image = np.clip(image, 0, 1)
    if image.ndim == 2 or image.shape[2] == 1:
        image = np.repeat(image.reshape(*image.shape[:2], 1), 3, axis=2)
    return read_only(np.ascontiguousarray(image))


def from_rgb(image: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Undo `as_rgb`: return an RGB `image` with the caller's `shape`, which may be grey, and cast to `dtype`."""
    if _is_packed_on_gpu(image):
        return image
    if shape[2:] != (3,):
        image = np.ascontiguousarray(image[..., 1]).reshape(shape)
    return image.astype(dtype, copy=False)
