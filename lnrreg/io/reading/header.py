"""What a picture file is, told from its content without decoding it."""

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
from ..colour.profiles import adobe_rgb, is_sound, tag_of
from ..colour.signalled import Signal, of_codes, of_png
from ..exif import Tags, read_tags, tags_of_raw
from ..extras import need
from .containers import TIFF_MAGIC, png_chunks
from .metadata import complete_tags, lacks_basics
from .raw.develop import Raw, crop_of
from .raw.dng import DNG_VERSION, read_dng
from .raw.sensor import opened

MOST_PIXELS = 1_000_000_000
_SIZE_SLACK = 8  # pixels: a copied crop rounds by one or two, and a lossless JPEG turn trims part of a block
_SIZE_SLACK_SHARE = 0.02  # in a small picture, those few pixels would be another framing
_CODEC_BYTES = 96 << 20  # more than a codec's library and a thread for it take
_FULL_WHITE = 65535
_RAW_NAMES = "3fr arw cr2 cr3 crw dng erf iiq kdc mrw nef nrw orf pef raf raw rw2 rwl sr2 srw x3f"
_OTHER_NAMES = "jpg jpeg jpe jfif mpo png tif tiff webp bmp heic heif hif"
RAW_SUFFIXES = {f".{name}" for name in _RAW_NAMES.split()}
SUFFIXES = RAW_SUFFIXES | {f".{name}" for name in _OTHER_NAMES.split()}
PILLOW_FORMATS = ["JPEG", "PNG", "WEBP", "BMP"]
_HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
_RAW_MAGIC = (b"FUJIFILM", b"IIRO", b"IIRS", b"MMOR", b"IIU\0")

Image.MAX_IMAGE_PIXELS = None  # Pillow's own limit is under a real camera's size; ours is checked below
logging.getLogger("tifffile").addHandler(logging.NullHandler())
warnings.filterwarnings("ignore", module=r"PIL\.")  # about damaged metadata, which is skipped


@dataclass
class Header:
    path: Path
    kind: str  # "pillow", "png16", "tiff", "heif" or "raw"
    stored_size: tuple[int, int]  # height and width, before `orientation`
    dtype: np.dtype[Any]
    grey: bool = False
    alpha: bool = False
    orientation: int = 1  # EXIF's code for what is still to be done to the decoded pixels
    profile: bytes | None = None
    tags: Tags = field(default_factory=Tags)
    raw: Raw | None = None
    warning: str | None = None
    signal: Signal | None = None  # its curve is undone in reading; `profile` describes the result
    stated_white: int | None = None  # by its tags; only of plain 16-bit samples, which may hold fewer bits
    white: int | None = None  # the stored value to be read as white, if that is not the highest
    surplus: tuple[int, int] = (0, 0)  # upright rows and columns that the bracket's smallest frame lacks
    shrinks: bool = False  # to lose them, as a cut would keep a full circle's edges from meeting

    def size(self, orientation: int | None = None) -> tuple[int, int]:
        return self.stored_size[::-1] if (orientation or self.orientation) > 4 else self.stored_size


