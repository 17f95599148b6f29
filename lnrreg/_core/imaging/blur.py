"""A small separable blur for working pictures."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import kernel
from ..runtime.memory import empty
from ..runtime.threads import split
from .pixel import f32


@kernel
def _blur_rows(start: int, stop: int, planes: Array, sides: Array, result: Array) -> None:
    count, height, width = planes.shape
    line = np.empty(width + 2, np.float32)
    for index in range(count):
        plane, side, centre = planes[index], sides[index], f32(1) - f32(2) * sides[index]
        for y in range(start, stop):
            above, row, below, out = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)], result[index, y]
            for x in range(width):
                line[x + 1] = centre * row[x] + side * (above[x] + below[x])
            line[0], line[width + 1] = line[1], line[width]
            for x in range(width):
                out[x] = centre * line[x + 1] + side * (line[x] + line[x + 2])


def blur(planes: Array, side: float | tuple[float, ...] = 0.25) -> Array:
    """(C, H, W) planes filtered by (side, 1 - 2 side, side) along both axes, their edges repeated."""
    result = empty(planes)
    split(
        _blur_rows,
        planes.shape[1],
        planes,
        np.full(len(planes), side, f32),
        result,
        cost=len(planes) * planes.shape[2] // 2,
    )
    return result
