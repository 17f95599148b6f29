"""Accepts arrays that are already on a GPU, through the CUDA array interface of CuPy, PyTorch and Numba."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from .._core.frames import Array
from .._core.imaging.pixel import clamp, f32
from .._core.runtime.memory import to_host
from .._core.runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block
from .._core.runtime.threads import split
from .arrays import DeviceArray
from .device import Gpu
from .driver import checked
from .library import driver

# The number by which that interface names the default stream.
_DEFAULT_STREAM = 1


@block_kernel
def _pack_rows(
    start: int,
    stop: int,
    values: Array,
    layout: tuple[int, ...],
    limits: tuple[f32, ...],
    out_of_range: Array,
    result: Array,
) -> None:
    """Copy a strided array into the C-contiguous (H, W, C) `result`, clamping its values.

    `layout` is the index in `values` of the first element, and then the three strides, in elements. `limits` is the
    allowed range, and then the range to clamp to. The number of values in each row that lie outside the allowed range,
    or are NaN, is stored in `out_of_range`.
    """
    (origin, down, across, deep), (least, most, low, high) = layout, limits
    for y in range(start, stop):
        count = 0
        for x in block_range(result.shape[1]):
            for channel in range(result.shape[2]):
                value = f32(values[origin + y * down + x * across + channel * deep])
                result[y, x, channel] = clamp(value, low, high)
                count += not least <= value <= most
        count = block_sum(count)
        if is_first_in_block():
            out_of_range[y] = count


class ForeignArray(NamedTuple):
    """A caller's array on the GPU, which may have any strides.

    `span` is its memory as bytes, from its lowest address to its highest. `origin` is the offset of its first element
    in that span. Both `origin` and `strides` are in bytes.
    """

    span: DeviceArray
    origin: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, array: Any, name: str, gpu: Gpu) -> ForeignArray:
        """Return the description of `array`, after waiting for the stream that it names. Errors call it `name`."""
        described = array.__cuda_array_interface__
        shape, dtype, address = tuple(described["shape"]), np.dtype(described["typestr"]), described["data"][0]
        if described.get("mask") is not None or 0 in shape:
            raise InputError(f"{name} is {'empty' if 0 in shape else 'masked'}")
        ordinal = driver.CUpointer_attribute.CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL
        if (number := int(checked(driver.cuPointerGetAttribute(ordinal, address)))) != gpu.context.number:
            raise InputError(f"{name} is on GPU {number}, but GPU {gpu.context.number} is the current one")
        if (stream := described.get("stream")) not in (None, _DEFAULT_STREAM):
            checked(driver.cuStreamSynchronize(stream))
        strides = tuple(described.get("strides") or _packed_strides(shape, dtype))
        reaches = [stride * (side - 1) for side, stride in zip(shape, strides, strict=True)]
        before, size = -sum(min(reach, 0) for reach in reaches), sum(map(abs, reaches)) + dtype.itemsize
        return cls(
            DeviceArray(gpu, array, address - before, (size,), np.dtype(np.uint8)), before, shape, strides, dtype
        )

    def on_host(self) -> Array:
        """Return a NumPy copy."""
        return np.ndarray(self.shape, self.dtype, self.span.copy_to_host(), self.origin, self.strides)

    def packed(self, allowed: tuple[float, float], kept: tuple[float, float]) -> Any:
        """Return the (H, W, C) array as a C-contiguous one on the device, or None if the host must convert it.

        Floats are clamped to the range `kept`. If any lies outside the range `allowed`, None is returned, so that the
        host's check reports it.
        """
        span, dtype, is_float = self.span, self.dtype, self.dtype.kind == "f"
        places = span.address, self.origin, *self.strides
        if dtype not in (np.uint8, np.uint16, np.float32) or any(place % dtype.itemsize for place in places):
            return None
        if not is_float and self.strides == _packed_strides(self.shape, dtype):
            return span.view(0, self.shape, dtype)
        values, layout = (
            span.view(0, (span.size // dtype.itemsize,), dtype),
            [at // dtype.itemsize for at in places[1:]],
        )
        if values.size >= 2**31:
            return None
        limits = tuple(map(f32, (*allowed, *kept) if is_float else (0, np.inf, 0, np.inf)))
        out_of_range, result = span.owner.empty(self.shape[:1], np.int32), span.owner.empty(self.shape, dtype)
        split(_pack_rows, len(result), values, tuple(layout), limits, out_of_range, result, cost=1)
        return None if is_float and to_host(out_of_range).any() else result


def _packed_strides(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, ...]:
    """Return the strides of a C-contiguous array, in bytes."""
    return tuple(dtype.itemsize * int(np.prod(shape[axis + 1 :])) for axis in range(len(shape)))
