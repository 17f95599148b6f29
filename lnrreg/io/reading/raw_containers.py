"""This module finds the EXIF and XMP in the RAW formats that are not TIFF files: CR3, RAF, ORF, RW2, MRW and CRW.

LibRaw's binding reports few tags, ExifRead opens neither CR3 nor RAF, and Exiv2 is under the GPL. So the blocks are
found here, and Pillow parses them.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import IO

from PIL.ExifTags import IFD, Base

from .. import jpeg
from ..exif import Tags, read_tags, tags_of_tiff
from .containers import Span, boxes, jpeg_xmp, tiff_value

# These are the UUIDs of the boxes in which a CR3 file keeps its EXIF and its XMP.
_CANON_BOX = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_XMP_BOX = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_RAF_PREVIEW = Span(84, 4)  # These bytes of a RAF file hold the offset of its JPEG preview.
_RW2_PREVIEW = 0x2E  # This tag of an RW2 file holds its JPEG preview.
# These tags lead through a CRW file's heaps: to the picture's properties, to the camera's, and to its make and model.
_CRW_PATH_TO_CAMERA = (0x300A, 0x2807, 0x080A)

# EXIF is yielded as tags and XMP as packets. Later blocks take precedence over earlier ones.
Blocks = Iterator[Tags | bytes]


def _of_preview(file: IO[bytes], start: int) -> Blocks:
    """Yield the EXIF and XMP of the JPEG preview at offset `start`."""
    yield read_tags(next(jpeg.contents(file, jpeg.APP1, jpeg.EXIF, start), None))
    yield from jpeg_xmp(file, start)


def _of_cr3(file: IO[bytes]) -> Blocks:
    """Yield the XMP and EXIF of a Canon CR3 file, in which each EXIF directory is a TIFF block of its own."""
    top = boxes(file)
    if _XMP_BOX in top:
        yield top[_XMP_BOX].read(file)
    canon = boxes(file, boxes(file, top[b"moov"])[_CANON_BOX])
    for name, directory in ((b"CMT1", None), (b"CMT2", IFD.Exif), (b"CMT4", IFD.GPSInfo)):
        if name in canon:
            yield read_tags(canon[name].read(file), directory)


def _of_mrw(file: IO[bytes], head: bytes) -> Blocks:
    """Yield the EXIF of a Minolta MRW file, which is in its TTW block."""
    place = 8
    while place < int.from_bytes(head[4:8]) and (lead := Span(place, 8).read(file))[1:4].isalpha():
        block = Span(place + 8, int.from_bytes(lead[4:]))
        if lead.startswith(b"\0TTW"):
            yield read_tags(block.read(file))
        place = block.start + block.size


def _of_crw(file: IO[bytes], head: bytes) -> Blocks:
    """Yield the make and the model from a Canon CRW file. LibRaw gives the other tags.

    The format has no EXIF. It has nested heaps, each of which ends with the offset of its table of contents.
    """
    (start,) = struct.unpack_from("<I", head, 2)
    heap = Span(start, file.seek(0, 2) - start)
    for wanted in _CRW_PATH_TO_CAMERA:
        file.seek(heap.start + int.from_bytes(Span(heap.start + heap.size - 4, 4).read(file), "little"))
        table = struct.iter_unpack("<HII", file.read(10 * int.from_bytes(file.read(2), "little")))
        heap = {tag: Span(heap.start + offset, size) for tag, size, offset in table}[wanted]
    make, model = Span(heap.start, min(heap.size, 256)).read(file).split(b"\0")[:2]
    yield Tags({Base.Make: make, Base.Model: model})


def raw_blocks(file: IO[bytes], head: bytes) -> Blocks:
    """Yield the metadata of a RAW file whose first 16 bytes are `head`, or nothing if its format is unknown."""
    if head[4:12] == b"ftypcrx ":
        yield from _of_cr3(file)
    elif head.startswith(b"FUJIFILM"):
        yield from _of_preview(file, int.from_bytes(_RAF_PREVIEW.read(file)))
    elif head.startswith((b"IIRO", b"IIRS", b"MMOR", b"IIU\0")):
        # Panasonic's own directories lack much that the preview's have.
        if head.startswith(b"IIU") and (preview := tiff_value(file, _RW2_PREVIEW)):
            yield from _of_preview(file, preview.start)
        yield tags_of_tiff(file)  # ORF and RW2 differ from TIFF only in their magic number.
        if packet := tiff_value(file, Base.XMLPacket):
            yield packet.read(file)
    elif head.startswith(b"\0MRM"):
        yield from _of_mrw(file, head)
    elif head[6:14] == b"HEAPCCDR":
        yield from _of_crw(file, head)
