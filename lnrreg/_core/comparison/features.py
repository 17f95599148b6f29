"""Computes the network's input from two aligned exposures.

Each exposure is predicted from the other through the intensity transfer function. The features are the levels, the
errors of both predictions, and the local contrast that the two share. None depends on the order of the channels or on
a direction in the picture, so the network cannot learn a scene's colours or layout.

In: a darker and a brighter (3, h, w) picture, and their curves. Out: (ceil(h / 2), ceil(w / 2), 16) features.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..frames import Array
from ..imaging.pixel import clamp, f32
from ..imaging.pointwise import PerPixel, pick
from ..imaging.samples import quantile
from ..imaging.tone import LEVELS, matching_levels, sample, sample_step, table_index
from ..runtime.jit import portable
from ..runtime.memory import empty

# For each channel, rising levels of one frame, and the levels of the other at the same light.
Curves = Sequence[tuple[Array, Array]]
Indices = tuple[np.uint32, np.uint32]  # of a block's two rows, or of its two columns

FEATURES = 16
_VISIBLE = f32(0.04)  # a difference of this many levels, of 1, is coded as a half
_ROUNDING = f32(0.5 / 255)  # the error of eight bits, under which no difference or contrast is measured
_WHITE = f32(0.98)  # the level from which a channel is left out of the measure of noise


def histogram_curves(first: Array, second: Array) -> Curves:
    """Return the curves that match the histograms of two pictures. They need no alignment."""
    return list(matching_levels(sample(first), sample(second)))


def transfer_tables(curves: Curves) -> Array:
    """Return (2, 3, n) tables that predict the brighter frame from the darker, and the darker from the brighter."""
    return np.array(
        [[np.interp(LEVELS, *curve) for curve in curves], [np.interp(LEVELS, *curve[::-1]) for curve in curves]], f32
    )


@portable
def _squashed(value: f32, half: f32) -> f32:
    """Map any value into (-1, 1), so that `half` becomes a half."""
    return value / (abs(value) + half)


@portable
def _root(value: f32) -> f32:
    return f32(math.sqrt(abs(value)))


@PerPixel
def _map_levels(y: int, x: int, dark: Array, bright: Array, tables: Array, errors: Array, lumas: Array) -> None:
    """Store each channel's two errors of prediction, and each frame's luma on the curve midway between the two."""
    dark_luma = bright_luma = f32(0)
    for channel in range(3):
        # What the darker frame holds above the brighter one's white cannot be compared.
        low, high = min(dark[channel, y, x], tables[1, channel, tables.shape[2] - 1]), bright[channel, y, x]
        lifted, lowered = tables[0, channel, table_index(low)], tables[1, channel, table_index(high)]
        errors[channel, y, x], errors[3 + channel, y, x] = high - lifted, lowered - low
        dark_luma, bright_luma = dark_luma + low + lifted, bright_luma + high + lowered
    lumas[0, y, x], lumas[1, y, x] = dark_luma * f32(1 / 6), bright_luma * f32(1 / 6)


@portable
def _block_mean(planes: Array, plane: int, rows: Indices, columns: Indices) -> f32:
    upper = planes[plane, rows[0], columns[0]] + planes[plane, rows[0], columns[1]]
    return f32(0.25) * (upper + planes[plane, rows[1], columns[0]] + planes[plane, rows[1], columns[1]])


@portable
def _store_levels(planes: Array, rows: Indices, columns: Indices, first: int, out: Array) -> None:
    """Store the roots of a block's greatest and least channel, which tell what is clipped and what is crushed."""
    red, green = _block_mean(planes, 0, rows, columns), _block_mean(planes, 1, rows, columns)
    blue = _block_mean(planes, 2, rows, columns)
    out[first], out[first + 1] = _root(max(red, green, blue)), _root(min(red, green, blue))


