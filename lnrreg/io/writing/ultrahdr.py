"""This module writes Ultra HDR: the fused picture as an ordinary JPEG, with a gain map that lifts it to the radiance.

The gain in stops is log2((radiance + offset) / (picture + offset)), of the two linear luminances. It is limited to the
range from 0 to `_MOST_STOPS`.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._core.frames import Array, convert
from ..._core.imaging import srgb
from ..exif import Tags
from ..extras import import_extra
from .gain_map_xmp import with_gain_map_xmp

_MOST_STOPS = 3.0  # This is the greatest gain in stops. It is about what a phone's screen can add.
_OFFSET = 1 / 64  # This share of white is added to both luminances before their ratio is taken.
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)  # These weights give the luminance of linear sRGB.


def libvips() -> Any:
    """Return the `pyvips` module, or raise InputError if the extra `ultrahdr` is not installed."""
    return import_extra("pyvips", "ultrahdr", "Ultra HDR")


def gain_in_stops(picture: Array, radiance: Array) -> Array:
    """Return the (H, W) stops by which each pixel should be brighter than it is in the uint8 `picture`.

    The radiance is first scaled to the picture's median luminance, so that the mid-tones stay where they are.
    """
    shown = srgb.decode(np.linspace(0, 1, 256, dtype=np.float32))[picture] @ _LUMINANCE
    light = radiance @ _LUMINANCE
    light *= np.median(shown[::4, ::4]) / max(float(np.median(light[::4, ::4])), 1e-9)
    return np.clip(np.log2((light + _OFFSET) / (shown + _OFFSET)), 0, _MOST_STOPS)


def write_ultrahdr(path: Path, picture: Array, radiance: Array, quality: int, tags: Tags) -> None:
    """Write an (H, W, 3) sRGB `picture` as a JPEG of this `quality`, with a gain map made from the `radiance`."""
    vips, picture = libvips(), convert(picture, np.dtype(np.uint8))
    gains = np.rint(gain_in_stops(picture, radiance) * (255 / _MOST_STOPS)).astype(np.uint8)
    image = vips.Image.new_from_array(picture, interpretation="srgb").copy()
    tags = tags.for_picture(len(picture), picture.shape[1], None)
    image.set_type(vips.GValue.blob_type, "exif-data", tags.as_block())
    image.set_type(vips.GValue.image_type, "gainmap", vips.Image.new_from_array(gains, interpretation="b-w"))
    per_channel = {
        "max-content-boost": 2**_MOST_STOPS,
        "min-content-boost": 1,
        "gamma": 1,
        "offset-sdr": _OFFSET,
        "offset-hdr": _OFFSET,
    }
    for name, value in per_channel.items():
        image.set_type(vips.GValue.array_double_type, f"gainmap-{name}", [float(value)] * 3)
    image.set_type(vips.GValue.gdouble_type, "gainmap-hdr-capacity-min", 1.0)
    image.set_type(vips.GValue.gdouble_type, "gainmap-hdr-capacity-max", 2**_MOST_STOPS)
    image.set_type(vips.GValue.gint_type, "gainmap-use-base-cg", 1)
    image.set_type(vips.GValue.gint_type, "gainmap-scale-factor", 1)
    encoded = image.uhdrsave_buffer(Q=max(quality, 1), profile="srgb")
    path.write_bytes(with_gain_map_xmp(encoded, tags.xmp, _MOST_STOPS, _OFFSET))
