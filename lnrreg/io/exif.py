"""This module reads and writes the EXIF tags that describe a photograph.

Tags that describe how a file stores its pixels are left out, since they would be untrue of the output.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import math
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

from PIL import Image, TiffTags
from PIL.ExifTags import IFD, Base, Interop
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2

from .xmp import Xmp
from .xmp_meaning import is_full_circle, is_region

EXPOSURE = (Base.ExposureTime, Base.FNumber, Base.ISOSpeedRatings)
_PREFIX = b"Exif\0\0"  # An EXIF block in a JPEG begins with these bytes.
# Only these tags of the main directory are copied to the output.
_DESCRIPTIVE = (Base.ImageDescription, Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)
# These tags of the EXIF directory are not copied. Maker notes and the interoperability directory hold file offsets,
# which a copy would break.
_NOT_CARRIED = {
    Base.MakerNote,
    IFD.Interop,
    Base.CompressedBitsPerPixel,
    Base.CFAPattern,
    Base.SubjectLocation,
    0x9214,  # This is SubjectArea.
    0xEA1C,  # This is Microsoft's padding.
}
_TIME_FORMAT = "%Y:%m:%d %H:%M:%S"
_NO_TIME = datetime(1970, 1, 2)  # Earlier times are missing ones, which LibRaw gives as the epoch in the local zone.
_ROOM = 24_000  # A directory may take this many bytes, since a JPEG has 64 KB for all three.
_SRGB, _UNCALIBRATED = 1, 65535  # These are values of the ColorSpace tag.
# This is the largest denominator that is written. It holds the fastest shutter speeds, and hides the rounding of
# LibRaw's floats.
_FINEST_FRACTION = 100_000
_IFD8 = 18  # This is the field type of a pointer to a directory in BigTIFF.
# These tags' types are registered with Pillow, which would otherwise guess them wrongly from their values.
_TYPES = {
    TiffTags.SIGNED_RATIONAL: (Base.ShutterSpeedValue, Base.BrightnessValue, Base.ExposureBiasValue),
    TiffTags.UNDEFINED: (Base.ComponentsConfiguration, Base.UserComment, Base.FileSource, Base.SceneType),
}
for _kind, _tags in _TYPES.items():
    for _tag in _tags:
        TiffTags.TAGS_V2_GROUPS[IFD.Exif].setdefault(_tag, TiffTags.TagInfo(_tag, _tag.name, _kind, 1))


@dataclass
class Tags:
    """The EXIF and XMP metadata of one picture.

    Attributes:
        main: The descriptive tags of the main directory, by code.
        photo: The tags of the EXIF directory, such as the exposure and the lens.
        gps: The tags of the GPS directory.
        orientation: EXIF's code, from 1 to 8, for the turn or flip that makes the picture upright.
        adobe_rgb: Whether the tags name Adobe RGB. Cameras say so here, rather than by embedding a profile.
        dots_per_inch: The resolution for printing.
        xmp: The XMP properties.
    """

    main: dict[int, Any] = field(default_factory=dict)
    photo: dict[int, Any] = field(default_factory=dict)
    gps: dict[int, Any] = field(default_factory=dict)
    orientation: int = 1
    adobe_rgb: bool = False
    dots_per_inch: float = 72.0
    xmp: Xmp = field(default_factory=Xmp)

    def number(self, tag: int) -> float | None:
        """Return the first value of a tag in the EXIF directory, or None if it is missing or not a finite number."""
        value = self.photo.get(tag)
        with contextlib.suppress(TypeError, ValueError, IndexError, ZeroDivisionError):
            number = float(value[0] if isinstance(value, tuple) else value)  # type: ignore[arg-type]
            return number if math.isfinite(number) else None
        return None

    @property
    def seconds(self) -> float | None:
        """Return the exposure time in seconds, from ExposureTime or else ShutterSpeedValue, or None without either."""
        apex = self.number(Base.ShutterSpeedValue)
        return self.number(Base.ExposureTime) or (2**-apex if apex is not None and abs(apex) < 40 else None)

    @property
    def taken(self) -> float | None:
        """Return when the picture was taken, in seconds since 2000 on the camera's clock, or None if it is unknown."""
        with contextlib.suppress(ValueError):
            moment = datetime.strptime(
                str(self.photo.get(Base.DateTimeOriginal, self.main.get(Base.DateTime))).strip("\0 "), _TIME_FORMAT
            )
            fraction = str(self.photo.get(Base.SubsecTimeOriginal, "")).strip("\0 ")
            return (moment - datetime(2000, 1, 1)).total_seconds() + (
                float(f"0.{fraction}") if fraction.isdecimal() else 0
            )
        return None

    @property
    def wraps(self) -> bool:
        """Return whether the picture is a panorama whose left and right edges meet."""
        return is_full_circle(self.xmp)

    def for_picture(self, height: int, width: int, profile: bytes | None) -> Tags:
        """Return the tags to write with an upright picture of this size. A picture without a `profile` is sRGB."""
        photo = {**self.photo, Base.ExifVersion: b"0232", Base.ExifImageWidth: width, Base.ExifImageHeight: height}
        photo[Base.ColorSpace] = self.photo.get(Base.ColorSpace, _UNCALIBRATED) if profile else _SRGB
        main = {**self.main, Base.Software: "lnrreg", Base.Orientation: 1}
        photo, gps = _writable(photo, IFD.Exif), _writable(self.gps, IFD.GPSInfo)
        xmp = self.xmp if self.orientation == 1 else self.xmp.without(is_region)
        return Tags(main, photo, gps, dots_per_inch=self.dots_per_inch, xmp=xmp)

    def as_block(self) -> bytes:
        """Return the EXIF tags encoded as a JPEG stores them, including the "Exif" prefix."""
        exif = Image.Exif()
        resolution: dict[int, Any] = {
            Base.XResolution: self.dots_per_inch,
            Base.YResolution: self.dots_per_inch,
            Base.ResolutionUnit: 2,
        }
        exif.update(
            {**self.main, **resolution, Base.YCbCrPositioning: 1, IFD.Exif: self.photo}
            | ({IFD.GPSInfo: self.gps} if self.gps else {})
        )
        return exif.tobytes()


