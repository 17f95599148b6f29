"""This module reads one picture file as upright pixels in a given colour space, and finds the pictures in a folder."""

from __future__ import annotations

import contextlib
from pathlib import Path

import numpy as np

from ..._core.frames import Array, convert, white_of
from ..colour.conversion import to_profile
from .decode import decode
from .header import SUFFIXES, Header, read_header, reading
from .sizes import without_surplus
from .transparency import opacity_of

_JPEG_START = b"\xff\xd8\xff"
# Files with these suffixes may hold a JPEG, but are thumbnails, backups or partial copies rather than frames.
_COPIES = {".thm", ".scr", ".bak", ".tmp", ".part", ".partial", ".crdownload"}


def turn_upright(pixels: Array, orientation: int) -> Array:
    """Return (H, W, C) pixels turned and flipped as the EXIF `orientation` code, from 1 to 8, asks."""
    if orientation == 1:
        return pixels
    # View each pixel as one item, so that NumPy moves whole pixels rather than single samples.
    whole = np.ascontiguousarray(pixels).view(f"V{pixels.shape[2] * pixels.itemsize}")[..., 0]
    whole = whole.T if orientation > 4 else whole
    whole = whole[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]
    return np.ascontiguousarray(whole)[..., None].view(pixels.dtype)


def read_with_alpha(header: Header, profile: bytes | None) -> tuple[Array, Array | None]:
    """Return (H, W, 1 or 3) colours in `profile`, and the alpha in its stored dtype if any pixel is not opaque."""
    with reading(header.path):
        pixels, alpha = without_surplus(turn_upright(decode(header), header.orientation), header), None
        if header.alpha and pixels.shape[2] not in (1, 3):
            if pixels[..., -1].min() < white_of(pixels.dtype):
                alpha = pixels[..., -1].copy()
            pixels = pixels[..., :-1]
        if header.signal:
            pixels = header.signal.to_srgb_curve(pixels)
        return to_profile(pixels, header.profile, profile), alpha


def read_pixels(header: Header, profile: bytes | None) -> tuple[Array, Array | None]:
    """Return (H, W, 1 or 3) colours in `profile`, and the float32 opacity, which is None if all pixels are opaque."""
    pixels, alpha = read_with_alpha(header, profile)
    return pixels, None if alpha is None else opacity_of(alpha)


def read_image(path: Path) -> Array:
    """Return a file's upright colours as sRGB, without alpha. The shape is (H, W, 3), or (H, W) for plain grey."""
    header = read_header(path)
    pixels = convert(read_pixels(header, None)[0], header.dtype)
    return pixels[..., 0] if pixels.shape[2] == 1 else pixels


def is_picture(path: Path) -> bool:
    """Return whether a file has a picture's suffix, or else holds a JPEG, as Insta360's `.insp` files do.

    Hidden files, the thumbnails that cameras keep beside videos, and backup and partial copies are not pictures.
    """
    suffix = path.suffix.lower()
    if path.name.startswith(".") or suffix in _COPIES or suffix.endswith(("~", "_original")) or path.is_dir():
        return False
    if suffix in SUFFIXES:
        return True
    with contextlib.suppress(OSError):
        if path.is_file():  # Opening a pipe would wait for ever.
            with path.open("rb") as file:
                return file.read(len(_JPEG_START)) == _JPEG_START
    return False


def list_images(folder: Path) -> list[Path]:
    """Return the picture files in a folder, sorted by name."""
    return sorted(filter(is_picture, folder.iterdir()))
