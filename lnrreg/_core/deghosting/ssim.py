"""Computes the paper's fourth fusion weight: the structural similarity of a warped frame to the reference.

With local means m, variances v and covariance c of two planes a and b, taken in a Gaussian window,

    SSIM = (2 m_a m_b + C1) (2 c + C2) / ((m_a^2 + m_b^2 + C1) (v_a + v_b + C2))

The measure is that of Wang et al. (2004), and its use as a weight follows section 2.5 of the paper.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.pixel import clamp, f32, similarity
from ..imaging.pointwise import PerPixel
from ..runtime.jit import inline, kernel, portable
from ..runtime.memory import empty
from ..runtime.simd import load, store, zeros
from ..runtime.threads import split

RADIUS = 5  # The radius of the window, in pixels.
_TAPS = 2 * RADIUS + 1
# The window along one axis is a Gaussian with a deviation of 1.5 pixels, normalized to a sum of 1.
WINDOW = np.exp(-0.5 * (np.arange(-RADIUS, RADIUS + 1) / 1.5) ** 2)
WINDOW = (WINDOW / WINDOW.sum()).astype(np.float32)
_STEP = 32  # The number of pixels in one vector.


@portable
def reflect(index: int, size: int) -> int:
    """Return `index` reflected about the image's edge, with the edge pixel repeated, as in scikit-image's SSIM."""
    return int(clamp(min(max(index, -1 - index), 2 * size - 1 - index), 0, size - 1))


@inline
def _blur_across(first: Array, second: Array, lines: Array, ring: Array) -> None:
    """Store the horizontal means of a, b, a^2, b^2 and ab for one row in `ring`, which is (5, padded width).

    `lines` is scratch for the two rows with their reflected borders.
    """
    width, pitch, padded = first.size, lines.shape[1], ring.shape[1]
    line_a, line_b = lines[0], lines[1]
    for x in range(width):
        line_a[RADIUS + x], line_b[RADIUS + x] = first[x], second[x]
    for x in range(RADIUS):
        left, right = reflect(x - RADIUS, width), reflect(width + x, width)
        line_a[x], line_b[x] = first[left], second[left]
        line_a[RADIUS + width + x], line_b[RADIUS + width + x] = first[right], second[right]
    for x in range(0, width, _STEP):
        mean_a = mean_b = square_a = square_b = product = zeros(_STEP)
        for tap in range(_TAPS):
            a, b = load(lines, x + tap, _STEP), load(lines, pitch + x + tap, _STEP)
            weighted_a, weighted_b = a * WINDOW[tap], b * WINDOW[tap]
            mean_a, mean_b = mean_a + weighted_a, mean_b + weighted_b
            square_a, square_b, product = square_a + weighted_a * a, square_b + weighted_b * b, product + weighted_a * b
        for moment, value in enumerate((mean_a, mean_b, square_a, square_b, product)):
            store(ring, moment * padded + x, value)


@kernel
def _ssim_rows(start: int, stop: int, first: Array, second: Array, result: Array) -> None:
    """Store the SSIM of rows `start` to `stop` in `result`, by the five Gaussian convolutions of section 2.5.

    A ring buffer holds the last `_TAPS` rows of horizontal means, from which the vertical means are taken.
    """
    height, width = first.shape
    padded = -(-width // _STEP) * _STEP
    lines = np.zeros((2, padded + _TAPS), np.float32)
    ring = np.empty((_TAPS, 5, padded), np.float32)
    means = np.empty((5, padded), np.float32)
    for newest in range(start - RADIUS, stop + RADIUS):
        row = reflect(newest, height)
        _blur_across(first[row], second[row], lines, ring[newest % _TAPS])
        if newest - RADIUS < start:
            continue
        for x in range(0, means.size, _STEP):
            blurred = zeros(_STEP)
            for tap in range(_TAPS):
                blurred += load(ring, (newest - tap) % _TAPS * means.size + x, _STEP) * WINDOW[tap]
            store(means, x, blurred)
        out = result[newest - RADIUS]
        for x in range(width):
            out[x] = similarity(means[0, x], means[1, x], means[2, x], means[3, x], means[4, x])


@PerPixel
def _to_weight(y: int, x: int, flow: Array, weight: Array) -> None:
    """Clip one score to the range 0 to 1, and fade it to 0 over the first pixel outside the source."""
    u, v = f32(np.int32(x)) + flow[y, x, 0], f32(y) + flow[y, x, 1]
    margin = min(min(u, f32(weight.shape[1] - 1) - u), min(v, f32(weight.shape[0] - 1) - v))
    weight[y, x] = clamp(weight[y, x], f32(0), f32(1)) * clamp(margin + f32(1), f32(0), f32(1))


def ssim_map(first: Array, second: Array) -> Array:
    """Return the (H, W) float32 SSIM of two (H, W) uint8 planes, in an 11 x 11 Gaussian window (section 2.5)."""
    result = empty(first)
    split(_ssim_rows, len(first), first, second, result, cost=4 * first.shape[1])
    return result


def to_weight(scores: Array, flow: Array) -> Array:
    """Turn `scores` into a weight from 0 to 1, in place, and return it. It is 0 where `flow` leaves the source."""
    _to_weight(scores.shape, flow, scores)
    return scores
