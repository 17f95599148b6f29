"""ICC profiles: what they are for, and what they do."""

from __future__ import annotations

import functools
import io
import struct
from typing import Any

import numpy as np
from PIL import ImageCms

from ..._core.frames import Array

SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}
_RELATIVE_COLORIMETRIC = 1


def fitting(profile: bytes | None, channels: int) -> bytes | None:
    """The profile, unless it is for another kind of picture."""
    return profile if profile and profile[16:20] == SPACES[channels] else None


def space_of(profile: bytes) -> str:
    return profile[16:20].decode().strip().lower()


def tag_of(profile: bytes, name: bytes) -> bytes | None:
    entries = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * int.from_bytes(profile[128:132])])
    return next((profile[start : start + length] for own, start, length in entries if own == name), None)


def to_xyz(colours: Array, profile: bytes) -> Array:
    """(n, 3) colours in [0, 1] as CIE XYZ under D50. A grey profile takes their first channel."""
    import imagecodecs

    row = np.ascontiguousarray(colours[None, :, 0] if fitting(profile, 1) else colours[None], np.float32)
    spaces = {"colorspace": space_of(profile), "outcolorspace": "xyz", "intent": _RELATIVE_COLORIMETRIC}
    return imagecodecs.cms_transform(row, profile, built("xyz"), **spaces)[0].astype(float)


@functools.lru_cache(maxsize=8)
def is_sound(profile: bytes) -> bool:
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
    import imagecodecs

    profile = imagecodecs.cms_profile(kind, **options)
    # A fixed date of creation, so that a repeated run writes the same bytes.
    return bytes(profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:])


@functools.cache
def adobe_rgb() -> bytes:
    return built("adobergb")
