"""Applies the tone curve to an edge-aware base layer, so that the detail on each surface keeps its contrast.

The scene is converted to tones (see `tone_curve`), and smoothed by the domain transform into a base layer. Then

    picture = display(base) + clarity * (tone - base)

The split into base and detail follows Durand and Dorsey (2002), "Fast Bilateral Filtering for the Display of
High-Dynamic-Range Images".
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.filters.blur import blur
from ...imaging.filters.domain_transform import CHANNELS, smooth
from ...imaging.pixel import clamp, f32, lerp
from ...imaging.pointwise import PerPixel
from ...runtime.jit import portable
from ...runtime.memory import empty
from .tone_curve import DISPLAY, GAIN, TONE, ToneCurve

_SIGMA = 0.15  # The spatial deviation of the base layer's filter, as a share of the longer side.
_EDGE_STEP = 0.5  # The step in tone that separates two places by one spatial deviation.
# The step in tone that halves a place's weight. Edges must count for little, because the recursive filter starts afresh
# from each.
_HALF_WEIGHT_STEP = f32(0.1)
_CLARITY = 0.085  # The extra gain of detail at strength 1. It grows with the square of the strength.
# These index the controls: the factor from the frames' sum to their mean, the gain of detail, and the headroom that is
# left for colour.
_SCALE, _DETAIL, _ROOM = range(3)


@portable
def _read(tables: Array, row: int, share: f32) -> f32:
    """Return one `row` of the curve's tables, interpolated linearly at a `share` from 0 to 1 of its length."""
    place = clamp(share, f32(0), f32(1)) * f32(tables.shape[1] - 1)
    knot = min(np.uint32(np.int32(place)), np.uint32(tables.shape[1] - 2))
    return lerp(tables[row, knot], tables[row, knot + np.uint32(1)], place - f32(knot))


@PerPixel
def _to_tones(y: int, x: int, scene: Array, tables: Array, controls: Array, tones: Array, gains: Array) -> None:
    """Store a place's tone and the gain of its detail, both looked up by the mean of the frames."""
    scale, clarity = controls[_SCALE], controls[_DETAIL]
    tones[0, y, x] = _read(tables, TONE, scene[0, y, x] * scale)
    gains[0, y, x] = clarity * _read(tables, GAIN, scene[0, y, x] * scale)


@PerPixel
def _load_surfaces(y: int, x: int, tones: Array, peaks: Array, sums: Array, edges: Array) -> None:
    """Store the filter's input: the weighted tone, the weighted colour peak and the weight, and the `edges`."""
    tone = tones[0, y, x]
    across = clamp(abs(tone - tones[0, y, max(x - 1, 0)]), f32(0), f32(1))
    down = clamp(abs(tone - tones[0, max(y - 1, 0), x]), f32(0), f32(1))
    edges[0, y, x], edges[1, y, x] = np.int32(f32(255) * across + f32(0.5)), np.int32(f32(255) * down + f32(0.5))
    weight = (
        _HALF_WEIGHT_STEP
        * _HALF_WEIGHT_STEP
        / (_HALF_WEIGHT_STEP * _HALF_WEIGHT_STEP + (across + down) * (across + down))
    )
    # The offset of 1 keeps the filter's tails clear of denormal numbers.
    sums[y, x, 0], sums[y, x, 1] = weight * (tone + f32(1)), weight * (peaks[0, y, x] + f32(1))
    sums[y, x, 2] = sums[y, x, 3] = weight


@PerPixel
def _map_base(y: int, x: int, sums: Array, tables: Array, controls: Array, tones: Array) -> None:
    """Replace a place's tone with its level in the picture: the mapped base layer, plus the detail.

    A coloured surface is kept lower, so that its colour fits in the gamut. Detail is compressed just enough for the
    scene's white and black to reach the display's.
    """
    surface, peak = sums[y, x, 0] / sums[y, x, 2] - f32(1), sums[y, x, 1] / sums[y, x, 2] - f32(1)
    white, headroom, clarity = tables[TONE, tables.shape[1] - 1], controls[_ROOM], controls[_DETAIL]
    base = _read(tables, DISPLAY, surface / white)
    base /= f32(1) + headroom * peak * base * base
    detail = clarity * (tones[0, y, x] - surface)
    room, most = (f32(1) - base, white - surface) if detail > f32(0) else (base, surface)
    squeeze = clamp(f32(1) / (abs(room) + f32(1e-6)) - f32(1) / (clarity * abs(most) + f32(1e-6)), f32(0), f32(1e6))
    tones[0, y, x] = base + detail / (f32(1) + abs(detail) * squeeze)


def controls_of(curve: ToneCurve, chroma_gain: float = 1) -> Array:
    """Return the numbers that `map_tones` needs besides the curve's tables. Colours will grow by `chroma_gain`."""
    return np.array([1 / curve.frames, 1 + _CLARITY * curve.strength**2, chroma_gain * curve.spread], f32)


def map_tones(scene: Array, peaks: Array, tables: Array, controls: Array) -> tuple[Array, Array]:
    """Return the tone-mapped picture and the gain that its detail received, both as (1, h, w).

    `scene` is the sum of the frames' luma, and `peaks` is how far the mixed colour's greatest channel lies above its
    luma. `tables` are the `ToneCurve`'s, and `controls` come from `controls_of`.
    """
    shape = scene.shape[1:]
    tones, gains, sigma = empty(scene), empty(scene), _SIGMA * max(shape)
    sums, edges = empty(scene, (*shape, CHANNELS)), empty(scene, (2, *shape), np.uint8)
    _to_tones(shape, scene, tables, controls, tones, gains, cost=2)
    _load_surfaces(shape, tones, peaks, sums, edges, cost=3)
    smooth(sums, edges, sigma, sigma / (255 * _EDGE_STEP), iterations=2)
    _map_base(shape, sums, tables, controls, tones, cost=5)
    return tones, blur(gains, 1 / 3)
