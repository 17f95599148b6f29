"""This module finds blocks of metadata in TIFF, JPEG, PNG, WebP and ISO base media files.

It seeks from block to block, so that a large file takes no longer than a small one.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from .. import jpeg

LARGEST_BLOCK = 32 << 20  # At most this many bytes of any block are read or decompressed.
TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_BOXES = 1000  # At most this many boxes are read at one level of a file.
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_LONGEST_KEYWORD = 80  # The keyword of a PNG text chunk has at most this many bytes, with its closing zero.
_PNG_XMP, _PNG_HEX = b"xml:com.adobe.xmp", b"raw profile type "
# PNG text chunks with these keywords, in lower case, hold XMP or EXIF.
_PNG_KEYWORDS = (_PNG_XMP, _PNG_HEX + b"xmp", _PNG_HEX + b"exif", _PNG_HEX + b"app1")


class Span(NamedTuple):
    """A range of bytes in a file."""

    start: int
    size: int

    def read(self, file: IO[bytes]) -> bytes:
        """Return the bytes in this range, up to `LARGEST_BLOCK` of them."""
        file.seek(self.start)
        return file.read(min(self.size, LARGEST_BLOCK))


def tiff_value(file: IO[bytes], tag: int) -> Span | None:
    """Return where the value of `tag` lies, or None if a TIFF file's first directory has no such tag.

    The value must be a string of bytes that is too long to be stored in its directory entry. Pillow is not used,
    because it would read all the other values too, including an editor's layers.
    """
    head = Span(0, 16).read(file)
    order, big = "<" if head.startswith(b"II") else ">", head[2:4] in (b"+\0", b"\0+")
    count, entry = struct.Struct(order + ("Q" if big else "H")), struct.Struct(order + ("HHQQ" if big else "HHII"))
    file.seek(struct.unpack_from(order + ("8xQ" if big else "4xI"), head)[0])
    (entries,) = count.unpack(file.read(count.size))
    for _ in range(min(entries, 0xFFFF)):
        code, _, size, start = entry.unpack(file.read(entry.size))
        if code == tag:
            return Span(start, size)
    return None


def boxes(file: IO[bytes], within: Span | None = None) -> dict[bytes, Span]:
    """Return where the content of each ISO base media box lies, keyed by the box's type or UUID.

    The boxes are those directly `within` another box's content, or else those at the top level of the file.
    """
    place, size = within or (0, file.seek(0, io.SEEK_END))
    end, found = place + size, dict[bytes, Span]()
    for _ in range(_MOST_BOXES):
        lead = Span(place, 8).read(file)
        size, name = int.from_bytes(lead[:4]) or end - place, lead[4:]
        if size == 1:
            size = int.from_bytes(file.read(8))
        if name == b"uuid":
            name = file.read(16)
        if len(lead) < 8 or file.tell() > min(place + size, end):
            break
        found.setdefault(name, Span(file.tell(), place + size - file.tell()))
        place += size
    return found


def jpeg_xmp(file: IO[bytes], start: int = 0) -> Iterator[bytes]:
    """Yield the standard XMP packet of the JPEG at offset `start`, and then any extended packet that it names."""
    standard = list(jpeg.contents(file, jpeg.APP1, jpeg.XMP, start))
    yield from standard
    if any(b"HasExtendedXMP" in packet for packet in standard):
        # Each part begins with the digest (32 bytes) and the length (4) of the whole packet, and then its own offset
        # (4), so sorting the parts puts them in order.
        parts = jpeg.contents(file, jpeg.APP1, _EXTENDED_XMP, start)
        named = (part for part in parts if any(part[:32] in packet for packet in standard))
        yield b"".join(part[40:] for part in sorted(itertools.islice(named, LARGEST_BLOCK >> 16)))


def png_chunks(file: IO[bytes]) -> Iterator[tuple[bytes, Span]]:
    """Yield the type of each chunk in a PNG file, and where its content lies."""
    place = 8
    while len(lead := Span(place, 8).read(file)) == 8 and lead[4:].isalpha() and lead[4:] != b"IEND":
        content = Span(place + 8, int.from_bytes(lead[:4]))
        yield lead[4:], content
        place += content.size + 12


def _png_text(kind: bytes, content: bytes) -> bytes:
    """Return the text of a tEXt, zTXt or iTXt chunk, from the `content` that follows its keyword."""
    if kind == b"tEXt":
        return content
    text = content[1:] if kind == b"zTXt" else content[2:].split(b"\0", 2)[2]
    return zlib.decompressobj().decompress(text, LARGEST_BLOCK) if kind == b"zTXt" or content[0] else text


def png_metadata(file: IO[bytes]) -> tuple[bytes | None, bytes]:
    """Return a PNG's EXIF block, or None, and its XMP packet, which may be empty.

    Both may follow the pixels, where Pillow finds them only by decoding the pixels. An eXIf chunk takes precedence over
    EXIF in a text chunk.
    """
    exif = older_exif = xmp = None
    for kind, content in png_chunks(file):
        if kind == b"eXIf":
            exif = exif or content.read(file)
        elif kind in (b"iTXt", b"tEXt", b"zTXt"):
            keyword = Span(content.start, _LONGEST_KEYWORD).read(file).partition(b"\0")[0].lower()
            if keyword not in _PNG_KEYWORDS:
                continue
            with contextlib.suppress(ValueError, IndexError, zlib.error):
                block = _png_text(kind, content.read(file)[len(keyword) + 1 :])
                # ImageMagick's form has a line with the name, then the length, and then hexadecimal digits.
                if keyword != _PNG_XMP:
                    block = bytes.fromhex(block.split(b"\n", 2)[2].split(None, 1)[1].decode())
                if keyword.endswith(b"xmp") or block.startswith(jpeg.XMP):
                    xmp = xmp or block.removeprefix(jpeg.XMP)
                else:
                    older_exif = older_exif or block
    return exif or older_exif, xmp or b""


def webp_xmp(file: IO[bytes]) -> Iterator[bytes]:
    """Yield a WebP file's XMP packet, if it has one."""
    place = 12
    while len(lead := Span(place, 8).read(file)) == 8 and lead[:3].isalnum():
        size = int.from_bytes(lead[4:], "little")
        if lead.startswith(b"XMP "):
            yield Span(place + 8, size).read(file)
            return
        place += 8 + size + size % 2
