"""Makes the report's previews and full-size crops of frames and of results, as 8-bit sRGB images."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from ..._core.frames import Array, convert
from ..._core.imaging import srgb
from ...io.reading.header import read_header, reading
from ...io.reading.read import read_pixels, turn_upright

SIDE = 640  # The greatest length of a preview's longer side, in pixels.
CROP_SIDE = 320  # The side of a full-size crop, in pixels.
THUMBNAIL_SIDE = 160  # The length of the longer side of a frame in `side_by_side`, in pixels.
RADIANCE_SUFFIXES = (".exr", ".hdr")
_MID_GREY = 0.18  # The linear value to which a radiance map's geometric mean is scaled before tone mapping.


def read_radiance(path: Path) -> Array:
    """Return the (H, W, 3) light in an EXR or `.hdr` file."""
    if path.suffix == ".hdr":
        import imagecodecs

        return imagecodecs.rgbe_decode(path.read_bytes())
    import OpenEXR

    (channels,) = OpenEXR.File(io.BytesIO(path.read_bytes())).channels().values()
    return channels.pixels[..., :3]


def _is_merged_dng(path: Path) -> bool:
    """Return whether a file is a DNG that lnrreg wrote."""
    if path.suffix != ".dng":
        return False
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        return bool(tiff.pages.first.software == "lnrreg")


def _read_merged_dng(path: Path) -> Array:
    """Return the white-balanced (H, W, 3) samples of one of our DNG files, in the camera's own colours."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        neutral = np.array(tiff.pages.first.tags["AsShotNeutral"].value, np.float32)
        return tiff.pages.first.pages[0].asarray() * (neutral[1::2] / neutral[::2])


def _subsampled(pixels: Array) -> Array:
    """Return every n-th row and column, with the largest n that keeps three times a preview's resolution."""
    step = max(1, max(pixels.shape[:2]) // (3 * SIDE))
    return pixels[::step, ::step]


def _tone_mapped(part: Array, whole: Array) -> Array:
    """Return a `part` of a radiance map under Reinhard's global curve, with the gain that suits the `whole` map."""
    light, sample = (values.astype(np.float32).clip(1e-9, 1e9) for values in (part, _subsampled(whole)))
    light *= _MID_GREY / np.exp(np.log(sample.mean(axis=2) + 1e-3 * sample.mean()).mean())
    return srgb.encode(light / (1 + light)).astype(np.float32)


def _as_image(pixels: Array) -> Image.Image:
    pixels = convert(pixels, np.dtype(np.uint8))
    return Image.fromarray(np.ascontiguousarray(np.broadcast_to(pixels, (*pixels.shape[:2], 3))))


def _small_pixels(path: Path) -> Array:
    """Return a picture's upright pixels for display, reduced in size by the quickest way that its format has."""
    if path.suffix in RADIANCE_SUFFIXES:
        light = _subsampled(read_radiance(path))
        return _tone_mapped(light, light)
    if _is_merged_dng(path):  # Show its embedded preview, since the raw samples are stored dark.
        import tifffile

        return tifffile.imread(path, key=0)
    header = read_header(path)
    if header.kind == "pillow" and not header.profile and not header.signal:
        with Image.open(path) as image:
            if image.format in ("JPEG", "MPO"):
                image.draft("RGB", (SIDE // 2, SIDE // 2))
                return turn_upright(np.asarray(image.convert("RGB")), header.orientation)
    return _subsampled(read_pixels(header, None)[0])


def preview(path: Path) -> Image.Image:
    """Return a picture upright, in sRGB, and no longer than `SIDE`."""
    with reading(path):
        image = _as_image(_small_pixels(path))
    image.thumbnail((SIDE, SIDE))
    return image


def crop(path: Path, place: Sequence[float]) -> Image.Image:
    """Return a full-size crop around a `place`, which is given as (x, y) in shares of the width and the height."""
    with reading(path):
        is_dng, is_radiance = _is_merged_dng(path), path.suffix in RADIANCE_SUFFIXES
        if is_dng or is_radiance:
            pixels = _read_merged_dng(path) if is_dng else read_radiance(path)
        else:
            pixels = read_pixels(read_header(path), None)[0]
    left, top = (
        max(min(round(share * side - CROP_SIDE / 2), side - CROP_SIDE), 0)
        for share, side in zip(place, pixels.shape[1::-1], strict=True)
    )
    part = pixels[top : top + CROP_SIDE, left : left + CROP_SIDE]
    return _as_image(_tone_mapped(part, pixels) if is_dng or is_radiance else part)


def side_by_side(images: Sequence[Image.Image]) -> Image.Image:
    """Return thumbnails of the images in one row, each stretched to the proportions of the first."""
    width, height = (max(1, round(THUMBNAIL_SIDE * side / max(images[0].size))) for side in images[0].size)
    row = Image.new("RGB", (width * len(images), height))
    for number, image in enumerate(images):
        row.paste(image.resize((width, height), Image.Resampling.LANCZOS), (number * width, 0))
    return row
