"""Merges aligned frames into linear radiance, as for the paper's Figure 5 (section 3.1).

In: aligned (H, W, 3) frames, their stops and the response curve. Out: (H, W, 3) float32 light.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from ..deghosting.curves import CLIPPED
from ..frames import Array, read_only
from ..imaging.pixel import clamp, f32, ramp
from ..imaging.pointwise import PerPixel
from ..runtime.jit import portable
from ..runtime.memory import empty

# From this level up a frame fades out: ever more of a pixel's neighbours have clipped, and the curve is less sure.
_FADE_FROM = 0.5
_OVERFLOW = f32(0.8), f32(1.2)  # times white: where a darker frame says that a brighter one clips, within its error
_AT_ONCE = 3  # frames: each pass over the float result costs as much as a frame's own work


@portable
def _code(rows: Array, y: int, index: int) -> np.uint32:
    value = rows[y, np.uintp(index)]
    return np.uint32(f32(value) * f32(65535) + f32(0.5)) if rows.itemsize == 4 else np.uint32(value)


@portable
def _fits(light: f32, white: f32) -> f32:
    return f32(1) - ramp(light, _OVERFLOW[0] * white, _OVERFLOW[1] * white)


@PerPixel
def _add_frames(
    y: int,
    x: int,
    frames: tuple[Array, ...],
    exposures: tuple[f32, ...],
    shortest: tuple[f32, ...],
    least: tuple[f32, ...],
    curve: Array,
    fades: Array,
    first: bool,
    weights: Array,
    mean: Array,
) -> None:
    """Shot noise falls with exposure, so that is a frame's weight too; it cancels the division by it.

    Chroma subsampling leaves a small clipped light well under white, so darker frames also say what clips.
    `shortest` is the least exposure before each frame.
    """
    red = green = blue = total = f32(0)
    if not first:
        total = weights[y, x]
        red, green, blue = total * mean[y, x, 0], total * mean[y, x, 1], total * mean[y, x, 2]
    white = curve[curve.size - 1]
    for number in range(_AT_ONCE):
        if exposures[number] > f32(0):
            rows, exposure = frames[number], exposures[number]
            codes = _code(rows, y, 3 * x), _code(rows, y, 3 * x + 1), _code(rows, y, 3 * x + 2)
            # One weight for all channels, or hues would shift where one of them clips.
            peak = max(codes[0], codes[1], codes[2])
            fade, kept = fades[peak], f32(1)
            if exposure < shortest[number]:
                kept = _fits(curve[peak] * shortest[number], white * exposure)
            elif total > f32(0):
                fade *= _fits(max(red, green, blue) * exposure, white * total)
            fade = clamp(fade, least[number], f32(1))
            red, green, blue = (
                kept * red + fade * curve[codes[0]],
                kept * green + fade * curve[codes[1]],
                kept * blue + fade * curve[codes[2]],
            )
            total = kept * total + fade * exposure
    if weights.size:
        weights[y, x] = total
    scale = f32(1) / total if total > f32(0) else f32(0)
    mean[y, x, 0], mean[y, x, 1], mean[y, x, 2] = red * scale, green * scale, blue * scale


def merge_aligned(frames: Iterable[tuple[Array, float]], curve: Array, darkest: float, count: int) -> Array:
    """The weighted mean of `count` (RGB frame, stops) pairs. The frame at `darkest` counts even where it clips."""
    pending = iter(frames)
    earlier: list[f32] = []
    for start in range(0, count, _AT_ONCE):
        images, stops = zip(*itertools.islice(pending, _AT_ONCE), strict=True)
        frame, spare = images[0], _AT_ONCE - len(images)
        if start == 0:
            mean, weights = empty(frame), empty(frame, frame.shape[:2] if count > _AT_ONCE else (0, 0))
            light = curve[:: 257 if frame.dtype.itemsize == 1 else 1]
            fades = np.interp(np.linspace(0, 1, len(light)), (_FADE_FROM, CLIPPED), (1, 0)) ** 2
            tables = [table.astype(f32) for table in (light, fades)]
        rows = tuple(read_only(image.reshape(len(image), -1)) for image in images + images[:1] * spare)
        exposures = tuple(f32(2.0**stop) for stop in stops + (-np.inf,) * spare)
        least = tuple(f32(0.01 * (stop == darkest)) for stop in stops + (np.inf,) * spare)
        earlier += exposures
        shortest = tuple(min(earlier[: start + number], default=f32(0)) for number in range(_AT_ONCE))
        _add_frames(frame.shape[:2], rows, exposures, shortest, least, *tables, start == 0, weights, mean, cost=8)
        del images, frame, rows
    return mean
