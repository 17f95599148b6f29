"""This module describes the colour space of a DNG's samples, in the tags that tell a RAW editor how to render them."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core.frames import Array
from .primaries import SRGB, Primaries, unadapted

TiffTag = tuple[int, Any, int, Any]  # A tag is its code, type, count and value, as tifffile takes them.
UNIQUE_CAMERA_MODEL, BASELINE_EXPOSURE = 50708, 50730  # These are the codes of two DNG tags.
# These are the codes of ColorMatrix1 and CalibrationIlluminant1, and the latter's value for D65 daylight.
_COLOUR_MATRIX, _ILLUMINANT, _D65 = 50721, 50778, 21
# These tags calibrate a camera: both colour matrices, both calibration matrices, both forward matrices, the two
# illuminants, and the analog balance.
_CALIBRATION = (50721, 50722, 50723, 50724, 50964, 50965, 50778, 50779, 50727)
_DENOMINATOR = 1_000_000  # Every rational that `rationals` makes has this denominator.


class CameraSpace(NamedTuple):
    """The three colours in which radiance is given, white-balanced so that a neutral surface has equal values.

    Attributes:
        neutral: The three values of a neutral surface before white balancing, of which the greatest is 1.
        to_srgb: The 3x3 matrix from the balanced colours to linear sRGB.
        tags: The DNG tags that hold the colour matrices.
        is_rendered: Whether the colours are the primaries of a rendered picture, rather than those of a sensor.
        model: The camera's name, by which editors look up their own profiles.
        baseline: The stops by which the camera's own files are to be brightened.
    """

    neutral: Array
    to_srgb: Array
    tags: list[TiffTag]
    is_rendered: bool = False
    model: str | None = None
    baseline: float = 0.0


def rationals(values: Any) -> list[int]:
    """Return the numerator and the denominator of each value in turn."""
    return [part for value in np.ravel(values) for part in (round(value * _DENOMINATOR), _DENOMINATOR)]


def matrix_tags(from_xyz: Array) -> list[TiffTag]:
    """Return the tags of one matrix from XYZ under daylight to the camera's colours."""
    return [(_COLOUR_MATRIX, "2i", 9, rationals(from_xyz)), (_ILLUMINANT, "H", 1, _D65)]


def space_of_primaries(primaries: Primaries) -> CameraSpace:
    """Return the space of a camera that has these `primaries`, for frames that were rendered already."""
    to_xyz, of_srgb = unadapted(primaries).T, unadapted(SRGB).T
    to_srgb = np.linalg.solve(of_srgb, to_xyz)
    return CameraSpace(
        np.ones(3), to_srgb / to_srgb.sum(axis=1, keepdims=True), matrix_tags(np.linalg.inv(to_xyz)), True
    )


def with_calibration_of(space: CameraSpace, path: Path) -> CameraSpace:
    """Return the `space` with the matrices, the model and the baseline of a DNG file, as far as it has them."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        found = tiff.pages.first.tags
        tags = [(tag.code, int(tag.dtype), tag.count, tag.value) for tag in map(found.get, _CALIBRATION) if tag]
        model, (stops, divisor) = found.valueof(UNIQUE_CAMERA_MODEL), found.valueof(BASELINE_EXPOSURE, (0, 1))
    has_matrix = any(tag[0] == _COLOUR_MATRIX and tag[2] == 9 for tag in tags)
    return space._replace(
        tags=tags if has_matrix else space.tags,
        model=model if isinstance(model, str) and model.isascii() else None,
        baseline=stops / divisor if divisor else 0.0,
    )
