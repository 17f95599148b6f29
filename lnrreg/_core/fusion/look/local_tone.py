"""The tone curve moves each surface as a whole, and the detail on it keeps its contrast (Durand and Dorsey, 2002).

In: the (1, h, w) sum of the frames' luma, how far their colour peaks above it, and the `ToneCurve`.
Out: the (1, h, w) picture, and the gain that its detail got.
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

_REACH = 0.15  # of a surface, in longer sides
_WALL = 0.5  # the step in tone that parts two places by a whole reach
_EDGE = f32(0.1)  # the step that halves a place's say: the recursive filter starts afresh from each edge
_CLARITY = 0.085  # more detail at strength 1; it grows with the square
_SCALE, _DETAIL, _ROOM = range(3)  # the controls: from the sum to the mean, the gain of detail, and the headroom


@portable
def _read(tables: Array, row: int, share: f32) -> f32:
    place = clamp(share, f32(0), f32(1)) * f32(tables.shape[1] - 1)
    knot = min(np.uint32(np.int32(place)), np.uint32(tables.shape[1] - 2))
    return lerp(tables[row, knot], tables[row, knot + np.uint32(1)], place - f32(knot))


@PerPixel
def _to_tones(y: int, x: int, scene: Array, tables: Array, controls: Array, tones: Array, gains: Array) -> None:
    scale, clarity = controls[_SCALE], controls[_DETAIL]
    tones[0, y, x] = _read(tables, TONE, scene[0, y, x] * scale)
    gains[0, y, x] = clarity * _read(tables, GAIN, scene[0, y, x] * scale)


@PerPixel
def _load_surfaces(y: int, x: int, tones: Array, peaks: Array, sums: Array, edges: Array) -> None:
    tone = tones[0, y, x]
    across = clamp(abs(tone - tones[0, y, max(x - 1, 0)]), f32(0), f32(1))
    down = clamp(abs(tone - tones[0, max(y - 1, 0), x]), f32(0), f32(1))
    edges[0, y, x], edges[1, y, x] = np.int32(f32(255) * across + f32(0.5)), np.int32(f32(255) * down + f32(0.5))
    weight = _EDGE * _EDGE / (_EDGE * _EDGE + (across + down) * (across + down))
    # The offset of 1 keeps the filter's tails clear of denormal numbers.
    sums[y, x, 0], sums[y, x, 1] = weight * (tone + f32(1)), weight * (peaks[0, y, x] + f32(1))
    sums[y, x, 2] = sums[y, x, 3] = weight


@PerPixel
def _map(y: int, x: int, sums: Array, tables: Array, controls: Array, tones: Array) -> None:
    """`tones` leave as the picture.

    A coloured surface stays lower, so that its colour fits. Detail is squeezed just enough for the scene's white
    and black to reach the display's.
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
    shape = scene.shape[1:]
    tones, gains, reach = empty(scene), empty(scene), _REACH * max(shape)
    sums, edges = empty(scene, (*shape, CHANNELS)), empty(scene, (2, *shape), np.uint8)
    _to_tones(shape, scene, tables, controls, tones, gains, cost=2)
    _load_surfaces(shape, tones, peaks, sums, edges, cost=3)
    smooth(sums, edges, reach, reach / (255 * _WALL), iterations=2)
    _map(shape, sums, tables, controls, tones, cost=5)
    return tones, blur(gains, 1 / 3)
