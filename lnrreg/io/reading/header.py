"""This module identifies a picture file and reads its size, colour space and tags, without decoding its pixels.

The format is told from the file's first bytes. The suffix matters only for RAW files, many of which begin like a TIFF
or have no signature that is known here.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from ..._core.errors import InputError, check_spare_memory
from ..colour.primaries import profile_of
from ..colour.profiles import adobe_rgb, is_undamaged, tag_of
from ..colour.signalled import Signal, of_codes, of_png
from ..exif import Tags, read_tags, tags_of_raw
from ..extras import import_extra
from .containers import TIFF_MAGIC, png_chunks
from .metadata import complete_tags, lacks_basics
from .raw.develop import Raw, crop_of
from .raw.dng import DNG_VERSION, read_dng
from .raw.sensor import opened

MOST_PIXELS = 1_000_000_000  # A frame may have at most this many pixels.
# The sides of two frames may differ by this many pixels. A crop that is copied between frames rounds by one or two, and
# a lossless turn of a JPEG trims part of a block.
_SIZE_TOLERANCE = 8
# They may also differ by no more than this share. In a small picture, those few pixels would be another framing.
_SIZE_TOLERANCE_SHARE = 0.02
_CODEC_BYTES = 96 << 20  # This is more memory than a codec's library and a thread for it take.
_FULL_WHITE = 65535
_RAW_NAMES = "3fr arw cr2 cr3 crw dng erf iiq kdc mrw nef nrw orf pef raf raw rw2 rwl sr2 srw x3f"
_OTHER_NAMES = "jpg jpeg jpe jfif mpo png tif tiff webp bmp heic heif hif"
RAW_SUFFIXES = {f".{name}" for name in _RAW_NAMES.split()}
SUFFIXES = RAW_SUFFIXES | {f".{name}" for name in _OTHER_NAMES.split()}
PILLOW_FORMATS = ["JPEG", "PNG", "WEBP", "BMP"]
_HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")  # These follow "ftyp" in a HEIC file.
_RAW_MAGIC = (b"FUJIFILM", b"IIRO", b"IIRS", b"MMOR", b"IIU\0")  # RAF, ORF and RW2 files begin with these.

# Lift Pillow's own limit, which is under a real camera's size. `read_header` checks MOST_PIXELS instead.
Image.MAX_IMAGE_PIXELS = None
logging.getLogger("tifffile").addHandler(logging.NullHandler())
warnings.filterwarnings("ignore", module=r"PIL\.")  # These warnings are about damaged metadata, which is skipped.


@dataclass
class Header:
    """What is known about a picture file before it is decoded, and how it is to be read.

    Attributes:
        path: The file.
        kind: The decoder to use, which is "pillow", "png16", "tiff", "heif" or "raw".
        stored_size: The height and the width in pixels, before `orientation` is applied.
        dtype: The dtype of the decoded pixels.
        grey: Whether the picture has a single colour channel.
        alpha: Whether the picture has an alpha channel.
        orientation: EXIF's code for the turn or flip that is still to be applied to the decoded pixels.
        profile: The ICC profile, or None for sRGB.
        tags: The EXIF and XMP metadata.
        raw: The settings for developing the file, if it is a RAW file.
        warning: A message about the file that the user should see.
        signal: The colour space, if the file names it by numbers. Its curve is changed to sRGB's in reading, and
            `profile` describes the result.
        stated_white: The white level according to the tags, or 65535 if they state none. Only TIFFs and PNGs of plain
            16-bit samples have one, since those samples may hold fewer bits.
        white: The stored value that is to be read as white, if that is not the dtype's highest.
        surplus: How many more rows and columns the upright picture has than the bracket's smallest frame.
        shrinks: Whether the surplus is removed by resampling. Cropping would keep the edges of a 360-degree panorama
            from meeting.
    """

    path: Path
    kind: str
    stored_size: tuple[int, int]
    dtype: np.dtype[Any]
    grey: bool = False
    alpha: bool = False
    orientation: int = 1
    profile: bytes | None = None
    tags: Tags = field(default_factory=Tags)
    raw: Raw | None = None
    warning: str | None = None
    signal: Signal | None = None
    stated_white: int | None = None
    white: int | None = None
    surplus: tuple[int, int] = (0, 0)
    shrinks: bool = False

    def size(self, orientation: int | None = None) -> tuple[int, int]:
        """Return the height and the width once the picture is turned by `orientation`, or else by its own."""
        return self.stored_size[::-1] if (orientation or self.orientation) > 4 else self.stored_size


def sizes_agree(first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Return whether frames of these sizes can be in one bracket. Exports are often a few pixels apart."""
    return all(
        abs(one - other) <= min(_SIZE_TOLERANCE, _SIZE_TOLERANCE_SHARE * max(one, other))
        for one, other in zip(first, second, strict=True)
    )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error that the block raises in reading `path` into an InputError of one line.

    Codecs raise all manner of errors on a damaged file. They also do so when memory is short, which is checked first,
    so that the file is not blamed for it.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        check_spare_memory(_CODEC_BYTES)
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: {error.strerror}") from None
        cause = error.args[0].decode() if error.args and isinstance(error.args[0], bytes) else str(error)
        raise InputError(f"{path}: damaged or truncated ({' '.join(cause.split())})") from None


