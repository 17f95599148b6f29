"""Restores each of two exposures' colours from the other, so that neither a clipped nor a crushed channel turns a hue.

A clipped channel is only a lower bound. It is continued from the darker view, along the tangent of the curve between
the two exposures. A camera's toe crushes the darker view's weakest channel, which shifts its hue. That is measured
where the brighter view still holds the hue, and is taken out where it no longer does.

In: two colours of one pixel, and the `Handover` of their frames. Out: the two colours, restored.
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

VEIL = f32(0.08)  # the level under which brightening would bring out noise rather than colour or detail


class Handover(NamedTuple):
    """How two exposures are related just before the brighter one clips."""

    slope: f32  # of the brighter one's levels over the darker one's
    hue_odds: f32  # the factor by which a crushed colour's hue odds in the darker one are to be raised


@portable
def greatest(a: Real, b: Real, c: Real) -> Real:
    return clamp(a, clamp(b, c, f32(np.inf)), f32(np.inf))


@portable
def least(a: Real, b: Real, c: Real) -> Real:
    return clamp(a, f32(-np.inf), clamp(b, f32(-np.inf), c))


@portable
def clipped(level: Real) -> Real:
    """Return how surely a level is only a lower bound, from 0 to 1."""
    return clipping(level, f32(CLIPPED - 2 * SHOULDER), f32(0.5 / SHOULDER))


@portable
def _with_hue_shifted(dark: Colour, odds: Real) -> Colour:
    """Return a colour whose middle channel has `odds` times its hue odds, as far as its least channel is crushed.

    The hue odds are the middle channel's distance from the least, over its distance from the greatest.
    """
    low, high = least(dark[0], dark[1], dark[2]), greatest(dark[0], dark[1], dark[2])
    more, span = (odds - f32(1)) * ramp(low, f32(2) * VEIL, f32(0)), high - low + f32(1e-6)
    red, green, blue, gain = dark[0] - low, dark[1] - low, dark[2] - low, (more + f32(1)) * span
    return (
        low + gain * red / (span + more * red),
        low + gain * green / (span + more * green),
        low + gain * blue / (span + more * blue),
    )


@portable
def _continued(bright: Colour, dark: Colour, slope: f32) -> Colour:
    """Return the `bright` colour with its clipped channels continued, and scaled back to its greatest level.

    Every channel bounds the tangent's offset from below, so the highest bound is taken, and no channel falls.
    A `dark` colour near black is mostly noise and rounding, and is not followed.
    """
    red, green, blue = bright[0] - slope * dark[0], bright[1] - slope * dark[1], bright[2] - slope * dark[2]
    offset, trust = greatest(red, green, blue), ramp(greatest(dark[0], dark[1], dark[2]), VEIL / f32(2), f32(4) * VEIL)
    red, green = (
        bright[0] + trust * clipped(bright[0]) * (offset - red),
        bright[1] + trust * clipped(bright[1]) * (offset - green),
    )
    blue = bright[2] + trust * clipped(bright[2]) * (offset - blue)
    scale = greatest(bright[0], bright[1], bright[2]) / (greatest(red, green, blue) + f32(1e-9))
    return scale * red, scale * green, scale * blue


@portable
def restored(bright: Colour, dark: Colour, handover: Handover) -> tuple[Colour, Colour]:
    """Return both colours of a pixel. They change only as far as the brighter one clips."""
    dark = _with_hue_shifted(
        dark, f32(1) + (handover.hue_odds - f32(1)) * clipped(greatest(bright[0], bright[1], bright[2]))
    )
    return _continued(bright, dark, handover.slope), dark


def _slope_before_clipping(pairs: LevelPairs) -> float:
    """Return the slope between two frames' sorted levels, over the last of the brighter one's that do not clip."""
    levels = np.clip([CLIPPED - 3 * SHOULDER, CLIPPED - SHOULDER / 2], pairs.source[0], pairs.source[-1])
    darks = pairs.to_target(levels)
    # Where few samples reach those levels, the slope is the ratio of the nearest ones, as it is for a power curve.
    prior = VEIL / 8
    rise, run = np.ptp(levels) + prior, np.ptp(darks) + prior * (darks[0] + prior) / (levels[0] + prior)
    return max(1 / np.hypot(run / rise, 2 * VEIL), 1)  # bounded, since it magnifies the darker frame's noise


def _hue_odds_ratio(bright: Array, dark: Array) -> float:
    """Return the brighter frame's hue odds over the darker one's, pooled where that is crushed and it does not clip."""
    peaks = bright.max(axis=0)
    held = (peaks > 0.5) & (peaks < CLIPPED) & (dark.min(axis=0) < VEIL)
    order = np.argsort(bright[:, held], axis=0)
    ours, theirs = (
        np.diff(np.take_along_axis(one[:, held], order, 0), axis=0).clip(0).sum(axis=1) for one in (bright, dark)
    )
    # A prior of no shift, worth half a level in every sample, keeps a few samples from deciding.
    ours, theirs = (steps + len(peaks) / 510 for steps in (ours, theirs * ours.sum() / (theirs.sum() + 1e-6)))
    return float(ours[0] / ours[1] * theirs[1] / theirs[0])


def fit_handover(bright: Array, dark: Array) -> Handover:
    """Return the `Handover` of two frames, from their (3, n) samples at the same places.

    The hue's shift is measured deep in the toe, and applied above that, where it is about half as large.
    """
    slope = _slope_before_clipping(pair_by_rank(bright.max(axis=0), dark.max(axis=0)))
    return Handover(f32(slope), f32(np.sqrt(_hue_odds_ratio(bright, dark))))
