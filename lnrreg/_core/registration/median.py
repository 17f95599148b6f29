"""A separable median filter: it takes out specks and keeps steps."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.pixel import clamp, f32
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.threads import split


@inline
def _ordered(first: f32, second: f32) -> tuple[f32, f32]:
    return (first if first < second else second), (second if first < second else first)


@inline
def middle(a: f32, b: f32, c: f32, d: f32, e: f32, radius: int) -> f32:
    """Return the median of the values within `radius` of `c`."""
    if radius > 1:
        # The least and the greatest of four values cannot be the middle one of five.
        (first, second), (third, fourth) = _ordered(a, b), _ordered(d, e)
        b, d = _ordered(first, third)[1], _ordered(second, fourth)[0]
    low, high = _ordered(b, d)
    return f32(clamp(c, low, high))


@inline
def _middle_rows(a: Array, b: Array, c: Array, d: Array, e: Array, radius: int, out: Array) -> None:
    for x in range(out.size):
        out[x] = middle(a[x], b[x], c[x], d[x], e[x], radius)


@kernel
def _median_rows(start: int, stop: int, planes: Array, radius: int, result: Array) -> None:
    count, height, width = planes.shape
    line, last = np.empty(width + 4, np.float32), height - 1
    for index in range(count):
        plane = planes[index]
        for y in range(start, stop):
            a, b, d, e = plane[max(y - 2, 0)], plane[max(y - 1, 0)], plane[min(y + 1, last)], plane[min(y + 2, last)]
            _middle_rows(a, b, plane[y], d, e, radius, line[2 : width + 2])
            line[0] = line[1] = line[2]
            line[width + 2] = line[width + 3] = line[width + 1]
            _middle_rows(line, line[1:], line[2:], line[3:], line[4:], radius, result[index, y])


def median(planes: Array, radius: int) -> Array:
    """(C, H, W) planes, filtered down and then across, with a `radius` of 1 or 2."""
    result = empty(planes)
    split(_median_rows, planes.shape[1], planes, radius, result, cost=len(planes) * planes.shape[2] // 2)
    return result
