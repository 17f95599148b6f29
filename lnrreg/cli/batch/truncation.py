"""Tells whether a finished picture has been cut short since, as a full disk or a broken copy does."""

from __future__ import annotations

import os
from pathlib import Path
from typing import IO

import numpy as np

from ..._core.errors import InputError
from ...io.reading.header import read_header, reading
from ...io.reading.read import read_pixels
from .previews import read_radiance

_ENDINGS = {".jpg": b"\xff\xd9", ".png": b"IEND\xaeB`\x82"}  # The bytes with which a complete file ends.
_EXR_HEADER = 1 << 16  # The bytes that are read to find the end of an EXR header. Ours fit in them many times.


def _end_of_exr(file: IO[bytes]) -> int:
    """Return where the last block of a scan-line EXR file ends, by the table of offsets that follows its header."""
    header, place = file.read(_EXR_HEADER), 8
    while header[place]:  # Skip each attribute: its name, its type, its size and its value.
        place = header.index(0, header.index(0, place) + 1) + 1
        place += 4 + int.from_bytes(header[place : place + 4], "little")
    file.seek(place + 1)
    table = file.read(int.from_bytes(header[place + 1 : place + 9], "little") - place - 1)
    file.seek(int(np.frombuffer(table, "<u8").max()) + 4)
    size = int.from_bytes(file.read(4), "little")
    return file.tell() + max(size, 1)


def _end_of_tiff(path: Path) -> int:
    """Return where the last strip or tile of a TIFF or DNG file ends, in its first directory or any SubIFD."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        pages = [tiff.pages.first, *(tiff.pages.first.pages or ())]
        if len(pages) <= len(tiff.pages.first.subifds or ()):
            raise ValueError("a directory is missing")
        return max(int(np.add(page.dataoffsets, page.databytecounts).max()) for page in pages)


def is_truncated(path: Path) -> bool:
    """Return whether a picture lacks some of its pixels. It is decoded only if its structure does not tell."""
    try:
        with reading(path), path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if path.suffix in (".tif", ".dng", ".exr"):
                return size < (_end_of_exr(file) if path.suffix == ".exr" else _end_of_tiff(path))
            if path.suffix == ".webp":
                return size < 8 + int.from_bytes(file.read(8)[4:], "little")
            if path.suffix == ".hdr":
                return not read_radiance(path).size
            file.seek(max(size - len(_ENDINGS[path.suffix]), 0))
            # A file with another ending is decoded, because an editor may have appended something.
            return file.read() != _ENDINGS[path.suffix] and not read_pixels(read_header(path), None)[0].size
    except InputError:
        return True
