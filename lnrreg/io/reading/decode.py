"""This module decodes a file's pixels, without turning them upright or converting their colours.

The result has the shape (H, W, C) and the header's dtype. Any alpha is the last channel, and is not premultiplied.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from PIL import Image

from ..._core.errors import InputError
from ..._core.frames import Array, white_of
from ..._core.runtime.arena import ARENA
from ..extras import import_extra
from ..jpeg import is_complete
from .header import PILLOW_FORMATS, Header
from .raw.develop import develop

_STRIP = 256  # This many rows are copied at a time, since Pillow's own export holds two more copies of the picture.
# These are values of TIFF's PhotometricInterpretation.
_WHITE_IS_ZERO, _PALETTE, _MASK, _CMYK, _YCBCR = 0, 3, 4, 5, 6
_JPEG_COMPRESSIONS = (6, 7)  # These values of TIFF's Compression are JPEG, whose decoder converts YCbCr to RGB.
_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA = 1, 2  # These are values of TIFF's ExtraSamples.


def _whole_jpeg(header: Header) -> Array | None:
    """Decode an RGB JPEG with imagecodecs, which takes half of Pillow's time.

    The result is None if the file is truncated. It is then left to Pillow, since only Pillow reports that.
    """
    import imagecodecs

    data = header.path.read_bytes()
    if not is_complete(data):
        return None
    return imagecodecs.jpeg8_decode(data, outcolorspace="RGB", out=ARENA.empty((*header.stored_size, 3), np.uint8))


def _pillow(header: Header) -> Array:
    """Decode a JPEG, WebP, BMP or PNG file of up to 8 bits, as uint8."""
    with Image.open(header.path, formats=PILLOW_FORMATS) as image:
        if image.format in ("JPEG", "MPO") and image.mode == "RGB" and (whole := _whole_jpeg(header)) is not None:
            return whole
        # With large blocks, the decoder needs the GIL less often. The thread that imports modules holds it meanwhile.
        image.decodermaxblock = 1 << 26
        image.load()
        mode = "CMYK" if image.mode == "CMYK" else ("L" if header.grey else "RGB") + ("A" if header.alpha else "")
        pixels = np.empty((*header.stored_size, len(mode)), np.uint8)
        for top in range(0, image.height, _STRIP):
            strip = image.crop((0, top, image.width, min(top + _STRIP, image.height)))
            pixels[top : top + _STRIP] = np.atleast_3d(np.asarray(strip if strip.mode == mode else strip.convert(mode)))
    return pixels


def _png16(header: Header) -> Array:
    import imagecodecs

    return np.atleast_3d(imagecodecs.png_decode(header.path.read_bytes()))


def _full_range(pixels: Array, page: Any, header: Header) -> Array:
    """Return a TIFF page's samples, of any bit depth, scaled to the full range of uint8, uint16 or float32."""
    if pixels.dtype.kind == "f":
        if not np.isfinite(pixels).all() or pixels.max() > 1.5:
            raise InputError(
                f"{header.path}: holds values that are not finite or far over 1; an exposure's lie in [0, 1]"
            )
        return np.clip(pixels, 0, 1).astype(np.float32)
    top = 2 ** (page.bitspersample - (pixels.dtype.kind == "i")) - 1
    if top == white_of(header.dtype):
        return pixels.astype(header.dtype, copy=False)
    return np.rint(np.maximum(pixels, 0) * (white_of(header.dtype) / top)).astype(header.dtype)


def _unmultiplied(pixels: Array) -> Array:
    """Divide the colours by the alpha in the last channel, in place, and return the pixels."""
    white = white_of(pixels.dtype)
    plain = np.minimum(pixels[..., :-1] * np.float32(white) / np.maximum(pixels[..., -1:], np.float32(1e-6)), white)
    pixels[..., :-1] = plain if pixels.dtype.kind == "f" else np.rint(plain)
    return pixels


