"""This module moves pixels between a profile's own tone curve and sRGB's, and leaves their primaries alone."""

from __future__ import annotations

import functools

import numpy as np

from ..._core.frames import Array, convert
from ..._core.imaging import srgb
from .primaries import colorants
from .profiles import fitting, to_xyz

CODES = np.linspace(0, 1, 65536)  # These are all 16-bit values, scaled to [0, 1]. Look-up tables are given at them.
_EIGHT_BIT = CODES[::257]  # These are all 8-bit values, on the same scale.
# A curve counts as sRGB's if it is nowhere further from it than this share of white. Compact profiles of sRGB are about
# one 8-bit level off, whereas a gamma of 2.2 is 8 levels off.
_LIKE_SRGB = 1.5 / 255
_VISIBLE_STEP = 3 / 255  # A step of more than this share of white, on the sRGB curve, shows as banding.
_STRIP = 64  # This many rows are looked up at a time, which keeps the arrays of indices small.


def _on_srgb_curve(codes: Array, profile: bytes) -> Array:
    """Return the (n, 3) values on the sRGB curve that give the same light as n rising `codes` in `profile`.

    The first code is mapped to 0 and the last to 1. For a profile without a matrix, the curve of its greys serves for
    all three channels.
    """
    xyz, matrix = to_xyz(codes[:, None].repeat(3, axis=1), profile), colorants(profile)
    light = np.maximum.accumulate(xyz[:, [1, 1, 1]] if matrix is None else xyz @ np.linalg.pinv(matrix))
    return srgb.encode((light - light[0]) / np.maximum(light[-1] - light[0], 1e-9))


@functools.lru_cache(maxsize=8)
def has_other_curve(profile: bytes | None) -> bool:
    """Return whether `profile` is a grey or RGB profile whose tone curve differs from sRGB's."""
    if profile is None or not (fitting(profile, 1) or fitting(profile, 3)):
        return False
    return bool(np.abs(_on_srgb_curve(_EIGHT_BIT, profile) - _EIGHT_BIT[:, None]).max() > _LIKE_SRGB)


@functools.lru_cache(maxsize=8)
def _tables(profile: bytes) -> tuple[Array, Array]:
    """Return two (3, 65536) look-up tables at `CODES`: from the profile's curve to sRGB's, and back."""
    forth = _on_srgb_curve(CODES, profile).T
    back = np.array([np.interp(CODES, table, CODES) for table in forth])
    back[:, 0] = 0  # Black must stay black, even if the curve starts flat.
    return forth, back


def bands_in_eight_bits(profile: bytes | None) -> bool:
    """Return whether 8 bits on the profile's tone curve would show banding.

    A linear profile would, since its first step spans 13 levels of sRGB.
    """
    if profile is None or not has_other_curve(profile):
        return False
    return bool(np.diff(_tables(profile)[0][:, ::257]).max() > _VISIBLE_STEP)


def through_tables(pixels: Array, tables: Array, dtype: np.dtype[np.generic]) -> Array:
    """Return (H, W, C) `pixels` as `dtype`, with each channel mapped through its row of `tables`.

    The tables hold values in [0, 1] and are given at `CODES`. Float pixels are interpolated linearly.
    """
    result = np.empty(pixels.shape, dtype)
    for channel in range(pixels.shape[2]):
        table = tables[channel, :: 257 if pixels.dtype == np.uint8 else 1].astype(np.float32)
        ready, slopes = convert(table, dtype), np.diff(table, append=table[-1])
        for top in range(0, len(pixels), _STRIP):
            strip = pixels[top : top + _STRIP, :, channel]
            if strip.dtype.kind == "f":
                places = strip.clip(0, 1) * np.float32(len(table) - 1)
                below = places.astype(np.intp)
                mapped = convert(table[below] + slopes[below] * (places - np.floor(places)), dtype)
            else:
                mapped = ready.take(strip)
            result[top : top + _STRIP, :, channel] = mapped
    return result


def to_srgb_curve(pixels: Array, profile: bytes | None, dtype: np.dtype[np.generic]) -> Array:
    """Return `pixels` moved from the profile's tone curve to sRGB's, as `dtype`.

    If the curves are the same, the pixels are returned as they are, in their own dtype.
    """
    if profile is None or not has_other_curve(profile):
        return pixels
    return through_tables(pixels, _tables(profile)[0], dtype)


def to_own_curve(pixels: Array, profile: bytes | None, dtype: np.dtype[np.generic]) -> Array:
    """Return `pixels` moved from sRGB's tone curve to the profile's, as `dtype`."""
    if profile is None or not has_other_curve(profile):
        return convert(pixels, dtype)
    return through_tables(pixels, _tables(profile)[1], dtype)
