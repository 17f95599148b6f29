"""This module converts between ICC profiles and primaries.

Primaries are given as eight numbers: the CIE x and y of red, green, blue and white.
"""

from __future__ import annotations

import functools

import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from .profiles import built, fitting, tag_of, to_xyz

Primaries = tuple[float, ...]
D65 = (0.3127, 0.329)
SRGB = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *D65)
DISPLAY_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *D65)
REC_2020 = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *D65)
_ADOBE_RGB = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *D65)
_PROPHOTO = (0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001, 0.3457, 0.3585)
# Two sets of primaries are the same if their xy or XYZ values differ by at most this, since makers round the same
# colorants differently.
_ALIKE = 0.002


def _built(primaries: Primaries) -> bytes:
    """Return a new ICC profile with these primaries and the sRGB curve."""
    *colours, white = ((x, y, 1.0) for x, y in np.reshape(primaries, (4, 2)).tolist())
    curve = np.rint(srgb.decode(np.linspace(0, 1, 1024)) * 65535).astype(np.uint16)
    return built("rgb", whitepoint=white, primaries=np.ravel(colours).tolist(), transferfunction=curve)


@functools.lru_cache(maxsize=8)
def profile_of(primaries: Primaries) -> bytes | None:
    """Return a profile with these primaries and the sRGB curve, or None for sRGB itself, which needs none."""
    return None if np.allclose(primaries, SRGB, atol=_ALIKE) else _built(primaries)


def colorants(profile: bytes) -> Array | None:
    """Return the XYZ of a profile's red, green and blue under D50, as the rows of a 3x3 matrix.

    The result is None if the profile does not consist of three curves and a matrix.
    """
    if not fitting(profile, 3) or tag_of(profile, b"A2B0"):
        return None
    corners = to_xyz(np.eye(4, 3), profile)
    return corners[:3] - corners[3]


@functools.lru_cache(maxsize=8)
def primaries_of(profile: bytes | None) -> Primaries | None:
    """Return a profile's primaries, or None for a profile of look-up tables, which has none.

    A missing profile and a grey one have sRGB's primaries.
    """
    if profile is None or fitting(profile, 1):
        return SRGB
    if (own := colorants(profile)) is None:
        return None
    for known in (SRGB, DISPLAY_P3, _ADOBE_RGB, REC_2020, _PROPHOTO):
        if np.allclose(own, to_xyz(np.eye(3), _built(known)), atol=_ALIKE):
            return known
    # An ICC profile's colorants are adapted to D50. Adapt them to D65, which most programs assume, with the matrix that
    # does so for sRGB's colorants.
    xyz = own @ np.linalg.solve(to_xyz(np.eye(3), built("srgb")), unadapted(SRGB))
    return (*(xyz[:, :2] / xyz.sum(axis=1, keepdims=True)).ravel().tolist(), *D65)


def unadapted(primaries: Primaries) -> Array:
    """Return the XYZ of red, green and blue under their own white, as rows that add up to a white of Y = 1."""
    xy = np.reshape(primaries, (4, 2))
    xyz = np.column_stack([xy, 1 - xy.sum(axis=1)])
    return xyz[:3] * np.linalg.solve(xyz[:3].T, xyz[3] / xyz[3, 1])[:, None]
