"""Small pictures of frames and of results, for a screen."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL import Image

from ..._core.frames import Array, convert
from ..._core.imaging import srgb
from ...io.mark import mark_of
from ...io.reading.header import read_header, reading
from ...io.reading.read import read_pixels, turn_upright

SIDE = 640
RADIANCE_SUFFIXES = (".exr", ".hdr")
_MID_GREY = 0.18


def _read_radiance(path: Path) -> Array:
    if path.suffix == ".hdr":
        import imagecodecs

        return imagecodecs.rgbe_decode(path.read_bytes())
    import OpenEXR

    (channels,) = OpenEXR.File(io.BytesIO(path.read_bytes())).channels().values()
    return channels.pixels[..., :3]


def _thinned(pixels: Array) -> Array:
    step = max(1, max(pixels.shape[:2]) // (3 * SIDE))
    return pixels[::step, ::step]


def _pixels(path: Path) -> Array:
    if path.suffix in RADIANCE_SUFFIXES:
        light = _thinned(_read_radiance(path)).astype(np.float32).clip(1e-9, 1e9)
        light *= _MID_GREY / np.exp(np.log(light.mean(axis=2) + 1e-3 * light.mean()).mean())
        return srgb.encode(light / (1 + light)).astype(np.float32)  # Reinhard's global curve
    if path.suffix == ".dng" and mark_of(path):  # its samples are darker than it opens, so its own preview is shown
        import tifffile

        return tifffile.imread(path, key=0)
    header = read_header(path)
    if header.kind == "pillow" and not header.profile and not header.signal:
        with Image.open(path) as image:
            if image.format in ("JPEG", "MPO"):
                image.draft("RGB", (SIDE // 2, SIDE // 2))
                return turn_upright(np.asarray(image.convert("RGB")), header.orientation)
    return _thinned(read_pixels(header, None)[0])


def preview(path: Path) -> Image.Image:
    """Upright, in sRGB, and no longer than `SIDE`."""
    with reading(path):
        pixels = convert(_pixels(path), np.dtype(np.uint8))
    image = Image.fromarray(np.ascontiguousarray(np.broadcast_to(pixels, (*pixels.shape[:2], 3))))
    image.thumbnail((SIDE, SIDE))
    return image
