"""This module writes pictures as JPEG, PNG, TIFF or WebP files, with their metadata."""

from __future__ import annotations

import io
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from PIL.PngImagePlugin import putchunk

from ..._core.frames import Array, convert
from ..exif import Tags
from ..jpeg import XMP_ROOM, metadata_of
from .formats import Output

_DTYPES = {"8": np.uint8, "16": np.uint16, "float": np.float32}


class Extras(NamedTuple):
    """What is written to a file beside its colours: the tags, an ICC profile, and the (H, W) opacity."""

    tags: Tags
    profile: bytes | None = None
    opacity: Array | None = None


def _write_png(path: Path, pixels: Array, output: Output, extras: Extras) -> None:
    """Write a PNG with its profile, XMP and EXIF.

    Pillow cannot write 16-bit colour, and imagecodecs writes no metadata, so the chunks are added here.
    """
    import imagecodecs

    encoded = memoryview(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=0 if output.codec == "none" else 3))
    after_header = 33  # The signature and the IHDR chunk take this many bytes.
    with path.open("wb") as file:
        file.write(encoded[:after_header])
        if extras.profile:
            putchunk(file, b"iCCP", b"ICC profile\0\0", zlib.compress(extras.profile))
        if packet := extras.tags.xmp.as_packet():
            putchunk(file, b"iTXt", b"XML:com.adobe.xmp", bytes(5), packet)
        putchunk(file, b"eXIf", extras.tags.as_block()[6:])
        file.write(encoded[after_header:])


def _write_jpeg(path: Path, pixels: Array, quality: int, metadata: dict[str, Any]) -> None:
    """Write a JPEG with the `metadata`, which is given as keywords for Pillow's `save`.

    imagecodecs encodes in half of Pillow's time, but writes no metadata. So the metadata's segments are taken from a
    file of one pixel that Pillow writes.
    """
    import imagecodecs

    tagged, chroma = io.BytesIO(), None if pixels.ndim == 2 else "444" if quality >= 90 else "420"
    Image.fromarray(pixels[:1, :1]).save(tagged, "JPEG", **metadata)
    encoded = bytes(imagecodecs.jpeg8_encode(np.ascontiguousarray(pixels), level=quality, subsampling=chroma))
    with path.open("wb") as file:
        file.writelines([metadata_of(tagged.getvalue()), memoryview(encoded)[len(metadata_of(encoded)) :]])


def samples_of(image: Array, opacity: Array | None, output: Output) -> Array:
    """Return the image in the output's depth, with any opacity as its last channel if the format has alpha."""
    dtype = np.dtype(_DTYPES[output.depth_for(image.itemsize)])
    pixels = convert(image, dtype)
    return pixels if opacity is None or output.format == "JPEG" else np.dstack([pixels, convert(opacity, dtype)])


def write_picture(path: Path, image: Array, output: Output, extras: Extras) -> None:
    """Write an (H, W) or (H, W, 3) `image`, or the result of `samples_of` for it, in the format of `output`.

    The file is written at `path`, which may be a temporary file that stands in for the output's own path.
    """
    pixels = samples_of(image, extras.opacity, output)
    extras = extras._replace(tags=extras.tags.for_picture(len(image), image.shape[1], extras.profile))
    if output.format == "PNG":
        _write_png(path, pixels, output, extras)
    elif output.format == "TIFF":
        from .write_tiff import write_tiff

        write_tiff(path, pixels, output.codec, extras.tags, extras.profile)
    else:
        # WebP has no grey mode, so a grey profile would not fit it.
        profile = None if output.format == "WebP" and image.ndim == 2 else extras.profile
        xmp = extras.tags.xmp.as_packet(XMP_ROOM) if output.format == "JPEG" else extras.tags.xmp.as_packet()
        metadata = {"exif": extras.tags.as_block(), "xmp": xmp, "icc_profile": profile}
        if output.format == "JPEG":
            _write_jpeg(path, pixels, output.level, metadata)
        else:
            Image.fromarray(pixels).save(
                path, "WebP", quality=output.level, lossless=output.codec == "lossless", **metadata
            )
