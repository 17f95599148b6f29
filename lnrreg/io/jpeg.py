"""This module walks through the segments that come before a JPEG's compressed pixels and hold its metadata."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO, NamedTuple

APP0, APP1, APP2 = 0xE0, 0xE1, 0xE2  # These are the markers of the first three kinds of application segment.
# An APP1 segment begins with one of these two signatures, which tells what it holds.
EXIF = b"Exif\0\0"
XMP = b"http://ns.adobe.com/xap/1.0/\0"
XMP_ROOM = 65_502  # The XMP specification allows a packet this many bytes, just under what a segment holds.
_START_OF_SCAN, _END_OF_IMAGE = 0xDA, 0xD9
_MOST_STEPS = 10_000  # The walk gives up after this many segments and bytes of padding.


class Segment(NamedTuple):
    """One segment of a JPEG. `start` and `size` locate its content, which follows four bytes of marker and length."""

    marker: int
    start: int
    size: int


def segments(file: IO[bytes], start: int = 0) -> Iterator[Segment]:
    """Yield the segments before the pixels of the JPEG at offset `start`.

    When a segment is yielded, the file's position is at its content.
    """
    file.seek(start)
    if file.read(2) != b"\xff\xd8":
        return
    place = start + 2
    for _ in range(_MOST_STEPS):
        file.seek(place)
        lead = file.read(4)
        if len(lead) < 4 or (lead[0] == 0xFF and lead[1] in (_START_OF_SCAN, _END_OF_IMAGE)):
            return
        if lead[0] != 0xFF or lead[1] in (0, 0xFF):  # Skip padding, as decoders do.
            place += 1
            continue
        size = max(int.from_bytes(lead[2:]) - 2, 0)
        yield Segment(lead[1], place + 4, size)
        place += 4 + size


def contents(file: IO[bytes], marker: int, signature: bytes, start: int = 0) -> Iterator[bytes]:
    """Yield what follows `signature` in each segment that has this `marker` and begins with the signature."""
    for segment in segments(file, start):
        if segment.marker == marker and segment.size >= len(signature) and file.read(len(signature)) == signature:
            yield file.read(segment.size - len(signature))


def is_complete(data: bytes) -> bool:
    """Return whether a JPEG's pixels are followed by an end marker.

    The search starts after the segments, because a thumbnail among them has an end marker of its own.
    """
    start = max((segment.start + segment.size for segment in segments(io.BytesIO(data))), default=0)
    return data.find(bytes([0xFF, _END_OF_IMAGE]), start) >= 0


def metadata_of(data: bytes) -> bytes:
    """Return the start of a JPEG, up to the end of its last application segment."""
    ends = (segment.start + segment.size for segment in segments(io.BytesIO(data)) if segment.marker >> 4 == APP0 >> 4)
    return data[: max(ends, default=2)]
