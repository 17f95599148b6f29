"""Merges aligned frames into linear radiance, as for the paper's Figure 5 (section 3.1).

In: aligned (H, W, 3) frames, their stops and the response curve. Out: (H, W, 3) float32 light.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..frames import Array, white_of
from ..imaging.pixel import clamp, f32
from ..imaging.pointwise import PerPixel, zeros
from ..runtime.memory import device_of, to_device

_FADE_FROM, _FADE_TO = 0.85, 0.98


@PerPixel
def _add_frame(
    y: int, x: int, frame: Array, white: f32, curve: Array, exposure: f32, least: f32, mean: Array, weights: Array
) -> None:
    # One weight for all channels, or hues would shift where one of them clips.
    brightest = max(f32(frame[y, x, 0]), f32(frame[y, x, 1]), f32(frame[y, x, 2])) / white
    fade = clamp((f32(_FADE_TO) - brightest) * f32(1 / (_FADE_TO - _FADE_FROM)), least, f32(1))
    weight = exposure * fade * fade  # shot noise falls with exposure
    weights[y, x] += weight
    share = weight / weights[y, x] if weight > f32(0) else f32(0)
    to_code = f32(curve.shape[0] - 1) / white
    for channel in range(3):
        light = curve[np.uint32(f32(frame[y, x, channel]) * to_code + f32(0.5))] / exposure
        mean[y, x, channel] += share * (light - mean[y, x, channel])


def merge_aligned(frames: Iterable[tuple[Array, float]], curve: Array, darkest: float) -> Array:
    """The weighted mean of (RGB frame, stops) pairs. The frame at `darkest` stops counts even where it clips."""
    for number, (frame, stops) in enumerate(frames):
        if number == 0:
            mean, weights = zeros(frame, frame.shape), zeros(frame, frame.shape[:2])
            curve = to_device(curve.astype(f32), device_of(frame))
        options = f32(white_of(frame.dtype)), curve, f32(2.0**stops), f32(0.1 * (stops == darkest))
        _add_frame(weights.shape, frame, *options, mean, weights, cost=4)
    return mean