@portable
def _store_errors(errors: Array, rows: Indices, columns: Indices, typical: f32, out: Array) -> None:
    """Store the mean and the size of a block's errors in each frame, and of their average."""
    high_sum = high_squares = low_sum = low_squares = squares = certain = f32(0)
    for channel in range(3):
        high, low = _block_mean(errors, channel, rows, columns), _block_mean(errors, 3 + channel, rows, columns)
        high_sum, high_squares = high_sum + high, high_squares + high * high
        low_sum, low_squares = low_sum + low, low_squares + low * low
        # An error that only one of the frames shows may be the other's noise, magnified by the curve.
        squares, certain = squares + (high + low) * (high + low), max(certain, min(abs(high), abs(low)))
    mean, squares = (high_sum + low_sum) * f32(1 / 6), squares * f32(1 / 12)
    out[4], out[5] = _squashed(high_sum * f32(1 / 3), _VISIBLE), _squashed(_root(high_squares), f32(4) * _VISIBLE)
    out[6], out[7] = _squashed(low_sum * f32(2 / 3), _VISIBLE), _squashed(_root(low_squares), f32(2) * _VISIBLE)
    out[8], out[9] = _squashed(certain, _VISIBLE), _squashed(_root(squares - mean * mean), _VISIBLE)
    out[10] = _squashed(_root(squares), f32(6) * typical)


@portable
def _store_contrasts(lumas: Array, top: int, left: int, typical: f32, out: Array) -> None:
    """Store each frame's deviation over 4 x 4 pixels, and the deviation of their difference."""
    height, width = lumas.shape[1:]
    # Sums are taken about one pixel's value, since float32 would lose a faint contrast on a bright surface.
    dark_origin, bright_origin = lumas[0, top, left], lumas[1, top, left]
    dark_sum = bright_sum = dark_squares = bright_squares = products = f32(0)
    for row in range(4):
        y = np.uint32(clamp(top + row - 1, 0, height - 1))
        for column in range(4):
            x = np.uint32(clamp(left + column - 1, 0, width - 1))
            dark, bright = lumas[0, y, x] - dark_origin, lumas[1, y, x] - bright_origin
            dark_sum, dark_squares = dark_sum + dark, dark_squares + dark * dark
            bright_sum, bright_squares = bright_sum + bright, bright_squares + bright * bright
            products += dark * bright
    part = f32(1 / 16)
    dark_variance = part * (dark_squares - part * dark_sum * dark_sum)
    bright_variance = part * (bright_squares - part * bright_sum * bright_sum)
    covariance = part * (products - part * dark_sum * bright_sum)
    dark_contrast, bright_contrast = _root(dark_variance), _root(bright_variance)
    out[11], out[12] = _squashed(dark_contrast, _VISIBLE / f32(2)), _squashed(bright_contrast, _VISIBLE / f32(2))
    out[13] = covariance / (dark_contrast * bright_contrast + _ROUNDING * _ROUNDING)
    out[14] = _squashed(_root(dark_variance + bright_variance - f32(2) * covariance), f32(3) * typical)


@PerPixel
def _describe_block(
    i: int, j: int, dark: Array, bright: Array, errors: Array, lumas: Array, typical: f32, features: Array
) -> None:
    rows = np.uint32(2 * i), np.uint32(min(2 * i + 1, dark.shape[1] - 1))
    columns = np.uint32(2 * j), np.uint32(min(2 * j + 1, dark.shape[2] - 1))
    out = features[i, j]
    _store_levels(dark, rows, columns, 0, out)
    _store_levels(bright, rows, columns, 2, out)
    _store_errors(errors, rows, columns, typical, out)
    _store_contrasts(lumas, 2 * i, 2 * j, typical, out)
    out[15] = _squashed(typical, _VISIBLE / f32(4))


def _typical_error(bright: Array, lumas: Array) -> f32:
    """Return the median difference of the lumas where the brighter frame does not clip: the pair's measured noise."""
    step = 2 * sample_step(lumas)
    first, second = pick(lumas, step, step)
    differences = np.abs(first - second)[pick(bright[1:2], step, step)[0] < _WHITE]
    return f32(quantile(differences) if differences.size else 0) + _ROUNDING / f32(2)


def describe(dark: Array, bright: Array, tables: Array) -> Array:
    """Return the features of each block of 2 x 2 pixels. `tables` are the pair's `transfer_tables`."""
    height, width = dark.shape[1:]
    errors, lumas = empty(dark, (6, height, width)), empty(dark, (2, height, width))
    _map_levels((height, width), dark, bright, tables, errors, lumas, cost=3)
    features = empty(dark, (-(-height // 2), -(-width // 2), FEATURES))
    _describe_block(features.shape[:2], dark, bright, errors, lumas, _typical_error(bright, lumas), features, cost=20)
    return features
