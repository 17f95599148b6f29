"""These functions define the network's input for a block of two aligned exposures, on the CPU and a GPU alike.

Each exposure is predicted from the other through the intensity transfer function. The 16 features are four of the
frames' levels, seven of the errors of both predictions, four of the local contrast, and the pair's typical error. None
depends on the order of the channels or on a direction in the picture, so the network cannot learn a scene's colours or
layout.

Levels have white at 1. In the names here, "low" belongs to the darker frame and "high" to the brighter.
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

# For each channel, `Curves` hold rising levels of one frame, and the levels that the other has at the same light.
Curves = Sequence[tuple[Array, Array]]
Colour = tuple[Real, Real, Real]

# Each block has this many features.
FEATURES = 16
# This difference of levels, with white at 1, is the scale of the features: `_squashed` maps it to a half.
_VISIBLE = f32(0.04)
# This is the rounding error of eight bits, with white at 1. No smaller difference or contrast is measured.
ROUNDING = f32(0.5 / 255)


def histogram_samples(first: Array, second: Array) -> tuple[Array, Array]:
    """Return samples of two pictures for `curves_from`, and start to copy them to the host."""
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
    """Return the square root of a value that rounding may have made slightly negative."""
    return math.sqrt(abs(value))


@portable
def _greatest(a: Real, b: Real, c: Real) -> Real:
    return clamp(a, clamp(b, c, f32(np.inf)), f32(np.inf))


@portable
def _lesser(a: Real, b: Real) -> Real:
    return clamp(a, f32(-np.inf), b)


@portable
def comparable(dark: Real, tables: Array, channel: int) -> Real:
    """Return a level of the darker frame, limited to that at which the brighter frame reaches white.

    Above that level the two cannot be compared.
    """
    return _lesser(dark, tables[1, channel, tables.shape[2] - 1])


@portable
def errors_and_lumas(low: Real, high: Real, lifted: Real, lowered: Real) -> tuple[Real, Real, Real, Real]:
    """Return one channel's prediction errors in the brighter and the darker frame, and its parts of their lumas.

    `low` and `high` are its levels in the darker and the brighter frame. `lifted` is `high` as predicted from `low`,
    and `lowered` is `low` as predicted from `high`. A luma is the mean of the three channels on the tone curve midway
    between the two frames, and the darker frame's comes first.
    """
    return high - lifted, lowered - low, (low + lifted) * f32(1 / 6), (high + lowered) * f32(1 / 6)


@portable
def compare_channel(dark: Array, bright: Array, tables: Array, channel: int, y: int, x: int) -> tuple[f32, ...]:
    """Return `errors_and_lumas` at one pixel."""
    low, high = comparable(dark[channel, y, x], tables, channel), bright[channel, y, x]
    return errors_and_lumas(low, high, tables[0, channel, table_index(low)], tables[1, channel, table_index(high)])


@portable
def level_features(colour: Colour) -> tuple[Real, Real]:
    """Return the square roots of a block's greatest and least channel, which tell what is clipped or crushed."""
    red, green, blue = colour
    return _root(_greatest(red, green, blue)), _root(_lesser(red, _lesser(green, blue)))


@portable
def _sum_and_squares(values: Colour) -> tuple[Real, Real]:
    red, green, blue = values
    return red + green + blue, red * red + green * green + blue * blue


@portable
def error_features(high: Colour, low: Colour, typical: f32) -> tuple[Real, ...]:
    """Return seven features of a block's prediction errors, `high` in the brighter frame and `low` in the darker.

    The first four are the mean and the norm over the channels, of `high` and then of `low`. The fifth is the greatest
    error that both frames show in one channel. The last two are the standard deviation over the channels of the two
    errors' average, and its root mean square relative to the pair's `typical` error.
    """
    (high_sum, high_squares), (low_sum, low_squares) = _sum_and_squares(high), _sum_and_squares(low)
    both, squares = _sum_and_squares((high[0] + low[0], high[1] + low[1], high[2] + low[2]))
    mean, squares = both * f32(1 / 6), squares * f32(1 / 12)
    # Take the lesser of each channel's two errors. An error that only one of the frames shows may be the other's noise,
    # magnified by the curve.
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
    """Return a window's five `sums` with one pixel's lumas added: each luma, each one's square, and their product.

    Pass the lumas relative to those of one pixel of the window, since float32 would otherwise lose a faint contrast on
    a bright surface.
    """
    return sums[0] + dark, sums[1] + bright, sums[2] + dark * dark, sums[3] + bright * bright, sums[4] + dark * bright


@portable
def contrast_features(sums: tuple[Real, ...], typical: f32) -> tuple[Real, ...]:
    """Return five features from the `sums` of `add_to_window` over 4 x 4 pixels.

    They are the standard deviation of each frame's luma, the correlation of the two, the standard deviation of their
    difference relative to the pair's `typical` error, and that error itself.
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
        # Adding zero times a vector gives this scalar the same type as the other features.
        _squashed(typical, _VISIBLE / f32(4)) + f32(0) * covariance,
    )
