"""`first_guess` finds the whole-frame shifts that matching starts from: one for the camera, and a few for subjects.

It cross-correlates the normalized gradients of two thumbnails. The highest peak is the camera's shift if it beats both
chance and no motion at all. Other peaks may be the shifts of large subjects.
"""

from __future__ import annotations

import math

import numpy as np

from ....frames import Array
from ....imaging.filters.pyramid import reduce
from ....imaging.pixel import clamp, f32
from ....imaging.ranking import ranked
from ....runtime.jit import inline
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block
from ....runtime.threads import once, split

_REACH = 0.22  # Shifts are tried up to this share of the longer side.
_THUMBNAIL_SIDE = 64  # The pictures are halved until their longer side has at most this many pixels.
_FAINTEST = f32(0.5 / 255)  # A slope under this, where white is 1, is only rounding.
# A peak must be this many times the median magnitude of all scores, which is five deviations of what unrelated pictures
# reach.
_CHANCE = 7.5
_LEAST_AGREEMENT = 0.025  # A shift needs this mean product of edges, so that a small subject alone gives none.
# A shift must score this many times as much as no motion. A repeating pattern fits at many shifts, and among equals no
# motion is the likeliest.
_TIE = 1.1
_PEAKS = 3  # This many of the highest peaks are tried.


@block_kernel
def _edges(start: int, stop: int, planes: tuple[Array, Array], results: Array) -> None:
    """Store each plane's normalized (2, h, w) gradient in `results`.

    The slope over a wider span is subtracted, so that a ramp of light is no edge. The result is divided by the
    gradient's magnitude plus the plane's mean slope, so that no single edge decides.
    """
    height, width = planes[0].shape
    for frame in range(start, stop):
        plane, edges, total = planes[frame], results[frame], f32(0)
        for y in range(1, height - 1):
            for x in block_range(width - 2):
                total += abs(plane[y, x + 2] - plane[y, x]) + abs(plane[y + 1, x + 1] - plane[y - 1, x + 1])
        floor = max(block_sum(total) / f32(2 * height * width), _FAINTEST)
        for y in range(height):
            for x in block_range(width):
                edges[0, y, x] = edges[1, y, x] = 0
                if 3 <= y < height - 3 and 3 <= x < width - 3:
                    across, down = plane[y, x + 1] - plane[y, x - 1], plane[y + 1, x] - plane[y - 1, x]
                    scale = f32(1) / (math.sqrt(across * across + down * down) + floor)
                    edges[0, y, x] = scale * (across - (plane[y, x + 3] - plane[y, x - 3]) / f32(3))
                    edges[1, y, x] = scale * (down - (plane[y + 3, x] - plane[y - 3, x]) / f32(3))


@block_kernel
def _correlate(start: int, stop: int, reference: Array, source: Array, scores: Array) -> None:
    """Store for every shift the sum of products of two (2, h, w) fields."""
    height, width = reference.shape[1:]
    reach_y, reach_x = scores.shape[0] // 2, scores.shape[1] // 2
    for dy in range(start - reach_y, stop - reach_y):
        for column in block_range(scores.shape[1]):
            dx, total = column - reach_x, f32(0)
            for y in range(max(0, -dy), min(height, height - dy)):
                ours, theirs = max(0, -dx), max(0, dx)
                across, down = reference[0, y][ours:], reference[1, y][ours:]
                their_across, their_down = source[0, y + dy][theirs:], source[1, y + dy][theirs:]
                for x in range(width - abs(dx)):
                    total += across[x] * their_across[x] + down[x] * their_down[x]
            scores[dy + reach_y, column] = total


@inline
def _next_peak(scores: Array, ceiling: f32) -> tuple[f32, int, int]:
    """Return the highest positive score under `ceiling` that no neighbour beats, and its dx and dy; or zeros."""
    (rows, columns), best, best_x, best_y = scores.shape, f32(0), 0, 0
    for y in range(rows):
        for x in range(columns):
            if best < scores[y, x] < ceiling:
                highest = scores[y, x]
                for near in range(9):
                    near_y, near_x = clamp(y + near // 3 - 1, 0, rows - 1), clamp(x + near % 3 - 1, 0, columns - 1)
                    highest = max(highest, scores[near_y, near_x])
                if highest == scores[y, x]:
                    best, best_x, best_y = highest, x - columns // 2, y - rows // 2
    return best, best_x, best_y


@block_kernel
def _choose_shifts(_start: int, _stop: int, scores: Array, least: float, scale: int, shifts: Array) -> None:
    """Store the camera's shift and the subjects' in `shifts`, as `scale` times their peaks' positions.

    The highest peak is the camera's shift if it stands out, and otherwise that shift is zero. Peaks that are more than
    a thumbnail pixel from it are subjects'.
    """
    typical, (rows, columns) = ranked(scores.reshape(-1), scores.size // 2), scores.shape
    if not is_first_in_block():
        return
    least = max(least, _CHANCE * float(typical), _TIE * float(scores[rows // 2, columns // 2]))
    height, camera_x, camera_y = f32(np.inf), 0, 0
    for number in range(1, len(shifts)):
        height, dx, dy = _next_peak(scores, height)
        if number == 1 and height > least:
            camera_x, camera_y = dx, dy
        gain = scale if height > 0 and max(abs(dx - camera_x), abs(dy - camera_y)) > 1 else np.nan
        shifts[number, 0], shifts[number, 1] = gain * dx, gain * dy
    shifts[0, 0], shifts[0, 1] = scale * camera_x, scale * camera_y


def first_guess(reference: Array, source: Array) -> Array:
    """Return the shifts at which the edges of two (3, h, w) pictures' green thumbnails correlate best.

    They are (1 + n, 2) float32, as (dx, dy) in working pixels. The first is the camera's. The others are subjects', and
    are NaN where there is none.
    """
    first, second, scale = reference[1:2], source[1:2], 1
    while max(first.shape) > _THUMBNAIL_SIDE and min(first.shape[1:]) > 16:
        first, second, scale = reduce(first), reduce(second), 2 * scale
    shape = first.shape[1:]
    scores = empty(first, tuple(2 * min(round(_REACH * max(shape)), side // 3, 16) + 1 for side in shape))
    edges, shifts = empty(first, (2, 2, *shape)), empty(first, (1 + _PEAKS, 2))
    split(_edges, 2, (first[0], second[0]), edges, cost=first.size)
    split(_correlate, len(scores), *edges, scores, cost=first.size)
    once(_choose_shifts, scores, _LEAST_AGREEMENT * first.size, scale, shifts)
    return shifts
