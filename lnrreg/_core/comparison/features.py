"""Defines the network's input for a block of two aligned exposures, on the CPU and on a GPU alike.

Each exposure is predicted from the other through the intensity transfer function. The features are the levels, the
errors of both predictions, and the local contrast that the two share. None depends on the order of the channels or on
a direction in the picture, so the network cannot learn a scene's colours or layout.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..frames import Array
from ..imaging.pixel import Real, clamp, f32
from ..imaging.tone import LEVELS, matching_levels, sample, sample_step, table_index
from ..runtime.jit import portable
from ..runtime.memory import send_to_host, to_host

# For each channel, rising levels of one frame, and the levels of the other at the same light.
Curves = Sequence[tuple[Array, Array]]
Colour = tuple[Real, Real, Real]

FEATURES = 16
_VISIBLE = f32(0.04)  # a difference of this many levels, of 1, is coded as a half
ROUNDING = f32(0.5 / 255)  # the error of eight bits, under which no difference or contrast is measured


def histogram_samples(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the samples of two pictures whose histograms `curves_from` matches, on their way to the host."""
    step = 2 * sample_step(first)
    send_to_host(samples := (sample(first, step), sample(second, step)))
    return samples


def curves_from(samples: tuple[Array, Array]) -> Curves:
    """Return the curves that match the histograms of two sets of samples."""
    return list(matching_levels(*to_host(samples)))


def histogram_curves(first: Array, second: Array) -> Curves:
    """Return the curves that match the histograms of two pictures. They need no alignment."""
    return curves_from(histogram_samples(first, second))


def transfer_tables(curves: Curves) -> Array:
    """Return (2, 3, n) tables that predict the brighter frame from the darker, and the darker from the brighter."""
    return np.array(
        [[np.interp(LEVELS, *curve) for curve in curves], [np.interp(LEVELS, *curve[::-1]) for curve in curves]], f32
    )


@portable
def _squashed(value: Real, half: f32) -> Real:
    """Map any value into (-1, 1), so that `half` becomes a half."""
    return value / (abs(value) + half)


@portable
def _root(value: Real) -> Real:
    return math.sqrt(abs(value))


@portable
def _greatest(a: Real, b: Real, c: Real) -> Real:
    return clamp(a, clamp(b, c, f32(np.inf)), f32(np.inf))


@portable
def _lesser(a: Real, b: Real) -> Real:
    return clamp(a, f32(-np.inf), b)


@portable
def comparable(dark: Real, tables: Array, channel: int) -> Real:
    """Return a level of the darker frame, cut off at the brighter one's white, above which nothing can be compared."""
    return _lesser(dark, tables[1, channel, tables.shape[2] - 1])


@portable
def errors_and_lumas(low: Real, high: Real, lifted: Real, lowered: Real) -> tuple[Real, Real, Real, Real]:
    """From a channel's two levels and their predictions, return both errors and its part in both frames' luma.

    The luma is on the curve midway between the two frames.
    """
    return high - lifted, lowered - low, (low + lifted) * f32(1 / 6), (high + lowered) * f32(1 / 6)


@portable
def compare_channel(dark: Array, bright: Array, tables: Array, channel: int, y: int, x: int) -> tuple[f32, ...]:
    """Return `errors_and_lumas` at one pixel."""
    low, high = comparable(dark[channel, y, x], tables, channel), bright[channel, y, x]
    return errors_and_lumas(low, high, tables[0, channel, table_index(low)], tables[1, channel, table_index(high)])


@portable
def level_features(colour: Colour) -> tuple[Real, Real]:
    """Return the roots of a block's greatest and least channel, which tell what is clipped and what is crushed."""
    red, green, blue = colour
    return _root(_greatest(red, green, blue)), _root(_lesser(red, _lesser(green, blue)))


@portable
def _sum_and_squares(values: Colour) -> tuple[Real, Real]:
    red, green, blue = values
    return red + green + blue, red * red + green * green + blue * blue


@portable
def error_features(high: Colour, low: Colour, typical: f32) -> tuple[Real, ...]:
    """Return the mean and the size of a block's errors in each frame, and of their average."""
    (high_sum, high_squares), (low_sum, low_squares) = _sum_and_squares(high), _sum_and_squares(low)
    both, squares = _sum_and_squares((high[0] + low[0], high[1] + low[1], high[2] + low[2]))
    mean, squares = both * f32(1 / 6), squares * f32(1 / 12)
    # An error that only one of the frames shows may be the other's noise, magnified by the curve.
    red, green = _lesser(abs(high[0]), abs(low[0])), _lesser(abs(high[1]), abs(low[1]))
    certain = _greatest(red, green, _lesser(abs(high[2]), abs(low[2])))
    return (
        _squashed(high_sum * f32(1 / 3), _VISIBLE),
        _squashed(_root(high_squares), f32(4) * _VISIBLE),
        _squashed(low_sum * f32(2 / 3), _VISIBLE),
        _squashed(_root(low_squares), f32(2) * _VISIBLE),
        _squashed(certain, _VISIBLE),
        _squashed(_root(squares - mean * mean), _VISIBLE),
        _squashed(_root(squares), f32(6) * typical),
    )


@portable
def add_to_window(sums: tuple[Real, ...], dark: Real, bright: Real) -> tuple[Real, ...]:
    """Add a pixel's two lumas to the five sums of a window.

    The lumas are to be taken about one pixel's, since float32 would lose a faint contrast on a bright surface.
    """
    return sums[0] + dark, sums[1] + bright, sums[2] + dark * dark, sums[3] + bright * bright, sums[4] + dark * bright


@portable
def contrast_features(sums: tuple[Real, ...], typical: f32) -> tuple[Real, ...]:
    """From the sums over 4 x 4 pixels, return each frame's deviation, their correlation, their difference's deviation.

    The last feature is the `typical` error itself.
    """
    dark, bright, part = sums[0], sums[1], f32(1 / 16)
    dark_variance, bright_variance = part * (sums[2] - part * dark * dark), part * (sums[3] - part * bright * bright)
    covariance = part * (sums[4] - part * dark * bright)
    dark_contrast, bright_contrast = _root(dark_variance), _root(bright_variance)
    return (
        _squashed(dark_contrast, _VISIBLE / f32(2)),
        _squashed(bright_contrast, _VISIBLE / f32(2)),
        covariance / (dark_contrast * bright_contrast + ROUNDING * ROUNDING),
        _squashed(_root(dark_variance + bright_variance - f32(2) * covariance), f32(3) * typical),
        _squashed(typical, _VISIBLE / f32(4)) + f32(0) * covariance,
    )
