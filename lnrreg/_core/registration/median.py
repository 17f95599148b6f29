"""This separable median filter removes specks and keeps steps.

It takes the median of 3 or 5 values down each column, and then along each row of the result. Borders are repeated.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.pixel import clamp, f32
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.threads import split


@inline
def _ordered(first: f32, second: f32) -> tuple[f32, f32]:
    """Return the lesser and then the greater of two values."""
    return (first if first < second else second), (second if first < second else first)


@inline
def middle(a: f32, b: f32, c: f32, d: f32, e: f32, radius: int) -> f32:
    """Return the median of all five values if `radius` is 2, or of `b`, `c` and `d` if it is 1."""
    if radius > 1:
        # Drop the least and the greatest of the four outer values, since neither can be the median of five.
        (first, second), (third, fourth) = _ordered(a, b), _ordered(d, e)
        b, d = _ordered(first, third)[1], _ordered(second, fourth)[0]
    low, high = _ordered(b, d)
    return f32(clamp(c, low, high))


@inline
def _middle_rows(a: Array, b: Array, c: Array, d: Array, e: Array, radius: int, out: Array) -> None:
    """Store the element-wise `middle` of five rows in `out`."""
    for x in range(out.size):
        out[x] = middle(a[x], b[x], c[x], d[x], e[x], radius)


@kernel
def _median_rows(start: int, stop: int, planes: Array, radius: int, result: Array) -> None:
    """Store rows `start` to `stop` of each filtered plane in `result`."""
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
    """Return (C, H, W) `planes`, median-filtered down and then across, with a `radius` of 1 or 2."""
    result = empty(planes)
    split(_median_rows, planes.shape[1], planes, radius, result, cost=len(planes) * planes.shape[2] // 2)
    return result
