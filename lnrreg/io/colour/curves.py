"""Moves pixels between a profile's own tone curve and sRGB's, leaving its primaries alone."""

from __future__ import annotations

import functools

import numpy as np

from ..._core.frames import Array, convert
from ..._core.imaging import srgb
from .primaries import colorants
from .profiles import fitting, to_xyz

CODES = np.linspace(0, 1, 65536)
_EIGHT_BIT = CODES[::257]
_LIKE_SRGB = 1.5 / 255  # compact profiles of sRGB are about a level off; a gamma of 2.2 is 8 off
_VISIBLE_STEP = 3 / 255
_STRIP = 64  # rows at a time, to keep the indices small


def _on_srgb_curve(codes: Array, profile: bytes) -> Array:
    """(n, 3) for n rising codes. A profile without a matrix has one curve, that of its greys."""
    xyz, matrix = to_xyz(codes[:, None].repeat(3, axis=1), profile), colorants(profile)
    light = np.maximum.accumulate(xyz[:, [1, 1, 1]] if matrix is None else xyz @ np.linalg.pinv(matrix))
    return srgb.encode((light - light[0]) / np.maximum(light[-1] - light[0], 1e-9))


@functools.lru_cache(maxsize=8)
def has_other_curve(profile: bytes | None) -> bool:
    if profile is None or not (fitting(profile, 1) or fitting(profile, 3)):
        return False
    return bool(np.abs(_on_srgb_curve(_EIGHT_BIT, profile) - _EIGHT_BIT[:, None]).max() > _LIKE_SRGB)


@functools.lru_cache(maxsize=8)
def _tables(profile: bytes) -> tuple[Array, Array]:
    """To sRGB's curve and back, for each channel and each of `CODES`."""
    forth = _on_srgb_curve(CODES, profile).T
    back = np.array([np.interp(CODES, table, CODES) for table in forth])
    back[:, 0] = 0  # a curve may start flat
    return forth, back


def bands_in_eight_bits(profile: bytes | None) -> bool:
    """As a linear profile does, whose first step is 13 of sRGB's."""
    if profile is None or not has_other_curve(profile):
        return False
    return bool(np.diff(_tables(profile)[0][:, ::257]).max() > _VISIBLE_STEP)


def through_tables(pixels: Array, tables: Array, dtype: np.dtype[np.generic]) -> Array:
    """(H, W, C) `pixels` as `dtype`, each channel through its row of `tables`, which are given at `CODES`."""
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
    if profile is None or not has_other_curve(profile):
        return pixels
    return through_tables(pixels, _tables(profile)[0], dtype)


def to_own_curve(pixels: Array, profile: bytes | None, dtype: np.dtype[np.generic]) -> Array:
    if profile is None or not has_other_curve(profile):
        return convert(pixels, dtype)
    return through_tables(pixels, _tables(profile)[1], dtype)
