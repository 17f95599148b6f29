"""Merges aligned frames into linear radiance, as for the paper's Figure 5 (section 3.1).

In: aligned (H, W, 3) frames, their stops and the response curve. Out: (H, W, 3) float32 light.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from ..frames import Array, read_only, white_of
from ..imaging.pixel import clamp, f32
from ..imaging.pointwise import PerPixel
from ..runtime.jit import portable
from ..runtime.memory import device_of, empty, to_device

_FADE_FROM, _FADE_TO = 0.85, 0.98
_AT_ONCE = 3  # frames: each pass over the float result costs as much as a frame's own work


@portable
def _weighted(row: Array, x: int, curve: Array, white: f32, least: f32) -> tuple[f32, f32, f32, f32]:
    """A pixel's light in its frame's own units, times its weight; and that weight."""
    red, green, blue = f32(row[np.uintp(3 * x)]), f32(row[np.uintp(3 * x + 1)]), f32(row[np.uintp(3 * x + 2)])
    # One weight for all channels, or hues would shift where one of them clips.
    brightest = clamp(red, clamp(green, blue, white), white)
    fade = clamp((f32(_FADE_TO) - brightest / white) * f32(1 / (_FADE_TO - _FADE_FROM)), least, f32(1))
    weight, to_code = fade * fade, f32(curve.shape[0] - 1) / white
    return (
        weight * curve[np.uint32(np.int32(red * to_code + f32(0.5)))],
        weight * curve[np.uint32(np.int32(green * to_code + f32(0.5)))],
        weight * curve[np.uint32(np.int32(blue * to_code + f32(0.5)))],
        weight,
    )


@PerPixel
def _add_frames(
    y: int,
    x: int,
    frames: tuple[Array, ...],
    exposures: tuple[f32, ...],
    least: tuple[f32, ...],
    curve: Array,
    white: f32,
    first: bool,
    weights: Array,
    mean: Array,
) -> None:
    """Shot noise falls with exposure, so that is a frame's weight too; it cancels the division by it."""
    red = green = blue = total = f32(0)
    if not first:
        total = weights[y, x]
        red, green, blue = total * mean[y, x, 0], total * mean[y, x, 1], total * mean[y, x, 2]
    for number in range(_AT_ONCE):
        if exposures[number] > f32(0):
            own = _weighted(frames[number][y], x, curve, white, least[number])
            red, green, blue, total = red + own[0], green + own[1], blue + own[2], total + exposures[number] * own[3]
    if weights.size:
        weights[y, x] = total
    scale = f32(1) / total if total > f32(0) else f32(0)
    mean[y, x, 0], mean[y, x, 1], mean[y, x, 2] = red * scale, green * scale, blue * scale


def merge_aligned(frames: Iterable[tuple[Array, float]], curve: Array, darkest: float, count: int) -> Array:
    """The weighted mean of `count` (RGB frame, stops) pairs. The frame at `darkest` counts even where it clips."""
    pending = iter(frames)
    for start in range(0, count, _AT_ONCE):
        images, stops = zip(*itertools.islice(pending, _AT_ONCE), strict=True)
        frame, spare = images[0], _AT_ONCE - len(images)
        if start == 0:
            mean, weights = empty(frame), empty(frame, frame.shape[:2] if count > _AT_ONCE else (0, 0))
            table = to_device(curve[:: 257 if frame.dtype.itemsize == 1 else 1].astype(f32), device_of(frame))
        rows = tuple(read_only(image.reshape(len(image), -1)) for image in images + images[:1] * spare)
        exposures = tuple(f32(2.0**stop) for stop in stops + (-np.inf,) * spare)
        least = tuple(f32(0.1 * (stop == darkest)) for stop in stops + (np.inf,) * spare)
        _add_frames(
            frame.shape[:2],
            rows,
            exposures,
            least,
            table,
            f32(white_of(frame.dtype)),
            start == 0,
            weights,
            mean,
            cost=8,
        )
        del images, frame, rows
    return mean
