"""Fits one level of the picture between a floor and a ceiling, by an offset that is smooth except at edges.

A blend of every frame's best contrast overshoots the display's range. Clipping loses the detail, and
so does any curve. An offset keeps it, and leaves no halo if it stops where the surface does.

In: (3, h, w) planes, and the frames' (2, h, w) extremes there. Out: the planes, moved; a (1, h, w) gain.
"""

from __future__ import annotations

import math

import numpy as np

from ..frames import Array
from ..imaging.blur import blur
from ..imaging.domain_transform import CHANNELS, smooth
from ..imaging.pixel import clamp, f32, luminance
from ..imaging.pointwise import PerPixel, zeros
from ..imaging.tone import sample
from ..runtime.jit import portable
from ..runtime.memory import empty

# The floor is the long exposure, a little brighter in its shadows, and levelling off at about 0.3.
_LIFT, _LIFTED = f32(1.3), f32(0.22)
_BLACK = 0.12  # a long exposure whose darkest place is brighter than this has no shadows to light
# The ceiling is lower where a frame has headroom, so that a sky keeps its colour and a lamp stays white.
_WHITE, _HEADROOM = f32(0.96), f32(0.1)
_REACHES = (0.15, 0.045)  # of the two passes, in longer sides
_WALL = 0.4  # the contrast that parts two places by a whole reach
_EDGE = f32(0.1)  # the contrast that halves a place's vote: the recursive filter starts afresh from each edge
_CONTENT = f32(0.035)  # the vote of a place that is within range, beside one that is out by this much
_DETAIL = f32(0.15**2)  # the variance under which the finer bands keep their contrast


@PerPixel
def _note_extremes(y: int, x: int, planes: Array, extremes: Array) -> None:
    red, green, blue = planes[0, y, x], planes[1, y, x], planes[2, y, x]
    extremes[0, y, x] = clamp(luminance(red, green, blue), extremes[0, y, x], f32(1))
    extremes[1, y, x] = clamp(f32(1) - clamp(red, clamp(green, blue, f32(1)), f32(1)), extremes[1, y, x], f32(1))


def note_extremes(planes: Array, extremes: Array | None) -> Array:
    """Over the frames so far: the greatest luminance, and the greatest headroom under white."""
    extremes = zeros(planes, (2, *planes.shape[1:])) if extremes is None else extremes
    _note_extremes(planes.shape, planes, extremes)
    return extremes


@portable
def _grey(planes: Array, y: int, x: int) -> f32:
    return luminance(planes[0, y, x], planes[1, y, x], planes[2, y, x])


@PerPixel
def _find_edges(y: int, x: int, planes: Array, extremes: Array, before: Array, edges: Array) -> None:
    grey, headroom, left, above = _grey(planes, y, x), extremes[1, y, x], max(x - 1, 0), max(y - 1, 0)
    across = abs(grey - _grey(planes, y, left)) + abs(headroom - extremes[1, y, left])
    down = abs(grey - _grey(planes, above, x)) + abs(headroom - extremes[1, above, x])
    before[0, y, x] = grey
    edges[0, y, x], edges[1, y, x] = np.int32(f32(255) * min(across, f32(1))), np.int32(f32(255) * min(down, f32(1)))


@PerPixel
def _load_excursions(y: int, x: int, planes: Array, extremes: Array, edges: Array, black: f32, sums: Array) -> None:
    lit = max(extremes[0, y, x] - black, f32(0))
    floor = _LIFT * lit / f32(math.sqrt(f32(1) + lit * lit / (_LIFTED * _LIFTED)))
    over = max(planes[0, y, x], max(planes[1, y, x], planes[2, y, x])) - _WHITE + _HEADROOM * extremes[1, y, x]
    needed = max(floor - _grey(planes, y, x), f32(0)) - max(over, f32(0))
    edge = (f32(edges[0, y, x]) + f32(edges[1, y, x])) / (f32(255) * _EDGE)
    weight = (abs(needed) + _CONTENT) / (f32(1) + edge * edge)
    sums[y, x, 0], sums[y, x, 1], sums[y, x, 2], sums[y, x, 3] = weight * needed + f32(1e-12), weight, f32(0), f32(0)


@PerPixel
def _shift(y: int, x: int, sums: Array, planes: Array) -> None:
    """What is lifted gains colour too, or it would turn milky."""
    grey, offset = _grey(planes, y, x), sums[y, x, 0] / sums[y, x, 1]
    gain = clamp(f32(0.5) * offset / (max(grey, f32(0)) + f32(0.1)), f32(0), f32(1))
    for channel in range(3):
        planes[channel, y, x] += offset + gain * (planes[channel, y, x] - grey)


@PerPixel
def _load_moments(y: int, x: int, before: Array, planes: Array, moments: Array) -> None:
    old, new = before[0, y, x], _grey(planes, y, x)
    moments[0, y, x], moments[1, y, x], moments[2, y, x], moments[3, y, x] = old, new, old * old, old * new


@PerPixel
def _regress(y: int, x: int, moments: Array, gain: Array) -> None:
    variance = moments[2, y, x] - moments[0, y, x] * moments[0, y, x]
    covariance = moments[3, y, x] - moments[0, y, x] * moments[1, y, x]
    gain[0, y, x] = clamp((covariance + _DETAIL) / (variance + _DETAIL), f32(0.2), f32(1))


def fit_into_range(planes: Array, extremes: Array) -> Array:
    """Returns the gain for finer bands: an edge that the offset has lowered must be as low in them, or it rings."""
    shape, darkest = planes.shape[1:], np.quantile(sample(extremes[:1]), 0.005)
    black = f32(np.clip(2 * (darkest - _BLACK), 0, darkest))
    before, edges = empty(planes, (1, *shape)), empty(planes, (2, *shape), np.uint8)
    sums, moments, gain = empty(planes, (*shape, CHANNELS)), empty(planes, (4, *shape)), empty(before)
    _find_edges(shape, planes, extremes, before, edges, cost=3)
    for reach in _REACHES:
        _load_excursions(shape, planes, extremes, edges, black, sums, cost=3)
        smooth(sums, edges, reach * max(shape), reach * max(shape) / (255 * _WALL), iterations=2)
        _shift(shape, sums, planes, cost=2)
    _load_moments(shape, before, planes, moments)
    _regress(shape, blur(moments, 1 / 3), gain)
    return blur(gain)
