"""Reads a small grey thumbnail of a picture file, by the quickest way that its format has."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import IO

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from ...._core.errors import InputError
from ...._core.frames import Array, white_of
from ....io.extras import import_extra
from ....io.reading.header import PILLOW_FORMATS, Header
from ....io.reading.read import read_pixels

SIDE = 64  # The length of a thumbnail's longer side, in pixels.
_EXIF_PREFIX = 6  # The bytes in an EXIF block before the place from which its offsets count.
_READERS = 4  # The number of threads, so that a slow card is read while other files are decoded.


def _embedded(image: Image.Image) -> Image.Image | None:
    """Return the thumbnail in a JPEG's EXIF block without its black bars, or None if there is none that fits."""
    with contextlib.suppress(Exception):
        tags = image.getexif().get_ifd(IFD.IFD1)
        start = _EXIF_PREFIX + tags[Base.JpegIFOffset]
        small = Image.open(io.BytesIO(image.info["exif"][start : start + tags[Base.JpegIFByteCount]]), formats=["JPEG"])
        scale = min(small.width / image.width, small.height / image.height)
        if (small.width > small.height) == (image.width > image.height) and max(small.size) >= 2 * SIDE:
            left, top = round((small.width - scale * image.width) / 2), round((small.height - scale * image.height) / 2)
            return small.convert("L").crop((left, top, small.width - left, small.height - top))
    return None


def _preview(header: Header, embedded: bool) -> Image.Image:
    """Return a reduced grey image of a file, whose white is 255.

    A JPEG file, or the JPEG preview in a RAW file, is decoded at a reduced scale of at least twice a thumbnail's size;
    with `embedded`, its EXIF thumbnail is tried first. Any other file is read whole, by `read_pixels`, and subsampled.
    """
    with contextlib.suppress(Exception), header.path.open("rb") as file:
        if header.kind == "raw":
            with import_extra("rawpy", "raw", "RAW").imread(file) as raw:
                source: IO[bytes] = io.BytesIO(raw.extract_thumb().data)
        else:
            source = file
        with Image.open(source, formats=PILLOW_FORMATS[:1]) as image:
            if embedded and (small := _embedded(image)):
                return small
            image.draft("L", (2 * SIDE, 2 * SIDE))
            return image.convert("L")
    pixels = read_pixels(header, None)[0]
    step = max(1, min(pixels.shape[:2]) // (8 * SIDE))
    grey = pixels[::step, ::step].mean(axis=2, dtype=np.float32) * np.float32(255 / white_of(pixels.dtype))
    return Image.fromarray(grey)


def as_thumbnail(image: Image.Image) -> Array:
    """Return a float32 thumbnail from 0 to 1, with the proportions of an `image` whose white is 255."""
    width, height = (max(3, round(SIDE * side / max(image.size))) for side in image.size)
    return np.asarray(image.convert("F").resize((width, height), Image.Resampling.BILINEAR)) / np.float32(255)


def thumbnail(header: Header, embedded: bool = False) -> Array | None:
    """Return a file's thumbnail, or None if it is damaged. With `embedded`, the one in its EXIF block will do."""
    try:
        return as_thumbnail(_preview(header, embedded))
    except InputError:
        return None


def thumbnails(headers: Sequence[Header], embedded: Sequence[bool] | None = None) -> list[Array | None]:
    """Return the `thumbnail` of each file."""
    with ThreadPoolExecutor(_READERS) as pool:
        return list(pool.map(thumbnail, headers, embedded or [False] * len(headers)))
