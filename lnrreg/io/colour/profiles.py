"""This module inspects, checks and builds ICC profiles, which are passed around as bytes."""

from __future__ import annotations

import functools
import io
import struct
from typing import Any

import numpy as np
from PIL import ImageCms

from ..._core.frames import Array

SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}  # These are ICC's colour space signatures, by number of channels.
_RELATIVE_COLORIMETRIC = 1  # This is the number of that rendering intent.


def fitting(profile: bytes | None, channels: int) -> bytes | None:
    """Return the profile if it is for pictures with this number of channels, and otherwise None."""
    return profile if profile and profile[16:20] == SPACES[channels] else None


def space_of(profile: bytes) -> str:
    """Return the name of a profile's colour space as imagecodecs spells it, such as "gray", "rgb" or "cmyk"."""
    return profile[16:20].decode().strip().lower()


def tag_of(profile: bytes, name: bytes) -> bytes | None:
    """Return the content of the profile's tag with this four-letter name, or None if it has no such tag."""
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * int.from_bytes(profile[128:132])])
    return next((profile[start : start + length] for own, start, length in entries if own == name), None)


def to_xyz(colours: Array, profile: bytes) -> Array:
    """Return (n, 3) colours in [0, 1] as CIE XYZ under D50. A grey profile uses only their first channel."""
    import imagecodecs

    row = np.ascontiguousarray(colours[None, :, 0] if fitting(profile, 1) else colours[None], np.float32)
    spaces = {"colorspace": space_of(profile), "outcolorspace": "xyz", "intent": _RELATIVE_COLORIMETRIC}
    return imagecodecs.cms_transform(row, profile, built("xyz"), **spaces)[0].astype(float)


@functools.lru_cache(maxsize=8)
def is_undamaged(profile: bytes) -> bool:
    """Return whether a profile is undamaged: it can be parsed, is not truncated, and has white brighter than black."""
    try:
        ImageCms.ImageCmsProfile(io.BytesIO(profile))
        if fitting(profile, 1) or fitting(profile, 3):
            black, white = to_xyz(np.array([[0, 0, 0], [1, 1, 1]]), profile)[:, 1]
            if not black < white:
                return False
    except (OSError, RuntimeError):
        return False
    return int.from_bytes(profile[:4]) <= len(profile)


def built(kind: str, **options: Any) -> bytes:
    """Return a profile that Little CMS builds from the arguments of `imagecodecs.cms_profile`."""
    import imagecodecs

    profile = imagecodecs.cms_profile(kind, **options)
    # Replace the date of creation by a fixed one, so that a repeated run writes the same bytes.
    return bytes(profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:])


@functools.cache
def adobe_rgb() -> bytes:
    return built("adobergb")
