"""The paper's fourth fusion weight: structural similarity to the reference (section 2.5)."""

from __future__ import annotations

import numpy as np

from .frames import Array
from .jit import inline, kernel
from .pixel import clamp, f32, similarity
from .simd import load, store, zeros
from .threads import split

_RADIUS = 5
_TAPS = 2 * _RADIUS + 1
_WINDOW = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / 1.5) ** 2)
_WINDOW = (_WINDOW / _WINDOW.sum()).astype(np.float32)
_STEP = 32  # pixels per vector


@inline
def _reflect(index: int, size: int) -> int:
    """Reflect about the image's edge, as scikit-image's SSIM does."""
    return int(clamp(min(max(index, -1 - index), 2 * size - 1 - index), 0, size - 1))


@inline
def _blur_across(first: Array, second: Array, lines: Array, ring: Array) -> None:
    """The five horizontal means of one row, into `ring` (5, padded width)."""
    width, pitch, padded = first.size, lines.shape[1], ring.shape[1]
    line_a, line_b = lines[0], lines[1]
    for x in range(width):
        line_a[_RADIUS + x], line_b[_RADIUS + x] = first[x], second[x]
    for x in range(_RADIUS):
        left, right = _reflect(x - _RADIUS, width), _reflect(width + x, width)
        line_a[x], line_b[x] = first[left], second[left]
        line_a[_RADIUS + width + x], line_b[_RADIUS + width + x] = first[right], second[right]
    for x in range(0, width, _STEP):
        mean_a = mean_b = square_a = square_b = product = zeros(_STEP)
        for tap in range(_TAPS):
            a, b = load(lines, x + tap, _STEP), load(lines, pitch + x + tap, _STEP)
            weighted_a, weighted_b = a * _WINDOW[tap], b * _WINDOW[tap]
            mean_a, mean_b = mean_a + weighted_a, mean_b + weighted_b
            square_a, square_b, product = square_a + weighted_a * a, square_b + weighted_b * b, product + weighted_a * b
        for moment, value in enumerate((mean_a, mean_b, square_a, square_b, product)):
            store(ring, moment * padded + x, value)


@kernel
def _ssim_rows(start: int, stop: int, first: Array, second: Array, result: Array) -> None:
    height, width = first.shape
    padded = -(-width // _STEP) * _STEP
    lines = np.zeros((2, padded + _TAPS), np.float32)
    ring = np.empty((_TAPS, 5, padded), np.float32)
    means = np.empty((5, padded), np.float32)
    for newest in range(start - _RADIUS, stop + _RADIUS):
        row = _reflect(newest, height)
        _blur_across(first[row], second[row], lines, ring[newest % _TAPS])
        if newest - _RADIUS < start:
            continue
        for x in range(0, means.size, _STEP):
            blurred = zeros(_STEP)
            for tap in range(_TAPS):
                blurred += load(ring, (newest - tap) % _TAPS * means.size + x, _STEP) * _WINDOW[tap]
            store(means, x, blurred)
        out = result[newest - _RADIUS]
        for x in range(width):
            out[x] = similarity(means[0, x], means[1, x], means[2, x], means[3, x], means[4, x])


@kernel
def _to_weight(start: int, stop: int, flow: Array, weight: Array) -> None:
    height, width = weight.shape
    for y in range(start, stop):
        motion, out = flow[y].reshape(-1), weight[y]
        for x in range(width):
            u, v = f32(np.int32(x)) + motion[2 * x], f32(y) + motion[2 * x + 1]
            margin = min(min(u, f32(width - 1) - u), min(v, f32(height - 1) - v))
            out[x] = clamp(out[x], f32(0), f32(1)) * clamp(margin + f32(1), f32(0), f32(1))


def ssim_map(first: Array, second: Array) -> Array:
    """Wang et al.'s SSIM of two uint8 planes at each pixel, in an 11 x 11 Gaussian window."""
    result = np.empty(first.shape, np.float32)
    split(_ssim_rows, len(first), first, second, result, cost=4 * first.shape[1])
    return result


def to_weight(scores: Array, flow: Array) -> Array:
    """Turn `scores` in place into a weight: never negative, and zero where `flow` leaves the source."""
    split(_to_weight, len(scores), flow, scores, cost=scores.shape[1])
    return scores
