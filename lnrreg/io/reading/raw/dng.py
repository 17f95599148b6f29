"""This module reads the parts of a DNG that LibRaw does not apply: its opcodes and its default crop.

An opcode is a correction that the file asks its reader to make. Only GainMap, which evens out lens shading, is applied
here. Other mandatory opcodes are listed, so that the user can be warned.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._core.frames import Array

# These are the codes of DNG tags.
DNG_VERSION = 50706
_CROP_ORIGIN, _CROP_SIZE, _ACTIVE_AREA = 50719, 50720, 50829
_BLACK_PATTERN, _BLACK = 50713, 50714
# These tags hold the three opcode lists, which act on the stored, the linearised and the demosaiced values.
_AS_STORED, _LINEAR, _DEMOSAICED = 51008, 51009, 51022
_SENSOR_DATA = (32803, 34892)  # These photometric interpretations are a colour mosaic and linear RAW.
_RATIONALS = (5, 10)  # These TIFF field types are unsigned and signed rationals.
_USUAL_CODECS = (1, 7)  # These compressions are none and lossless JPEG, which LibRaw always reads.
_CODECS = {8: "Deflate", 9: "VC-5", 34892: "lossy JPEG", 52546: "JPEG XL"}
_OPCODE_NAMES = (
    "WarpRectilinear WarpFisheye FixVignetteRadial FixBadPixelsConstant FixBadPixelsList TrimBounds MapTable "
    "MapPolynomial GainMap DeltaPerRow DeltaPerColumn ScalePerRow ScalePerColumn WarpRectilinear2"
)
_OPCODES = dict(enumerate(_OPCODE_NAMES.split(), 1))
_GAIN_MAP, _MAP_POLYNOMIAL = 9, 8  # These are the numbers of two opcodes.
_LOSSY_JPEG = 34892  # This is a value of the Compression tag.
_OPTIONAL = 1  # This flag marks an opcode that a reader may skip.
_GAIN_MAP_LEAD = struct.Struct(">4i6I4dI")  # These parameters of a GainMap come before its gains.


class Axis(NamedTuple):
    """The position of a gain map's grid along one axis of the picture."""

    pixels: range  # The map acts on these rows or columns, counted from the corner of the active area.
    origin: float  # The first grid point lies here, as a share of the active area's side.
    spacing: float  # The grid points are this far apart, in the same unit.

    def weights(self, places: Array, length: int, points: int) -> Array:
        """Return the (len(places), points) matrix that interpolates linearly from the grid points to the pixels at
        `places`.

        `length` is the active area's side in pixels. A row is zero if the map does not act on that place.
        """
        at = (
            np.clip(((places + 0.5) / length - self.origin) / self.spacing, 0, points - 1) if points > 1 else 0 * places
        )
        hats = np.maximum(1 - np.abs(at[:, None] - np.arange(points)), 0)
        # The gain at the edge extends into the margins, which would otherwise bleed into the picture in demosaicing.
        start, stop, pitch = self.pixels.start, self.pixels.stop, self.pixels.step
        within = (start <= places.clip(0)) & (places.clip(max=length - 1) < stop) & ((places - start) % pitch == 0)
        return (hats * within[:, None]).astype(np.float32)


class GainMap(NamedTuple):
    """A grid of gains by which some of the sensor's pixels are to be multiplied."""

    down: Axis
    across: Axis
    planes: range  # The map acts on these planes.
    gains: Array  # The shape is (points down, points across, planes).
    of_colours: bool  # If this is true, the planes are the colours after demosaicing, rather than the file's planes.


@dataclass
class Dng:
    """What a DNG file says about its sensor data, beyond what LibRaw applies.

    Attributes:
        active: The top, left, bottom and right of the active area, in pixels of the whole sensor.
        crop: The default crop, in the same form.
        blacks: The (2, 2) pattern of black levels, starting at the active area's corner, if the file has one.
        foreign_codec: The name of the compression, if it is one that LibRaw may be unable to decode.
        may_be_cut: Whether the tags say that the pixels end after the file does.
        gain_maps: The gain maps to apply.
        unapplied: The names of the mandatory opcodes that are not applied.
    """

    active: tuple[int, ...]
    crop: tuple[int, ...] | None = None
    blacks: Array | None = None
    foreign_codec: str | None = None
    may_be_cut: bool = False
    gain_maps: list[GainMap] = field(default_factory=list)
    unapplied: list[str] = field(default_factory=list)

    def gain(self, rows: Array, columns: Array, plane: int, colour: int) -> Array:
        """Return the product of all gain maps at these rows and columns of the sensor, as a 2D float32 array.

        The pixels lie in `plane` of the file, and become `colour` in demosaicing.
        """
        top, left, bottom, right = self.active
        total = np.ones((len(rows), len(columns)), np.float32)
        for one in self.gain_maps:
            own = colour if one.of_colours else plane
            down = one.down.weights(rows - top, bottom - top, one.gains.shape[0])
            across = one.across.weights(columns - left, right - left, one.gains.shape[1])
            if own in one.planes and down.any() and across.any():
                total *= 1 + down @ (one.gains[..., min(own, one.gains.shape[2] - 1)] - 1) @ across.T
        return total


