"""Brings frames into one colour space. A frame without a profile is taken as sRGB."""

from __future__ import annotations

import functools
import io
import struct

import numpy as np
from PIL import ImageCms

from .._core.frames import Array, convert, white_of

_SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}


def fitting(profile: bytes | None, channels: int) -> bytes | None:
    """The profile, unless it is for another kind of picture."""
    return profile if profile and profile[16:20] == _SPACES[channels] else None


@functools.lru_cache(maxsize=8)
def is_sound(profile: bytes) -> bool:
    try:
        ImageCms.ImageCmsProfile(io.BytesIO(profile))
    except OSError:
        return False
    return int.from_bytes(profile[:4]) <= len(profile)


@functools.cache
def adobe_rgb() -> bytes:
    import imagecodecs

    profile = imagecodecs.cms_profile("adobergb")
    # A fixed date of creation, so that a repeated run writes the same bytes.
    return bytes(profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:])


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
    srgb, deep = imagecodecs.cms_profile("srgb"), convert(pixels, np.dtype(np.uint16))
    space = {"colorspace": _SPACES[channels].decode().strip().lower(), "outcolorspace": "rgb"}
    converted = imagecodecs.cms_transform(
        np.ascontiguousarray(deep[..., 0] if channels == 1 else deep), profile or srgb, target or srgb, **space
    )
    return convert(converted, pixels.dtype)
