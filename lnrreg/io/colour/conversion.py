"""This module converts pixels from one ICC profile to another, with Little CMS."""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array, convert, white_of
from .curves import bands_in_eight_bits, has_other_curve
from .profiles import built, fitting, space_of


def to_profile(pixels: Array, profile: bytes | None, target: bytes | None) -> Array:
    """Return (H, W, 1, 3 or 4) grey, RGB or CMYK pixels, converted from `profile` to RGB in `target`.

    A profile of None stands for sRGB. Grey and RGB pixels are returned as they are if the two profiles are the same, or
    if `target` is not an RGB profile. The dtype is kept, except that 8 bits become 16 if the target's tone curve is not
    sRGB's.
    """
    channels, profile = pixels.shape[2], fitting(profile, pixels.shape[2])
    if profile is None and channels == 4:
        # CMYK without a profile is converted by multiplying the light that each ink lets through.
        light = 1 - pixels / np.float32(white_of(pixels.dtype))
        pixels, channels = convert(light[..., :3] * light[..., 3:], pixels.dtype), 3
    if profile == target or (target and not fitting(target, 3)):
        return pixels
    import imagecodecs

    if profile is None and channels == 1:
        pixels, channels = pixels.repeat(3, axis=2), 3
    # Profiles with a steep curve are converted in floats. With integers, Little CMS takes a short cut through a look-up
    # grid that is too coarse for a linear profile's shadows.
    steep = bands_in_eight_bits(profile) or bands_in_eight_bits(target)
    deep = convert(pixels, np.dtype(np.float32 if steep and channels < 4 else np.uint16))
    source = profile or built("srgb")
    converted = imagecodecs.cms_transform(
        np.ascontiguousarray(deep[..., 0] if channels == 1 else deep),
        source,
        target or built("srgb"),
        colorspace=space_of(source),
        outcolorspace="rgb",
    )
    dtype = np.dtype(np.uint16) if pixels.dtype == np.uint8 and has_other_curve(target) else pixels.dtype
    return convert(converted.clip(0, 1) if converted.dtype.kind == "f" else converted, dtype)
