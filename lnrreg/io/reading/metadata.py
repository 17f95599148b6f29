"""This module reads the metadata that the decoders do not provide.

That is the XMP of every format, and the EXIF of PNG files and of RAW files that are not built on TIFF.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from PIL import PngImagePlugin
from PIL.ExifTags import Base

from ..exif import EXPOSURE, Tags, read_tags
from ..extras import import_extra
from ..xmp import parse_xmp
from ..xmp_meaning import is_untrue_of_output
from .containers import LARGEST_BLOCK, TIFF_MAGIC, jpeg_xmp, png_metadata, tiff_value, webp_xmp
from .raw_containers import Blocks, raw_blocks

_HIGHEST_ISO = 65535  # EXIF records any higher ISO speed as this one.

# Raise Pillow's limit on text chunks, which is 1 MB by default. It refuses a whole PNG whose XMP unpacks to more.
PngImagePlugin.MAX_TEXT_CHUNK = max(PngImagePlugin.MAX_TEXT_CHUNK, LARGEST_BLOCK)


def _blocks(file: IO[bytes], kind: str) -> Blocks:
    """Yield the EXIF tags and XMP packets in a file whose header has this `kind`."""
    head = file.read(16)
    if kind == "heif":
        yield import_extra("pillow_heif", "heic", "reading HEIC").open_heif(file, lazy_read=True).info.get("xmp") or b""
    elif head.startswith(TIFF_MAGIC):
        if packet := tiff_value(file, Base.XMLPacket):
            yield packet.read(file)
    elif kind == "raw":
        yield from raw_blocks(file, head)
    elif head.startswith(b"\xff\xd8"):
        yield from jpeg_xmp(file)
    elif head.startswith(b"\x89PNG"):
        exif, xmp = png_metadata(file)
        yield from (read_tags(exif), xmp)
    elif head[8:12] == b"WEBP":
        yield from webp_xmp(file)


def _overruled(old: dict[int, Any], new: dict[int, Any]) -> dict[int, Any]:
    """Return the `old` tags updated with the `new` ones.

    Blank text does not replace a value, since cameras fill unused fields with blanks.
    """
    blank = {tag for tag, value in new.items() if isinstance(value, str | bytes) and not any(map(_is_visible, value))}
    return old | {tag: value for tag, value in new.items() if tag not in blank or tag not in old}


def _is_visible(character: str | int) -> bool:
    """Return whether a character, or a byte, is neither a space nor a zero."""
    return character not in (" ", "\0", 32, 0)


def _joined(old: Tags, new: Tags) -> Tags:
    """Return the EXIF of both, with `new` taking precedence wherever it has a usable value.

    The XMP is that of `old`.
    """
    photo = _overruled(old.photo, new.photo)
    for tag in EXPOSURE:
        if old.number(tag) and new.number(tag) in (None, 0, _HIGHEST_ISO):
            photo[tag] = old.photo[tag]
    return replace(
        old,
        main=_overruled(old.main, new.main),
        photo=photo,
        # The GPS directory is taken whole from one of them, so that two places are never mixed.
        gps=new.gps if len(new.gps) >= len(old.gps) else old.gps,
        orientation=old.orientation if new.orientation == 1 else new.orientation,
        adobe_rgb=old.adobe_rgb or new.adobe_rgb,
        dots_per_inch=old.dots_per_inch if new.dots_per_inch == Tags.dots_per_inch else new.dots_per_inch,
    )


def lacks_basics(tags: Tags) -> bool:
    """Return whether the time, the exposure or the focal length is unknown, or the ISO speed is at EXIF's limit.

    LibRaw reads maker notes, and so might know more.
    """
    unknown = not (tags.taken and all(map(tags.number, (*EXPOSURE, Base.FocalLength))))
    return unknown or tags.number(Base.ISOSpeedRatings) == _HIGHEST_ISO


def complete_tags(tags: Tags, path: Path, kind: str) -> Tags:
    """Return `tags` with the remaining metadata of the file added. `kind` is that of the file's header.

    Damaged metadata is left out, and so are XMP properties that would be untrue of an output.
    """
    # The file is unbuffered, because otherwise stepping over a PNG's many small chunks would read them all.
    with contextlib.suppress(Exception), path.open("rb", buffering=0) as file:
        for block in _blocks(file, kind):
            if isinstance(block, Tags):
                tags = _joined(tags, block)
            else:
                tags = replace(tags, xmp=tags.xmp | parse_xmp(block).without(is_untrue_of_output))
    return tags