def _of_pillow(path: Path, start: bytes) -> Header:
    """Return the header of a JPEG, PNG, WebP or BMP file whose first bytes are `start`."""
    try:
        image = Image.open(path, formats=PILLOW_FORMATS)
    except UnidentifiedImageError:
        raise InputError(f"{path}: not a JPEG, PNG, TIFF, WebP, BMP, HEIC or RAW picture, or truncated") from None
    with image:
        # Bytes 24 and 25 of a PNG are its bit depth and its colour type.
        deep = image.format == "PNG" and start[24] == 16
        grey = start[25] in (0, 4) if image.format == "PNG" else image.mode in ("1", "L")
        tags, dtype = read_tags(image.info.get("exif")), np.dtype(np.uint16 if deep else np.uint8)
        profile, alpha = image.info.get("icc_profile"), image.has_transparency_data
        header = Header(
            path, "png16" if deep else "pillow", image.size[::-1], dtype, grey, alpha, profile=profile, tags=tags
        )
        if image.format == "PNG":
            _set_png_colour(header, image.info, _png_chunk(path, b"cICP"))
        if deep:
            header.stated_white = 2 ** (_png_chunk(path, b"sBIT") or b"\x10")[0] - 1 or _FULL_WHITE
        return header


def _png_chunk(path: Path, name: bytes) -> bytes | None:
    """Return the content of a PNG's chunk of this name, or None if there is none before the pixels."""
    with path.open("rb") as file:
        leading = itertools.takewhile(lambda chunk: chunk[0] != b"IDAT", png_chunks(file))
        return next((content.read(file) for kind, content in leading if kind == name), None)


def _set_signal(header: Header, signal: Signal | None) -> None:
    """Store `signal` and a profile of its primaries in the header. If it is None, warn and fall back on sRGB."""
    if signal is None:
        header.warning = f"{header.path}: the colour space that it names is unknown; taking it as sRGB"
    header.signal, header.profile = signal, profile_of(signal.primaries) if signal and not header.grey else None


def _set_png_colour(header: Header, info: dict[Any, Any], codes: bytes | None) -> None:
    """Set a PNG's colour space from Pillow's `info` and the `codes` in its cICP chunk.

    PNG ranks cICP first, then a profile, then the sRGB chunk, and last gAMA and cHRM.
    """
    signal = of_codes(codes[0], codes[1], full_range=bool(codes[3])) if codes and len(codes) == 4 else None
    if signal or (codes and not header.profile):
        _set_signal(header, signal)
    elif not header.profile and "srgb" not in info and ("gamma" in info or "chromaticity" in info):
        _set_signal(header, of_png(info.get("gamma"), info.get("chromaticity")))


