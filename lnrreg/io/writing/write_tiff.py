"""This module writes TIFF files with EXIF.

tifffile writes samples of any depth, but no EXIF or GPS directory. So it writes placeholder tags, and the directories
are encoded by Pillow and appended afterwards.
"""

from __future__ import annotations

import io
import struct
from pathlib import Path
from typing import Any

import tifffile
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from ..._core.frames import Array
from ..exif import Tags

_CLASSIC_LIMIT = 2**32 - 2**28  # Pixels of more bytes than this are written as BigTIFF, since TIFF ends at 4 GB.


def _directories(tags: Tags) -> dict[int, dict[int, Any]]:
    """Return the EXIF and GPS directories that are not empty, keyed by the code of the tag that points to each."""
    return {int(code): entries for code, entries in ((IFD.Exif, tags.photo), (IFD.GPSInfo, tags.gps)) if entries}


def describing_tags(tags: Tags, *, big: bool) -> list[tuple[Any, ...]]:
    """Return tifffile's `extratags` for the main directory, with placeholders for `append_directories`.

    `big` tells whether the file is a BigTIFF.
    """
    written_by_tifffile = Base.Orientation, Base.Software, Base.ImageDescription
    extra = [
        (int(tag), "s", 0, text if isinstance(text, bytes) else text.encode(), True)
        for tag, text in tags.main.items()
        if tag not in written_by_tifffile
    ]
    # tifffile refuses the codes of the pointers to directories, so each placeholder has the code just before.
    extra += [
        (int(Base.Orientation), "H", 1, 1, True),
        *((code - 1, "Q" if big else "I", 1, 0, True) for code in _directories(tags)),
    ]
    if packet := tags.xmp.as_packet():
        extra.append((int(Base.XMLPacket), "B", len(packet), packet, True))
    return extra


def write_tiff(path: Path, pixels: Array, codec: str, tags: Tags, profile: bytes | None) -> None:
    """Write (H, W) or (H, W, C) pixels as a TIFF file. With 2 or 4 channels, the last is alpha."""
    big, channels = pixels.nbytes > _CLASSIC_LIMIT, 1 if pixels.ndim == 2 else pixels.shape[2]
    tifffile.imwrite(
        path,
        pixels,
        bigtiff=big,
        byteorder="<",
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=["unassalpha"] if channels in (2, 4) else None,
        compression=None if codec == "none" else "adobe_deflate" if codec == "deflate" else codec,
        compressionargs={"level": 1} if codec == "deflate" else None,
        predictor=codec in ("deflate", "lzw"),
        resolution=(tags.dots_per_inch,) * 2,
        iccprofile=profile,
        description=tags.main.get(Base.ImageDescription) or None,
        software="lnrreg",
        metadata=None,
        extratags=describing_tags(tags, big=big),
    )
    append_directories(path, tags, big=big)


def append_directories(path: Path, tags: Tags, *, big: bool) -> None:
    """Add the EXIF and GPS directories to a little-endian file that was written with its `describing_tags`."""
    directories = _directories(tags)
    with tifffile.TiffFile(path) as tiff:
        places = {
            code: (tiff.pages.first.tags[code - 1].offset, tiff.pages.first.tags[code - 1].valueoffset)
            for code in directories
        }
    with path.open("rb+") as file:
        for code, entries in directories.items():
            directory = ImageFileDirectory_v2(b"II+\0\x08" + bytes(11) if big else b"II*\0" + bytes(4), group=code)
            directory.update(entries)
            end = file.seek(0, io.SEEK_END)
            file.write(bytes(end % 2) + directory.tobytes(end + end % 2))
            # Overwrite the placeholder's code with the real one, and its value with the directory's offset.
            for place, layout, value in zip(
                places[code], ("<H", "<Q" if big else "<I"), (code, end + end % 2), strict=True
            ):
                file.seek(place)
                file.write(struct.pack(layout, value))
