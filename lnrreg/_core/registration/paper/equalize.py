"""These functions turn an (H, W, 3) frame into its histogram-equalised uint8 luminance, and a pyramid of that.

Equalisation gives different exposures about the same levels, so that their patches can be compared. It follows Gallo et
al. (2015), section 3, and the pyramid follows section 2.6.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array, white_of
from ...imaging.pixel import f32, luminance
from ...imaging.pointwise import pick
from ...runtime.jit import kernel
from ...runtime.memory import empty, to_host
from ...runtime.threads import split

# Luminance is quantised to this many levels. That is finer than 8 bits, so that a dark 16-bit frame keeps its levels.
_LEVELS = 4096
# The histogram of a large frame is taken from roughly this many pixels.
_HISTOGRAM_SAMPLES = 300_000


@kernel
def _quantize_luminance(start: int, stop: int, image: Array, gain: f32, levels: Array) -> None:
    """Store the luminance times `gain`, rounded, in `levels`. These are the levels that section 3 equalises."""
    for y in range(start, stop):
        row, out = image[y].reshape(-1), levels[y]
        for x in range(out.size):
            value = luminance(f32(row[3 * x]), f32(row[3 * x + 1]), f32(row[3 * x + 2]))
            out[x] = np.int32(value * gain + f32(0.5))


@kernel
def _look_up(start: int, stop: int, levels: Array, table: Array, result: Array) -> None:
    """Store ``table[levels]`` in `result`, which applies the equalisation of section 3."""
    for y in range(start, stop):
        row, out = levels[y], result[y]
        for x in range(out.size):
            out[x] = table[row[x]]


@kernel
def _halve(start: int, stop: int, plane: Array, result: Array) -> None:
    """Store the rounded mean of each 2 x 2 pixels in `result`, which is the next level of section 2.2's pyramid."""
    for y in range(start, stop):
        upper, lower, out = plane[2 * y], plane[2 * y + 1], result[y]
        for x in range(out.size):
            out[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1] + 2) >> 2


def grey(image: Array, *, equalize: bool) -> Array:
    """Return the (H, W) uint8 luminance of an RGB frame.

    With `equalize`, each level is replaced by the middle of its range of ranks in the histogram (section 3).
    """
    height, width = image.shape[:2]
    levels = empty(image, (height, width), np.uint16)
    split(_quantize_luminance, height, image, f32((_LEVELS - 1) / white_of(image.dtype)), levels, cost=width)
    if equalize:
        # Make the sampling step odd, so that it does not fall in step with JPEG blocks.
        step = max(1, int((levels.size / _HISTOGRAM_SAMPLES) ** 0.5)) | 1
        samples = to_host(pick(levels.reshape(1, height, width), step, step))
        counts = np.bincount(samples.ravel().astype(np.intp), minlength=_LEVELS)
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
    else:
        ranks = np.linspace(0, 1, _LEVELS)
    result = empty(image, (height, width), np.uint8)
    split(_look_up, height, levels, np.rint(255 * ranks).astype(np.uint8), result, cost=width)
    return result


def grey_pyramid(plane: Array, max_levels: int, min_side: int) -> list[Array]:
    """Return a uint8 `plane` and its halvings, finest first. No halving has a side under `min_side` (section 2.6)."""
    levels = [plane]
    while len(levels) < max_levels and min(levels[-1].shape) // 2 >= min_side:
        height, width = (side // 2 for side in levels[-1].shape)
        levels.append(np.empty((height, width), np.uint8))
        split(_halve, height, levels[-2], levels[-1], cost=width)
    return levels
