"""This module writes and reads a picture's mark, which is the record of how the picture was made.

The mark holds digests of the frames and of the reference, and the options. By it, `lnrreg batch` recognises the
pictures that it has already made. It is kept inside the file, as XMP properties or as attributes in the header of an
EXR or `.hdr` file.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .._core.errors import InputError
from .exif import Tags
from .reading.header import read_header
from .reading.metadata import complete_tags
from .xmp import Xmp

_NAMESPACE, _PREFIX = "urn:lnrreg:xmp/", "lnrreg"
_PROPERTIES = "Frames", "Reference", "Options"
# This many bytes are hashed at a file's start, middle and end. They cover its tags and enough of its noise.
_SAMPLE = 1 << 16
_DIGITS = 32  # A digest has this many hexadecimal digits.
# This many bytes at the start of an EXR or .hdr file are searched. The headers that we write are far shorter.
_RADIANCE_HEADER = 8192


class Mark(NamedTuple):
    """The record of how a picture was made. Each part is empty if it is not known."""

    frames: str = ""  # This is the `digest_of` all the frames.
    reference: str = ""  # This is the `digest_of` the reference alone.
    options: str = ""  # These are the flags of `lnrreg fuse`, separated by spaces.

    @property
    def attributes(self) -> dict[str, str]:
        """Return the parts that are known, under their names in the header of an EXR or `.hdr` file."""
        return {_PREFIX + name: text for name, text in zip(_PROPERTIES, self, strict=True) if text}


def fingerprint(path: Path) -> str:
    """Return a hash of a file's size and of three parts of it."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        digest = hashlib.sha256(str(size).encode())
        for start in (0, size // 2, max(size - _SAMPLE, 0)):
            file.seek(start)
            digest.update(file.read(_SAMPLE))
    return digest.hexdigest()


def digest_of(fingerprints: Iterable[str]) -> str:
    """Return a hash of some files' fingerprints, which depends neither on their order nor on their names."""
    return hashlib.sha256("".join(sorted(fingerprints)).encode()).hexdigest()[:_DIGITS]


def with_mark(tags: Tags, mark: Mark) -> Tags:
    """Return the tags with `mark` in their XMP. Any mark that they had is dropped, since it speaks of other frames."""
    xmp = tags.xmp.without(lambda namespace, _: namespace == _NAMESPACE)
    for name, text in zip(_PROPERTIES, mark, strict=True):
        if text:
            element = Element(f"{{{_NAMESPACE}}}{name}")
            element.text = text
            xmp |= Xmp({(_NAMESPACE, name): element}, {_NAMESPACE: _PREFIX})
    return dataclasses.replace(tags, xmp=xmp)


def _attribute(header: bytes, name: str) -> str:
    """Return a text attribute. In `.hdr` it is a line; in EXR its type and its length come before the value."""
    if found := re.search(name.encode() + rb"\0string\0(.{4})", header, re.DOTALL):
        return header[found.end() : found.end() + int.from_bytes(found[1], "little")].decode(errors="replace")
    found = re.search(rb"\n" + name.encode() + rb"=(.*)\n", header)
    return found[1].decode(errors="replace") if found else ""


def mark_of(path: Path) -> Mark:
    """Return a picture's mark, which is empty if the file has none or cannot be read."""
    with contextlib.suppress(InputError, OSError):
        if path.suffix.lower() in (".exr", ".hdr"):
            with path.open("rb") as file:
                header = file.read(_RADIANCE_HEADER)
            return Mark(*(_attribute(header, _PREFIX + name) for name in _PROPERTIES))
        # A DNG is read as a TIFF file, which needs no LibRaw.
        tags = complete_tags(Tags(), path, "tiff") if path.suffix.lower() == ".dng" else read_header(path).tags
        return Mark(*(tags.xmp.text(_NAMESPACE, name) for name in _PROPERTIES))
    return Mark()
