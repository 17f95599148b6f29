"""Converts pixels from one profile to another."""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array, convert, white_of
from .curves import bands_in_eight_bits, has_other_curve
from .profiles import built, fitting, space_of


def to_profile(pixels: Array, profile: bytes | None, target: bytes | None) -> Array:
    """(H, W, 1, 3 or 4) pixels as RGB in `target`; or as they are, if that is their own profile."""
    channels, profile = pixels.shape[2], fitting(profile, pixels.shape[2])
    if profile is None and channels == 4:
        light = 1 - pixels / np.float32(white_of(pixels.dtype))
        pixels, channels = convert(light[..., :3] * light[..., 3:], pixels.dtype), 3
    if profile == target or (target and not fitting(target, 3)):
        return pixels
    import imagecodecs

    if profile is None and channels == 1:
        pixels, channels = pixels.repeat(3, axis=2), 3
    # With integers, Little CMS takes a short cut through a grid that is too coarse for a linear profile's shadows.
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