def _writable(tags: dict[int, Any], directory: int) -> dict[int, Any]:
    """Return those of a directory's tags that can be written, so that no tag makes the saving fail.

    Tags of the wrong type are left out, and so are the longest ones if the directory would exceed `_ROOM`.
    """
    sized = []
    for tag, value in tags.items():
        with contextlib.suppress(Exception):
            if isinstance(value, str) and not value.isascii():
                TiffTags.TAGS_V2_GROUPS[directory].setdefault(tag, TiffTags.TagInfo(tag, "text", TiffTags.ASCII, 1))
                value = _text(value)
            trial = Image.Exif()
            trial[directory] = {tag: value}
            sized.append((len(trial.tobytes()), tag, value))
    sized.sort(key=lambda entry: entry[:2])
    totals = itertools.accumulate(size for size, _, _ in sized)
    return {tag: value for total, (_, tag, value) in zip(totals, sized, strict=True) if total < _ROOM}


def _text(value: str | bytes) -> bytes:
    """Return a tag's text as the bytes that the file held.

    Pillow reads text as Latin-1 but writes it as ASCII. As bytes, it survives in any encoding.
    """
    return value.encode("latin-1", "replace") if isinstance(value, str) else value


def _directory(file: IO[bytes], head: bytes, place: int | None, group: int | None = None) -> ImageFileDirectory_v2:
    """Return the TIFF directory at offset `place` of a file that begins with `head`, or an empty one for no offset.

    Pillow does not know the magic numbers of big-endian BigTIFF, ORF and RW2, so it is given one that it knows.
    """
    big = b"+" in head[2:4]
    directory = ImageFileDirectory_v2(b"II+\0" + bytes(12) if big else b"II*\0" + bytes(4), head[:2], group)
    if big:
        directory._load_dispatch.setdefault(_IFD8, directory._load_dispatch[TiffTags.LONG8])
    if isinstance(place := _single(place), int):
        file.seek(place)
        directory.load(file)
    return directory


def _single(value: Any) -> Any:
    """Return the item of a tuple that has only one, and any other value as it is."""
    return value[0] if isinstance(value, tuple) and len(value) == 1 else value


def read_tags(source: bytes | Path | None, only: IFD | None = None) -> Tags:
    """Return the tags of an EXIF block or a TIFF file. Damaged tags are treated as missing.

    If `only` is given, the source holds nothing but that one directory, as the boxes of a CR3 file do.
    """
    if isinstance(source, Path):
        with source.open("rb") as file:
            return tags_of_tiff(file, only)
    # Some writers add the prefix twice.
    return tags_of_tiff(io.BytesIO((source or b"").removeprefix(_PREFIX).removeprefix(_PREFIX)), only)


