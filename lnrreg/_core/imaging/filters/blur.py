"""A separable 3 x 3 blur for working pictures."""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...runtime.jit import inline, kernel
from ...runtime.memory import empty
from ...runtime.threads import split
from ..pixel import f32


@inline
def blur_row(rows: tuple[Array, Array, Array], side: f32, line: Array, out: Array) -> None:
    """Store in `out` the middle one of three `rows`, filtered along both axes. `line` is scratch, two longer."""
    (above, row, below), width, centre = rows, out.size, f32(1) - f32(2) * side
    for x in range(width):
        line[x + 1] = centre * row[x] + side * (above[x] + below[x])
    line[0], line[width + 1] = line[1], line[width]
    for x in range(width):
        out[x] = centre * line[x + 1] + side * (line[x] + line[x + 2])


@kernel
def _blur_rows(start: int, stop: int, planes: Array, side: f32, result: Array) -> None:
    count, height, width = planes.shape
    line = np.empty(width + 2, np.float32)
    for index in range(count):
        plane = planes[index]
        for y in range(start, stop):
            blur_row((plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)]), side, line, result[index, y])


def blur(planes: Array, side: float = 0.25) -> Array:
    """Return (C, H, W) planes filtered by (side, 1 - 2 * side, side) along both axes. Edge pixels are repeated."""
    result = empty(planes)
    split(_blur_rows, planes.shape[1], planes, f32(side), result, cost=len(planes) * planes.shape[2] // 2)
    return result
