"""One rising curve from the scene to the display.

The mean of the frames orders the scene by its light. A *tone* is that mean, stretched at each level to the contrast of
the frame that shows the level best. Tones run past 1, so the curve must give some contrast up, and does so where few
pixels lie: slopes in proportion to the cube root of their number lose the least (Mai et al., 2011).

In: (frames, n) samples of each frame's luma, in order. Out: a `ToneCurve`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...frames import Array
from .clipping import VEIL

TONE, GAIN, DISPLAY = range(3)
KNOTS = np.linspace(0, 1, 65)
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9
# Densities, beside 1 for an even histogram. Lights are few, but need room above their glow to shine.
_LEAST_DENSITY, _LIGHTS_DENSITY, _LIGHTS_POWER = 0.03, 6.5, 6
_FLARE = 0.04  # the tone under which the eye stops judging contrast by ratios
_SHADOWS = 0.5, 1.5  # the power by which a darker pixel counts for more: at strength 0, and per unit of it
_STEEPEST = 0.08  # over the best frame's slope at strength 1; it grows with the square
_MOST_BRIGHTENING = 3  # contrast grows nearly as a place is brightened; past that, only noise would
_STRAY, _LEVELLING = 0.002, 2.0  # the share of pixels that may lie beyond the scene's range; how firmly it is used
_FULL_SPREAD = 0.3  # the tones past 1 that two frames about a stop apart have


class ToneCurve(NamedTuple):
    # (3, knots) float32. By the frames' mean: the tone, and the gain in it. By the share of white's tone: the display.
    tables: Array
    frames: int
    spread: float  # 0 for copies of one frame, which are to stay as they are; 1 for a bracket
    strength: float


def _slopes(importance: Array, steps: Array, steepest: float) -> Array:
    """In proportion to `importance` up to `steepest`, such that the `steps` just fill the display."""
    scales = np.concatenate([[0], np.sort(steepest / importance)])
    filled = np.minimum(scales[:, None] * importance, steepest) @ steps
    return np.minimum(np.interp(1, filled, scales) * importance, steepest)


def _smoothed(values: Array) -> Array:
    return np.convolve(np.concatenate([values[[0, 0]], values, values[[-1, -1]]]), _SMOOTHING, "valid")


def _lift(levels: Array, strength: float) -> Array:
    """More contrast for what falls between two frames: blown out in one, and dim in the other."""
    weights = np.diff(levels) ** 4 + 1e-12
    shown = (weights * levels[:, 1:]).sum(axis=0) / weights.sum(axis=0)
    brightening = ((KNOTS[1:] + VEIL) / (shown + VEIL) - 1).clip(0, _MOST_BRIGHTENING)
    return _smoothed(np.sqrt(1 + strength * brightening**2))


def fit_tone_curve(ranked: Array, strength: float) -> ToneCurve:
    scene = ranked.mean(axis=0)
    ends = np.concatenate([[-1e-6], scene, [1 + 1e-6]])
    levels = np.array([np.interp(KNOTS, ends, np.concatenate([[0], frame, [1]])) for frame in ranked])
    steps = np.maximum(np.diff(levels).max(axis=0), KNOTS[1])
    spread = min(float(steps.sum() - 1) / _FULL_SPREAD, 1)
    strength *= spread
    gains = _lift(levels, strength)
    steps *= gains
    tones = np.concatenate([[0], steps.cumsum()])
    counts = np.diff(np.concatenate([[0], np.searchsorted(scene, KNOTS[1:-1]), [len(scene)]]))
    darkest, brightest = scene[[int(_STRAY * len(scene)), int((1 - _STRAY) * len(scene))]]
    lights = _LIGHTS_DENSITY * (tones[1:] / tones[-1]) ** _LIGHTS_POWER
    density = _smoothed(counts) / (len(scene) * steps) + _LEAST_DENSITY + lights
    importance = np.cbrt(density / (tones[1:] + _FLARE) ** (_SHADOWS[0] + _SHADOWS[1] * strength))
    # Tones that the scene lacks give way to those that it has.
    beyond = np.maximum(darkest - KNOTS[1:], KNOTS[:-1] - brightest).clip(0) / _FLARE
    importance /= 1 + _LEVELLING * strength * np.minimum(beyond, 1)
    display = np.concatenate([[0], (steps * _slopes(importance, steps, 1 + _STEEPEST * strength**2)).cumsum()])
    tables = tones, np.concatenate([gains[:1], gains]), np.interp(KNOTS * tones[-1], tones, display / display[-1])
    return ToneCurve(np.array(tables, np.float32), len(ranked), spread, strength)
