"""Restores a pixel's colours in two exposures from each other, where a clipped or crushed channel shifts its hue.

A clipped channel is only a lower bound. It is extrapolated from the darker frame, along the tangent of the curve
between the two exposures:

    bright = slope * dark + offset

A camera's toe crushes the darker frame's weakest channel, which shifts its hue. The shift is measured where the
brighter frame still holds the hue, and is taken out where it no longer does. Hue is expressed as the *hue odds* of a
colour's sorted channels, (middle - least) / (greatest - middle), and the shift is a factor on them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...deghosting.curves import CLIPPED
from ...deghosting.transfer import SHOULDER, clipping
from ...frames import Array
from ...imaging.histogram_matching import LevelPairs, pair_by_rank
from ...imaging.pixel import Real, clamp, f32, ramp
from ...runtime.jit import portable

Colour = tuple[Real, Real, Real]

NOISE_FLOOR = f32(0.08)  # The level under which brightening would bring out noise rather than colour or detail.


class ToneRelation(NamedTuple):
    """The relation between two exposures just before the brighter one clips."""

    slope: f32  # The slope of the brighter frame's levels against the darker one's.
    hue_odds: f32  # The factor by which a crushed colour's hue odds in the darker frame are to be raised.


@portable
def greatest(a: Real, b: Real, c: Real) -> Real:
    """Return the maximum of three levels, or of three vectors of levels."""
    return clamp(a, clamp(b, c, f32(np.inf)), f32(np.inf))


@portable
def least(a: Real, b: Real, c: Real) -> Real:
    """Return the minimum of three levels, or of three vectors of levels."""
    return clamp(a, f32(-np.inf), clamp(b, f32(-np.inf), c))


@portable
def clipped(level: Real) -> Real:
    """Return how surely a level is only a lower bound, from 0 to 1."""
    return clipping(level, f32(CLIPPED - 2 * SHOULDER), f32(0.5 / SHOULDER))


@portable
def _with_hue_shifted(dark: Colour, odds: Real) -> Colour:
    """Return the `dark` colour with its hue odds multiplied by `odds`, as far as its least channel is crushed.

    Only the middle channel moves.
    """
    low, high = least(dark[0], dark[1], dark[2]), greatest(dark[0], dark[1], dark[2])
    more, span = (odds - f32(1)) * ramp(low, f32(2) * NOISE_FLOOR, f32(0)), high - low + f32(1e-6)
    red, green, blue, gain = dark[0] - low, dark[1] - low, dark[2] - low, (more + f32(1)) * span
    return (
        low + gain * red / (span + more * red),
        low + gain * green / (span + more * green),
        low + gain * blue / (span + more * blue),
    )


@portable
def _continued(bright: Colour, dark: Colour, slope: f32) -> Colour:
    """Return the `bright` colour with its clipped channels extrapolated, and scaled back to its greatest level.

    Every channel bounds the tangent's offset from below, so the highest bound is taken, and no channel falls. A `dark`
    colour near black is mostly noise and rounding, and is not followed.
    """
    red, green, blue = bright[0] - slope * dark[0], bright[1] - slope * dark[1], bright[2] - slope * dark[2]
    offset, reliability = (
        greatest(red, green, blue),
        ramp(greatest(dark[0], dark[1], dark[2]), NOISE_FLOOR / f32(2), f32(4) * NOISE_FLOOR),
    )
    red, green = (
        bright[0] + reliability * clipped(bright[0]) * (offset - red),
        bright[1] + reliability * clipped(bright[1]) * (offset - green),
    )
    blue = bright[2] + reliability * clipped(bright[2]) * (offset - blue)
    scale = greatest(bright[0], bright[1], bright[2]) / (greatest(red, green, blue) + f32(1e-9))
    return scale * red, scale * green, scale * blue


@portable
def restored(bright: Colour, dark: Colour, relation: ToneRelation) -> tuple[Colour, Colour]:
    """Return a pixel's restored colours, the brighter first. They change only as far as the brighter one clips."""
    dark = _with_hue_shifted(
        dark, f32(1) + (relation.hue_odds - f32(1)) * clipped(greatest(bright[0], bright[1], bright[2]))
    )
    return _continued(bright, dark, relation.slope), dark


def _slope_before_clipping(pairs: LevelPairs) -> float:
    """Return the slope of the brighter frame's levels against the darker one's, just under clipping.

    The brighter frame is the source of the `pairs`. The slope is at least 1, and is bounded above, since it magnifies
    the darker frame's noise.
    """
    levels = np.clip([CLIPPED - 3 * SHOULDER, CLIPPED - SHOULDER / 2], pairs.source[0], pairs.source[-1])
    darks = pairs.to_target(levels)
    # Where few samples reach those levels, the slope is the ratio of the nearest ones, as it is for a power curve.
    prior = NOISE_FLOOR / 8
    rise, run = np.ptp(levels) + prior, np.ptp(darks) + prior * (darks[0] + prior) / (levels[0] + prior)
    return max(1 / np.hypot(run / rise, 2 * NOISE_FLOOR), 1)


def _hue_odds_ratio(bright: Array, dark: Array) -> float:
    """Return the ratio of the brighter frame's hue odds to the darker one's, from their (3, n) samples.

    It is pooled over the samples in which the darker frame has a crushed channel and the brighter one does not clip.
    """
    peaks = bright.max(axis=0)
    held = (peaks > 0.5) & (peaks < CLIPPED) & (dark.min(axis=0) < NOISE_FLOOR)
    # Sum the steps from the least channel to the middle one, and from the middle one to the greatest.
    order = np.argsort(bright[:, held], axis=0)
    bright_steps, dark_steps = (
        np.diff(np.take_along_axis(one[:, held], order, 0), axis=0).clip(0).sum(axis=1) for one in (bright, dark)
    )
    # Add half an 8-bit level for every sample to each sum. This prior of no shift keeps a few samples from deciding.
    bright_steps, dark_steps = (
        steps + len(peaks) / 510
        for steps in (bright_steps, dark_steps * bright_steps.sum() / (dark_steps.sum() + 1e-6))
    )
    return float(bright_steps[0] / bright_steps[1] * dark_steps[1] / dark_steps[0])


def fit_tone_relation(bright: Array, dark: Array) -> ToneRelation:
    """Return the `ToneRelation` of two frames, from their (3, n) samples at the same places.

    The root of the ratio of hue odds is taken, because the shift is measured deep in the toe but applied above that,
    where it is about half as large.
    """
    slope = _slope_before_clipping(pair_by_rank(bright.max(axis=0), dark.max(axis=0)))
    return ToneRelation(f32(slope), f32(np.sqrt(_hue_odds_ratio(bright, dark))))
