"""Where the search starts: the shifts that best overlay two thumbnails, for the background and for a subject.

In: (3, h, w) working pictures. Out: a `Guess`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import f32
from ...imaging.pyramid import reduce
from ...runtime.jit import kernel
from ...runtime.threads import split

_REACH = 0.22  # of the longer side
_THUMBNAIL_SIDE = 64
_FAINTEST = f32(0.5 / 255)  # a slope under this is rounding
_CHANCE = 7.5  # times the median size of all scores: five deviations of what unrelated pictures reach
_LEAST_AGREEMENT = 0.025  # the mean product of edges that a shift needs, so that a small subject alone gives none
_TIE = 1.1  # a repeating pattern fits at many shifts; among equals, none is the likeliest
_PEAKS = 3  # how many of the best shifts are tried


class Guess(NamedTuple):
    """Shifts as (dx, dy), in working pixels."""

    camera: tuple[int, int] = (0, 0)
    subjects: tuple[tuple[int, int], ...] = ()


@kernel
def _edges(plane: Array, edges: Array) -> None:
    """(2, h, w) slopes, less those around them, and capped: a ramp of light is none, and no single edge decides."""
    height, width = plane.shape
    total = f32(0)
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            total += abs(plane[y, x + 1] - plane[y, x - 1]) + abs(plane[y + 1, x] - plane[y - 1, x])
    floor = max(total / f32(2 * height * width), _FAINTEST)
    edges[:] = 0
    for y in range(3, height - 3):
        for x in range(3, width - 3):
            across, down = plane[y, x + 1] - plane[y, x - 1], plane[y + 1, x] - plane[y - 1, x]
            scale = f32(1) / (math.sqrt(across * across + down * down) + floor)
            edges[0, y, x] = scale * (across - (plane[y, x + 3] - plane[y, x - 3]) / f32(3))
            edges[1, y, x] = scale * (down - (plane[y + 3, x] - plane[y - 3, x]) / f32(3))


@kernel
def _correlate(start: int, stop: int, reference: Array, source: Array, scores: Array) -> None:
    """For every shift, the sum of products of two (2, h, w) fields."""
    height, width = reference.shape[1:]
    reach_y, reach_x = scores.shape[0] // 2, scores.shape[1] // 2
    for dy in range(start - reach_y, stop - reach_y):
        for dx in range(-reach_x, reach_x + 1):
            total = f32(0)
            for y in range(max(0, -dy), min(height, height - dy)):
                ours, theirs = max(0, -dx), max(0, dx)
                across, down = reference[0, y][ours:], reference[1, y][ours:]
                their_across, their_down = source[0, y + dy][theirs:], source[1, y + dy][theirs:]
                for x in range(width - abs(dx)):
                    total += across[x] * their_across[x] + down[x] * their_down[x]
            scores[dy + reach_y, dx + reach_x] = total


@kernel
def _summits(scores: Array, heights: Array) -> None:
    """`heights` are the scores that no neighbour beats, and otherwise 0."""
    rows, columns = scores.shape
    for y in range(rows):
        for x in range(columns):
            highest = scores[y, x]
            for near_y in range(max(y - 1, 0), min(y + 2, rows)):
                for near_x in range(max(x - 1, 0), min(x + 2, columns)):
                    highest = max(highest, scores[near_y, near_x])
            heights[y, x] = scores[y, x] * (scores[y, x] == highest)


def _peaks(scores: Array) -> list[tuple[int, int]]:
    """The highest few, as (dy, dx)."""
    heights, (rows, columns) = np.empty_like(scores), scores.shape
    _summits(scores, heights)
    best = np.argsort(-heights, axis=None)[:_PEAKS].tolist()
    return [(at // columns - rows // 2, at % columns - columns // 2) for at in best if heights.flat[at] > 0]


def first_guess(reference: Array, source: Array) -> Guess:
    first, second, scale = reference[1:2], source[1:2], 1
    while max(first.shape) > _THUMBNAIL_SIDE and min(first.shape[1:]) > 16:
        first, second, scale = reduce(first), reduce(second), 2 * scale
    shape = first.shape[1:]
    reach_y, reach_x = (min(round(_REACH * max(shape)), side // 3, 16) for side in shape)
    (ours, theirs), scores = np.empty((2, 2, *shape), f32), np.empty((2 * reach_y + 1, 2 * reach_x + 1), f32)
    _edges(first[0], ours)
    _edges(second[0], theirs)
    split(_correlate, len(scores), ours, theirs, scores, cost=first.size)
    peaks, chance = _peaks(scores), _CHANCE * np.partition(abs(scores).ravel(), scores.size // 2)[scores.size // 2]
    least = max(chance, _TIE * scores[reach_y, reach_x], _LEAST_AGREEMENT * first.size)
    dy, dx = peaks[0] if scores.max() > least else (0, 0)
    rivals = [(x * scale, y * scale) for y, x in peaks if max(abs(y - dy), abs(x - dx)) > 1]
    return Guess((dx * scale, dy * scale), tuple(rivals))