def tags_of_tiff(file: IO[bytes], only: IFD | None = None) -> Tags:
    """Return as many tags as can be read from an open TIFF file. `only` is as for `read_tags`."""
    tags = Tags()
    file.seek(0)
    head = file.read(16)

    def subdirectory(parent: Any, group: IFD) -> dict[int, Any]:
        return {tag: _single(value) for tag, value in _directory(file, head, parent.get(group), group).items()}

    with contextlib.suppress(Exception):
        first = int.from_bytes(head[8:] if b"+" in head[2:4] else head[4:8], "little" if head[:2] == b"II" else "big")
        exif: Any = {only: first} if only else _directory(file, head, first)
        if exif.get(Base.Orientation) in range(1, 9):
            tags.orientation = int(exif[Base.Orientation])
        texts = {int(tag): exif[tag] for tag in _DESCRIPTIVE if isinstance(exif.get(tag), str | bytes)}
        tags.main = {tag: value if tag == Base.DateTime else _text(value)[:2000] for tag, value in texts.items()}
        # RAW files may keep the exposure in the main directory.
        exposure = {int(tag): _single(exif[tag]) for tag in EXPOSURE if tag in exif}
        photo = subdirectory(exif, IFD.Exif)
        tags.photo = exposure | {tag: value for tag, value in photo.items() if tag not in _NOT_CARRIED}
        tags.gps = subdirectory(exif, IFD.GPSInfo)
        if exif.get(Base.ResolutionUnit, 2) == 2 and 1 <= exif.get(Base.XResolution, 0) < 1e5:
            tags.dots_per_inch = float(exif[Base.XResolution])
        if tags.photo.get(Base.ColorSpace) == _UNCALIBRATED:
            tags.adobe_rgb = subdirectory(photo, IFD.Interop).get(Interop.InteropIndex) == "R03"
    return tags


def _rational(value: float) -> IFDRational | None:
    """Return a value as an EXIF rational, or None if it is not positive or is too large.

    Pillow would write a float as a double, which is a type that EXIF does not have.
    """
    if not 0 < value < 2**32 / _FINEST_FRACTION:
        return None
    return IFDRational(Fraction(value).limit_denominator(_FINEST_FRACTION))


def tags_of_raw(other: Any) -> Tags:
    """Return the tags that LibRaw reports in rawpy's `other`, for RAW formats that are not TIFF files."""
    photo = {
        Base.ExposureTime: _rational(other.shutter_speed),
        Base.FNumber: _rational(other.aperture),
        Base.ISOSpeedRatings: round(other.iso_speed),
        Base.FocalLength: _rational(other.focal_length),
    }
    if other.timestamp and other.timestamp > _NO_TIME:
        photo[Base.DateTimeOriginal] = other.timestamp.strftime(_TIME_FORMAT)
    main: dict[int, Any] = {Base.Artist: other.artist.encode()} if other.artist else {}
    return Tags(main, {tag: value for tag, value in photo.items() if value})


def tagged_stops(all_tags: list[Tags]) -> list[float] | None:
    """Return each frame's exposure in stops, as log2(seconds * ISO / f-number²).

    A factor that any frame lacks is taken to be the same in all, and is left out. The result is None if that leaves no
    factor.
    """
    factors = [
        ([tags.seconds for tags in all_tags], 1),
        ([tags.number(Base.ISOSpeedRatings) for tags in all_tags], 1),
        ([tags.number(Base.FNumber) for tags in all_tags], -2),
    ]
    logs = [[power * math.log2(value) for value in values if value and value > 0] for values, power in factors]
    known = [column for column in logs if len(column) == len(all_tags)]
    return [sum(row) for row in zip(*known, strict=True)] if known else None


def metered_luminance(tags: Tags) -> float | None:
    """Return the luminance in cd/m² that this exposure renders as mid-grey (ISO 2720).

    A missing aperture is taken as f/8 and a missing speed as ISO 100. Without an exposure time, the result is None.
    """
    seconds, speed, aperture = tags.seconds, tags.number(Base.ISOSpeedRatings) or 100, tags.number(Base.FNumber) or 8
    return 12.5 * aperture**2 / (seconds * speed) if seconds and min(seconds, speed) > 0 else None
