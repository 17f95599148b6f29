"""Converts pictures between formats on a GPU, with one thread for each pixel."""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array
from ..._core.fusion import mertens
from ..._core.imaging.pixel import clamp, f32, luminance
from ..._core.registration.paper import equalize
from .registry import in_place_of, over_image, over_planes, own_pixel


@in_place_of(equalize._quantize_luminance, over_image)
def quantize_luminance(image: Array, gain: f32, levels: Array) -> None:
    """Store the luminance of an (H, W, 3) image in `levels`, multiplied by `gain` and rounded."""
    x, y = own_pixel()
    if y < levels.shape[0] and x < levels.shape[1]:
        levels[y, x] = np.int32(
            luminance(f32(image[y, x, 0]), f32(image[y, x, 1]), f32(image[y, x, 2])) * gain + f32(0.5)
        )


@in_place_of(equalize._look_up, over_image)
def equalize_levels(levels: Array, table: Array, result: Array) -> None:
    """Store `table[levels]` in `result`."""
    x, y = own_pixel()
    if y < levels.shape[0] and x < levels.shape[1]:
        result[y, x] = table[levels[y, x]]


@in_place_of(mertens._unpack_rows, over_planes)
def unpack(image: Array, scale: f32, planes: Array) -> None:
    """Store an (H, W, 3) image as (3, H, W) `planes`, multiplied by `scale`."""
    x, y = own_pixel()
    if y < image.shape[0] and x < image.shape[1]:
        for channel in range(3):
            planes[channel, y, x] = f32(image[y, x, channel]) * scale


@in_place_of(mertens._pack_rows, over_image)
def pack(planes: Array, white: f32, rounding: f32, image: Array) -> None:
    """Store (3, H, W) `planes` as an (H, W, 3) image, clamped to [0, 1] and scaled to `white`."""
    x, y = own_pixel()
    if y < image.shape[0] and x < image.shape[1]:
        for channel in range(3):
            image[y, x, channel] = clamp(planes[channel, y, x], f32(0), f32(1)) * white + rounding
