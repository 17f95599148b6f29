"""Fits one rising curve from the scene to the display.

The mean of the frames orders the scene by its light. A *tone* is that mean, stretched at each level to the contrast of
the frame that shows the level best. Tones run past 1, so the curve must give up some contrast, and does so where few
pixels lie: its slope is proportional to the cube root of their density, up to a limit.

That slope loses the least, as shown by Mai et al. (2011), "Optimizing a Tone Curve for Backward-Compatible High Dynamic
Range Image and Video Compression". Here the density is also weighted to favour shadows and to leave room for lights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...frames import Array
from .clipping import NOISE_FLOOR

TONE, GAIN, DISPLAY = range(3)  # These index the rows of `ToneCurve.tables`.
KNOTS = np.linspace(0, 1, 65)  # The positions at which the tables are sampled.
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9  # The filter that smooths a table over neighbouring knots.
# These add to the density of pixels, which is 1 for an even histogram: a floor, and a term for lights that grows with
# this power of the tone. Lights are few, but need room above their glow to shine.
_LEAST_DENSITY, _LIGHTS_DENSITY, _LIGHTS_POWER = 0.03, 6.5, 6
_FLARE = 0.04  # The tone under which the eye stops seeing contrast as a ratio.
# The power by which a darker pixel counts for more: its value at strength 0, and its rise per unit of strength.
_SHADOWS = 0.5, 1.5
# The share by which the curve may be steeper than the best frame at strength 1. It grows with the square of the
# strength.
_STEEPEST = 0.08
# The most brightening that earns more contrast. Contrast grows nearly in step as a place is brightened, but past this
# only noise would.
_MOST_BRIGHTENING = 3
# The share of the pixels that may lie beyond each end of the scene's range, and how firmly the tones outside that range
# are compressed.
_OUTLIERS, _LEVELLING = 0.002, 2.0
_FULL_SPREAD = 0.3  # The amount by which tones run past 1 for two frames about a stop apart.


class ToneCurve(NamedTuple):
    """A tone curve, with the facts about the bracket that later steps need."""

    # The (3, knots) float32 tables. `TONE` and the `GAIN` of contrast that it includes are read by the mean of the
    # frames. `DISPLAY` is read by a tone's share of white's tone.
    tables: Array
    frames: int  # The number of frames.
    spread: float  # This is 0 for copies of one frame, which are to stay as they are, and 1 for a bracket.
    strength: float  # `Params.strength` times the spread.


def _slopes(importance: Array, steps: Array, steepest: float) -> Array:
    """Return slopes in proportion to `importance`, capped at `steepest`, with which the `steps` fill the display."""
    scales = np.concatenate([[0], np.sort(steepest / importance)])
    filled = np.minimum(scales[:, None] * importance, steepest) @ steps
    return np.minimum(np.interp(1, filled, scales) * importance, steepest)


def _smoothed(values: Array) -> Array:
    return np.convolve(np.concatenate([values[[0, 0]], values, values[[-1, -1]]]), _SMOOTHING, "valid")


def _contrast_gains(levels: Array, strength: float) -> Array:
    """Return the extra gain of contrast between each two knots, from each frame's `levels` at the knots.

    It is for what falls between two frames, blown out in one and dim in the other. It grows with how much the frames
    that show a step best must be brightened.
    """
    weights = np.diff(levels) ** 4 + 1e-12
    shown = (weights * levels[:, 1:]).sum(axis=0) / weights.sum(axis=0)
    brightening = ((KNOTS[1:] + NOISE_FLOOR) / (shown + NOISE_FLOOR) - 1).clip(0, _MOST_BRIGHTENING)
    return _smoothed(np.sqrt(1 + strength * brightening**2))


def fit_tone_curve(ranked: Array, strength: float) -> ToneCurve:
    """Return the curve for the (frames, n) samples of luma in `ranked`, each row of which is sorted."""
    scene = ranked.mean(axis=0)
    # Find each frame's level at each knot of the scene. A step in tone is the largest of the frames' steps there.
    ends = np.concatenate([[-1e-6], scene, [1 + 1e-6]])
    levels = np.array([np.interp(KNOTS, ends, np.concatenate([[0], frame, [1]])) for frame in ranked])
    steps = np.maximum(np.diff(levels).max(axis=0), KNOTS[1])
    spread = min(float(steps.sum() - 1) / _FULL_SPREAD, 1)
    strength *= spread
    gains = _contrast_gains(levels, strength)
    steps *= gains
    tones = np.concatenate([[0], steps.cumsum()])
    # Rate each step by the density of the pixels in it.
    counts = np.diff(np.concatenate([[0], np.searchsorted(scene, KNOTS[1:-1]), [len(scene)]]))
    darkest, brightest = scene[[int(_OUTLIERS * len(scene)), int((1 - _OUTLIERS) * len(scene))]]
    lights = _LIGHTS_DENSITY * (tones[1:] / tones[-1]) ** _LIGHTS_POWER
    density = _smoothed(counts) / (len(scene) * steps) + _LEAST_DENSITY + lights
    importance = np.cbrt(density / (tones[1:] + _FLARE) ** (_SHADOWS[0] + _SHADOWS[1] * strength))
    # Lower the importance of tones outside the scene's range, so that they give way to those inside it.
    beyond = np.maximum(darkest - KNOTS[1:], KNOTS[:-1] - brightest).clip(0) / _FLARE
    importance /= 1 + _LEVELLING * strength * np.minimum(beyond, 1)
    display = np.concatenate([[0], (steps * _slopes(importance, steps, 1 + _STEEPEST * strength**2)).cumsum()])
    tables = tones, np.concatenate([gains[:1], gains]), np.interp(KNOTS * tones[-1], tones, display / display[-1])
    return ToneCurve(np.array(tables, np.float32), len(ranked), spread, strength)
