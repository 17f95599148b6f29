"""The mark by which a batch knows its own pictures: a digest of their frames, kept inside the file."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from pathlib import Path
from xml.etree.ElementTree import Element

from .._core.errors import InputError
from .exif import Tags
from .reading.header import read_header
from .reading.metadata import complete_tags
from .writing.write_radiance import MARK_NAME
from .xmp import Xmp

_NAMESPACE, _PROPERTY = "urn:lnrreg:xmp/", "Frames"
_RADIANCE_HEADER = 4096  # bytes; ours are a tenth of that
# In .hdr a line of text; in EXR an attribute, with its type and length between the name and the value.
_IN_RADIANCE = re.compile(MARK_NAME.encode() + rb"(?:=|\0string\0.{4})([0-9a-f]{32})", re.DOTALL)


def with_mark(tags: Tags, mark: str | None) -> Tags:
    """Without a `mark`, any that the reference had is dropped: it speaks of other frames."""
    xmp = tags.xmp.without(lambda namespace, _: namespace == _NAMESPACE)
    if mark:
        element = Element(f"{{{_NAMESPACE}}}{_PROPERTY}")
        element.text = mark
        xmp |= Xmp({(_NAMESPACE, _PROPERTY): element}, {_NAMESPACE: "lnrreg"})
    return dataclasses.replace(tags, xmp=xmp)


def mark_of(path: Path) -> str:
    """Empty if there is none."""
    with contextlib.suppress(InputError, OSError):
        if path.suffix == ".dng":  # read as a TIFF file, which needs no LibRaw
            return complete_tags(Tags(), path, "tiff").xmp.text(_NAMESPACE, _PROPERTY)
        if path.suffix not in (".exr", ".hdr"):
            return read_header(path).tags.xmp.text(_NAMESPACE, _PROPERTY)
        with path.open("rb") as file:
            if found := _IN_RADIANCE.search(file.read(_RADIANCE_HEADER)):
                return found[1].decode()
    return ""