def _of_tiff(path: Path) -> Header | None:
    """Return the header of a TIFF file, or None if it is really a RAW file, as most RAW formats are built on TIFF."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        # A RAW file is a DNG, or has a camera's preview with other pictures under it, or holds a colour mosaic.
        if (
            DNG_VERSION in page.tags
            or (page.subifds and page.subfiletype & 1 and "Make" in page.tags)
            or page.photometric == 32803
        ):
            return None
        kind = np.dtype(np.float32 if page.dtype.kind == "f" else np.uint8 if page.bitspersample <= 8 else np.uint16)
        # OpenCV writes RGBA without saying what the fourth sample is.
        unnamed = not page.extrasamples and (page.photometric, page.samplesperpixel) == (2, 4)
        alpha = unnamed or any(extra in (1, 2) for extra in page.extrasamples)
        tags = read_tags(path)
        size = page.imagelength, page.imagewidth
        header = Header(path, "tiff", size, kind, page.photometric in (0, 1), alpha, profile=page.iccprofile, tags=tags)
        if page.bitspersample == 16 and page.dtype.kind == "u" and page.photometric in (1, 2):
            header.stated_white = _FULL_WHITE
            # These errors mean that the tags hold no such number.
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                stated = page.tags.valueof("SMaxSampleValue") or page.tags.valueof("MaxSampleValue")
                header.stated_white = int(np.ravel(stated)[0]) or _FULL_WHITE
        return header


def _of_heif(path: Path) -> Header:
    """Return the header of a HEIC file."""
    with path.open("rb") as file:
        image = import_extra("pillow_heif", "heic", f"{path}: reading HEIC").open_heif(file, convert_hdr_to_8bit=False)
    dtype = np.dtype(np.uint16 if image.info["bit_depth"] > 8 else np.uint8)
    # The orientation is 1, because the decoder applies the container's own rotation, and EXIF only repeats that.
    header = Header(
        path,
        "heif",
        image.size[::-1],
        dtype,
        image.mode[0] != "R",
        image.has_alpha,
        1,
        image.info.get("icc_profile"),
        read_tags(image.info.get("exif")),
    )
    if not header.profile and (codes := image.info.get("nclx_profile")):
        # The nclx range flag is ignored. It applies to the YCbCr values, which the decoder has converted to RGB.
        _set_signal(header, of_codes(codes["color_primaries"], codes["transfer_characteristics"]))
    return header


def _of_raw(path: Path, is_tiff: bool) -> Header:
    """Return the header of a RAW file. `is_tiff` tells whether its tags can be read as those of a TIFF."""
    dng = read_dng(path) if is_tiff else None
    with opened(path, dng) as raw:
        sizes, tags = raw.sizes, read_tags(path) if is_tiff else Tags()
        # Ask LibRaw for its tags only if the container lacks some, because it must unpack the file to give them. The
        # last rawpy for Intel Macs cannot give them at all.
        if not is_tiff and hasattr(type(raw), "other") and lacks_basics(complete_tags(tags, path, "raw")):
            tags = tags_of_raw(raw.other)
    # Translate LibRaw's flip code into EXIF's orientation.
    orientation = {1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}.get(sizes.flip, 1)
    rows, columns = crop_of(sizes, dng) or (slice(0, sizes.height), slice(0, sizes.width))
    size = rows.stop - rows.start, columns.stop - columns.start
    header = Header(path, "raw", size, np.dtype(np.uint16), orientation=orientation, tags=tags, raw=Raw(dng))
    if dng and dng.unapplied:
        header.warning = f"{path}: it asks for {', '.join(dict.fromkeys(dng.unapplied))}, which is not applied"
    return header


def _identify(path: Path) -> Header:
    """Return a file's header from the reader for its format."""
    with path.open("rb") as file:
        start = file.read(32)
    named_raw = path.suffix.lower() in RAW_SUFFIXES
    if start.startswith(TIFF_MAGIC):
        return (None if named_raw or start[8:10] == b"CR" else _of_tiff(path)) or _of_raw(path, is_tiff=True)
    if start[4:8] == b"ftyp" and start[8:12] in _HEIF_BRANDS:
        return _of_heif(path)
    if (
        start.startswith(_RAW_MAGIC)
        or start[4:12] == b"ftypcrx "
        or (named_raw and not start.startswith((b"\xff\xd8", b"\x89PNG")))
    ):
        return _of_raw(path, is_tiff=False)
    return _of_pillow(path, start)


def _settle_profile(header: Header) -> None:
    """Drop a damaged profile, follow a profile's codes for PQ or HLG, or supply Adobe RGB if the tags name it."""
    if header.profile and not is_undamaged(header.profile):
        header.profile, header.warning = None, f"{header.path}: its colour profile is damaged; taking it as sRGB"
    elif header.profile and (codes := tag_of(header.profile, b"cicp") or b"")[9:10]:
        # For PQ and HLG, the rest of the profile is only a stand-in for ordinary screens.
        if (signal := of_codes(codes[8], codes[9])) and signal.is_hdr:
            _set_signal(header, signal)
    elif not header.profile and header.tags.adobe_rgb and header.kind != "raw":
        header.profile = None if header.signal and header.signal.has_other_curve else adobe_rgb()


def read_header(path: Path) -> Header:
    """Return the header of a picture file, or raise InputError if it is unreadable, empty or too large."""
    with reading(path):
        header = _identify(path)
        header.tags = complete_tags(header.tags, path, header.kind)
    if header.kind not in ("heif", "raw"):  # The decoders of those two know the orientation better than EXIF does.
        header.orientation = header.tags.orientation
    _settle_profile(header)
    height, width = header.stored_size
    if not 0 < height * width <= MOST_PIXELS:
        raise InputError(
            f"{path}: its size of {width}x{height} is empty or over the limit of {MOST_PIXELS // 10**6} megapixels"
        )
    return header