def _check_tiff_page(page: Any, file_size: int, header: Header) -> None:
    """Raise an error if a TIFF page is truncated or has a colour space that cannot be read."""
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > file_size:
        raise ValueError("its pixels run past the end of the file")
    space = page.photometric
    if space > _YCBCR or space == _MASK or (space == _YCBCR and page.compression not in _JPEG_COMPRESSIONS):
        raise InputError(f"{header.path}: its colour space, {getattr(space, 'name', space)}, is not grey, RGB or CMYK")


def _through_palette(pixels: Array, page: Any, header: Header) -> Array:
    """Return the RGB colours for a TIFF page's palette indices, followed by its alpha if it has any."""
    colours = page.colormap.T if page.colormap.max() > 255 else page.colormap.T * 257
    colours = colours if header.dtype == np.uint16 else (colours >> 8).astype(np.uint8)
    return np.dstack(
        [colours[pixels[..., 0].astype(np.intp)], _full_range(pixels, page, header)[..., 1 : 1 + header.alpha]]
    )


def _tiff(header: Header) -> Array:
    """Decode the first page of a TIFF file, and drop all its extra samples except the first alpha."""
    import tifffile

    with tifffile.TiffFile(header.path) as tiff:
        page = tiff.pages.first
        _check_tiff_page(page, tiff.filehandle.size, header)
        space = page.photometric
        pixels = np.atleast_3d(np.moveaxis(page.asarray(), 0, -1) if page.axes.startswith("S") else page.asarray())
        if space == _PALETTE:
            return _through_palette(pixels, page, header)
        count = 1 if header.grey else 4 if space == _CMYK else 3
        alphas = [
            index for index, extra in enumerate(page.extrasamples) if extra in (_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA)
        ][:1]
        if pixels.shape[2] > count + header.alpha:
            pixels = pixels[..., [*range(count), *(count + index for index in alphas)]]
        pixels = _full_range(pixels, page, header)
        if space == _WHITE_IS_ZERO:
            pixels[..., 0] = header.dtype.type(white_of(header.dtype)) - pixels[..., 0]
        # A fourth sample that is not named as alpha and is zero everywhere is only padding.
        if header.alpha and not alphas and not pixels[..., -1].any():
            return pixels[..., :-1]
        return _unmultiplied(pixels) if alphas and page.extrasamples[alphas[0]] == _PREMULTIPLIED_ALPHA else pixels


def _heif(header: Header) -> Array:
    """Decode the primary picture of a HEIC file, as uint8 or uint16."""
    with header.path.open("rb") as file:
        image = import_extra("pillow_heif", "heic", "HEIC").open_heif(file, convert_hdr_to_8bit=False)
        pixels = np.atleast_3d(np.array(image))
    # The samples come shifted to the high bits, which leaves white under 65535. Repeat them in the low bits.
    if pixels.dtype == np.uint16:
        pixels |= pixels >> image.info["bit_depth"]
    return _unmultiplied(pixels) if image.premultiplied_alpha else pixels


def _stretched(pixels: Array, header: Header, white: int) -> Array:
    """Scale 16-bit pixels in place so that the value `white` becomes 65535, and return them."""
    table = np.rint(np.minimum(np.arange(1 << 16) / white, 1) * white_of(header.dtype)).astype(header.dtype)
    # Alpha is left alone if it has all 16 bits, which it may although the colours have fewer.
    own = pixels[..., :-1] if header.alpha and pixels[..., -1].max() >> white.bit_length() else pixels
    for top in range(0, len(own), _STRIP):
        own[top : top + _STRIP] = table[own[top : top + _STRIP]]
    return pixels


def decode(header: Header) -> Array:
    """Return the (H, W, C) pixels of the file that `header` describes. A RAW file is developed."""
    if header.raw:
        return develop(header.path, header.raw)
    pixels = {"pillow": _pillow, "png16": _png16, "tiff": _tiff, "heif": _heif}[header.kind](header)
    return _stretched(pixels, header, header.white) if header.white else pixels
