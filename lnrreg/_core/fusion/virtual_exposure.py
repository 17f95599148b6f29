"""Fills a wide gap between two exposures with a brightened copy of the darker one.

Without it, whatever is blown out in one frame and nearly black in the other has no contrast in either.

In: (3, n) samples of each frame. Out: the frames to brighten, and by how much; (H, W, 3) copies.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..frames import Array, rounding_of, white_of
from ..imaging.pixel import f32, luminance
from ..imaging.pointwise import PerPixel
from ..runtime.memory import empty
from .blend import soft_clip

_BLOWN, _LEAST_BLOWN = 0.95, 0.01
_HANDOVER = 0.25  # the level that a frame should have reached where the next brighter one clips
_LEAST_GAIN, _MOST_GAIN = 1.3, 4.0  # less is not worth a frame, and more shows only noise


def virtual_gains(samples: Sequence[Array], order: Sequence[int]) -> dict[int, float]:
    gains = {}
    for darker, brighter in itertools.pairwise(order):
        held = np.count_nonzero(samples[brighter][1] < _BLOWN)
        if held < (1 - _LEAST_BLOWN) * samples[brighter].shape[1]:
            gains[darker] = _HANDOVER / max(float(np.sort(samples[darker][1])[held]), _HANDOVER / _MOST_GAIN)
    return {number: gain for number, gain in gains.items() if gain >= _LEAST_GAIN}


@PerPixel
def _brighten(y: int, x: int, rows: Array, gains: tuple[f32, f32], white: f32, rounding: f32, result: Array) -> None:
    grey = luminance(f32(rows[y, 3 * x]), f32(rows[y, 3 * x + 1]), f32(rows[y, 3 * x + 2]))
    for channel in range(3):
        value = gains[0] * grey + gains[1] * (f32(rows[y, 3 * x + channel]) - grey)
        result[y, 3 * x + channel] = soft_clip(value, f32(0.5) * white, white) + rounding


def brightened(frame: Array, gain: float) -> Array:
    """Colour grows by less: cameras saturate their darkest tones, and codecs keep it coarsely there."""
    result, limits = empty(frame, dtype=frame.dtype), (f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype)))
    rows = [image.reshape(len(frame), -1) for image in (frame, result)]
    _brighten(frame.shape[:2], rows[0], (f32(gain), f32(gain**0.4)), *limits, rows[1], cost=2)
    return result