def _opcodes(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield the code, the flags and the parameters of each opcode in a list. Opcodes are big-endian in any file."""
    place = 4
    for _ in range(int.from_bytes(data[:4])):
        if place + 16 > len(data):
            raise ValueError("its list of opcodes is cut short")
        code, _, flags, length = struct.unpack_from(">4I", data, place)
        yield code, flags, data[place + 16 : place + 16 + length]
        place += 16 + length


def _gain_map(data: bytes, *, of_colours: bool) -> GainMap:
    """Return the gain map that a GainMap opcode's parameters describe, or raise ValueError if they are malformed."""
    top, left, bottom, right, plane, planes, row_pitch, column_pitch, *grid = _GAIN_MAP_LEAD.unpack_from(data)
    points, spacing, origin, depth = grid[:2], grid[2:4], grid[4:6], grid[6]
    gains = np.frombuffer(data, ">f4", offset=_GAIN_MAP_LEAD.size).astype(np.float32)
    spaced = all(step > 0 or count == 1 for step, count in zip(spacing, points, strict=True))
    if not (0 < gains.size == points[0] * points[1] * depth and spaced and np.isfinite([*gains, *origin]).all()):
        raise ValueError("its GainMap is malformed")
    if bottom <= top or right <= left:  # An empty area stands for the whole picture.
        top, left, bottom, right = 0, 0, 2**31, 2**31
    down = Axis(range(top, bottom, max(row_pitch, 1)), origin[0], spacing[0])
    across = Axis(range(left, right, max(column_pitch, 1)), origin[1], spacing[1])
    return GainMap(down, across, range(plane, plane + planes), gains.reshape(*points, depth), of_colours)


def _whole_numbers(tag: Any) -> tuple[int, ...]:
    """Return the values of a TIFF tag, which may be rationals, rounded to integers."""
    values = np.ravel(tag.value)
    if tag.dtype in _RATIONALS:
        values = values[::2] / np.maximum(values[1::2], 1)
    return tuple(round(float(value)) for value in values)


def _of_page(page: Any) -> Dng:
    """Return the areas, black levels and opcodes in the TIFF page that holds a DNG's sensor data."""
    tags = page.tags
    dng = Dng(_whole_numbers(tags[_ACTIVE_AREA]) if _ACTIVE_AREA in tags else (0, 0, page.imagelength, page.imagewidth))
    if page.compression not in _USUAL_CODECS:
        dng.foreign_codec = _CODECS.get(page.compression, f"number {int(page.compression)}")
    if page.samplesperpixel == 1 and tags.valueof(_BLACK_PATTERN) == (2, 2) and _BLACK in tags:
        dng.blacks = np.reshape(_whole_numbers(tags[_BLACK]), (2, 2))
    if _CROP_SIZE in tags:
        x, y = _whole_numbers(tags[_CROP_ORIGIN]) if _CROP_ORIGIN in tags else (0, 0)
        width, height = _whole_numbers(tags[_CROP_SIZE])
        top, left = dng.active[0] + y, dng.active[1] + x
        dng.crop = top, left, top + height, left + width
    for stage in (_AS_STORED, _LINEAR, _DEMOSAICED):
        for code, flags, data in _opcodes(bytes(tags.valueof(stage, b""))):
            by_libraw = (stage, code, page.compression) == (_LINEAR, _MAP_POLYNOMIAL, _LOSSY_JPEG)
            if code == _GAIN_MAP and stage != _AS_STORED:
                dng.gain_maps.append(_gain_map(data, of_colours=stage == _DEMOSAICED))
            elif not flags & _OPTIONAL and not by_libraw:
                dng.unapplied.append(_OPCODES.get(code, f"opcode {code}"))
    return dng


def read_dng(path: Path) -> Dng | None:
    """Return what a DNG says about its sensor data, or None if the file is another kind of RAW file."""
    import tifffile

    try:
        tiff = tifffile.TiffFile(path)
    except Exception:  # Makers depart from TIFF in many ways, so LibRaw is left to decide about such files.
        return None
    with tiff:
        if not tiff.pages or DNG_VERSION not in tiff.pages.first.tags:
            return None
        for page in (tiff.pages.first, *(tiff.pages.first.pages or ())):
            if page.photometric in _SENSOR_DATA and not page.subfiletype:
                if max(page.dataoffsets) >= tiff.filehandle.size:
                    raise ValueError("its pixels run past the end of the file")
                end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0)
                return replace(_of_page(page), may_be_cut=end > tiff.filehandle.size)
    return None