def sizes_agree(first: tuple[int, int], second: tuple[int, int]) -> bool:
    """Whether frames of these sizes can be one bracket, as exports a few pixels apart can."""
    return all(
        abs(one - other) <= min(_SIZE_SLACK, _SIZE_SLACK_SHARE * max(one, other))
        for one, other in zip(first, second, strict=True)
    )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Codecs raise all manner of errors on a damaged file; the user needs one."""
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
    try:
        image = Image.open(path, formats=PILLOW_FORMATS)
    except UnidentifiedImageError:
        raise InputError(f"{path}: not a JPEG, PNG, TIFF, WebP, BMP, HEIC or RAW picture, or truncated") from None
    with image:
        deep = image.format == "PNG" and start[24] == 16
        grey = start[25] in (0, 4) if image.format == "PNG" else image.mode in ("1", "L")
        tags, dtype = read_tags(image.info.get("exif")), np.dtype(np.uint16 if deep else np.uint8)
        profile, alpha = image.info.get("icc_profile"), image.has_transparency_data
        header = Header(
            path, "png16" if deep else "pillow", image.size[::-1], dtype, grey, alpha, profile=profile, tags=tags
        )
        if image.format == "PNG":
            _heed_png_colour(header, image.info, _png_chunk(path, b"cICP"))
        if deep:
            header.stated_white = 2 ** (_png_chunk(path, b"sBIT") or b"\x10")[0] - 1 or _FULL_WHITE
        return header


def _png_chunk(path: Path, name: bytes) -> bytes | None:
    """One of those that must come before the pixels."""
    with path.open("rb") as file:
        leading = itertools.takewhile(lambda chunk: chunk[0] != b"IDAT", png_chunks(file))
        return next((content.read(file) for kind, content in leading if kind == name), None)


def _heed(header: Header, signal: Signal | None) -> None:
    if signal is None:
        header.warning = f"{header.path}: the colour space that it names is unknown; taking it as sRGB"
    header.signal, header.profile = signal, profile_of(signal.primaries) if signal and not header.grey else None


def _heed_png_colour(header: Header, info: dict[Any, Any], codes: bytes | None) -> None:
    """PNG ranks cICP over a profile, that over the sRGB chunk, and that over gAMA and cHRM."""
    signal = of_codes(codes[0], codes[1], full_range=bool(codes[3])) if codes and len(codes) == 4 else None
    if signal or (codes and not header.profile):
        _heed(header, signal)
    elif not header.profile and "srgb" not in info and ("gamma" in info or "chromaticity" in info):
        _heed(header, of_png(info.get("gamma"), info.get("chromaticity")))


def _of_tiff(path: Path) -> Header | None:
    """None if it is a RAW file, most of which are TIFF files outwardly."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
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
            with contextlib.suppress(TypeError, ValueError, OverflowError):  # if there is no such number
                stated = page.tags.valueof("SMaxSampleValue") or page.tags.valueof("MaxSampleValue")
                header.stated_white = int(np.ravel(stated)[0]) or _FULL_WHITE
        return header


def _of_heif(path: Path) -> Header:
    with path.open("rb") as file:
        image = need("pillow_heif", "heic", f"{path}: reading HEIC").open_heif(file, convert_hdr_to_8bit=False)
    dtype = np.dtype(np.uint16 if image.info["bit_depth"] > 8 else np.uint8)
    # The container's own rotation is applied in decoding, and EXIF's only repeats it.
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
        # Its range is that of the YCbCr, which decoding has undone.
        _heed(header, of_codes(codes["color_primaries"], codes["transfer_characteristics"]))
    return header


def _of_raw(path: Path, is_tiff: bool) -> Header:
    dng = read_dng(path) if is_tiff else None
    with opened(path, dng) as raw:
        sizes, tags = raw.sizes, read_tags(path) if is_tiff else Tags()
        # LibRaw gives up its own tags only once the file is unpacked, and not through the last rawpy for Intel Macs.
        if not is_tiff and hasattr(type(raw), "other") and lacks_basics(complete_tags(tags, path, "raw")):
            tags = tags_of_raw(raw.other)
    orientation = {1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}.get(sizes.flip, 1)
    rows, columns = crop_of(sizes, dng) or (slice(0, sizes.height), slice(0, sizes.width))
    size = rows.stop - rows.start, columns.stop - columns.start
    header = Header(path, "raw", size, np.dtype(np.uint16), orientation=orientation, tags=tags, raw=Raw(dng))
    if dng and dng.unapplied:
        header.warning = f"{path}: it asks for {', '.join(dict.fromkeys(dng.unapplied))}, which is not applied"
    return header


def _identify(path: Path) -> Header:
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


def read_header(path: Path) -> Header:
    with reading(path):
        header = _identify(path)
        header.tags = complete_tags(header.tags, path, header.kind)
    if header.kind not in ("heif", "raw"):  # whose decoders know better
        header.orientation = header.tags.orientation
    if header.profile and not is_sound(header.profile):
        header.profile, header.warning = None, f"{path}: its colour profile is damaged; taking it as sRGB"
    elif header.profile and (codes := tag_of(header.profile, b"cicp") or b"")[9:10]:
        # For PQ and HLG, the rest of the profile is only a stand-in for ordinary screens.
        if (signal := of_codes(codes[8], codes[9])) and signal.is_hdr:
            _heed(header, signal)
    elif not header.profile and header.tags.adobe_rgb and header.kind != "raw":
        header.profile = None if header.signal and header.signal.has_other_curve else adobe_rgb()
    height, width = header.stored_size
    if not 0 < height * width <= MOST_PIXELS:
        raise InputError(
            f"{path}: its size of {width}x{height} is empty or over the limit of {MOST_PIXELS // 10**6} megapixels"
        )
    return header
