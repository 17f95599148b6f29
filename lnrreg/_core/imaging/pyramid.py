"""Burt and Adelson's pyramid steps on stacks of float32 planes, with OpenCV's borders."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.threads import split
from .pixel import f32, mirror
from .pointwise import add


@kernel
def _reduce_rows(start: int, stop: int, planes: Array, result: Array) -> None:
    count, height, width = planes.shape
    line = np.empty(width + 4, np.float32)
    inner = line[2:]
    for index in range(count):
        plane = planes[index]
        for y in range(start, stop):
            a, b, c = plane[mirror(2 * y - 2, height)], plane[mirror(2 * y - 1, height)], plane[2 * y]
            d, e = plane[mirror(2 * y + 1, height)], plane[mirror(2 * y + 2, height)]
            for x in range(width):
                inner[x] = a[x] + e[x] + f32(4) * (b[x] + d[x]) + f32(6) * c[x]
            for x in range(2):
                line[x], inner[width + x] = inner[mirror(x - 2, width)], inner[mirror(width + x, width)]
            out = result[index, y]
            for x in range(out.size):
                outer, near = line[2 * x] + line[2 * x + 4], line[2 * x + 1] + line[2 * x + 3]
                out[x] = (outer + f32(4) * near + f32(6) * line[2 * x + 2]) * f32(1 / 256)


@inline
def _expand_row(plane: Array, y: int, line: Array, out: Array) -> None:
    """Row `y` of the plane at twice its size, into `out`, whose length is even."""
    height, width = plane.shape
    above, centre, below = plane[mirror(y // 2 - 1, height)], plane[y // 2], plane[min(y // 2 + 1, height - 1)]
    a, b, c = (f32(0), f32(4), f32(4)) if y & 1 else (f32(1), f32(6), f32(1))
    for x in range(width):
        line[x + 1] = (a * above[x] + b * centre[x] + c * below[x]) * f32(1 / 64)
    line[0], line[width + 1] = line[min(2, width)], line[width]
    for x in range(width):
        out[2 * x] = line[x] + f32(6) * line[x + 1] + line[x + 2]
        out[2 * x + 1] = f32(4) * (line[x + 1] + line[x + 2])


@kernel
def _add_expanded_rows(start: int, stop: int, coarse: Array, gain: f32, keep: f32, result: Array) -> None:
    line, wide = np.empty(coarse.shape[2] + 2, np.float32), np.empty(2 * coarse.shape[2], np.float32)
    for index in range(len(coarse)):
        for y in range(start, stop):
            _expand_row(coarse[index], y, line, wide)
            out = result[index, y]
            if keep == 0:  # what is there may be NaN
                for x in range(out.size):
                    out[x] = gain * wide[x]
            else:
                for x in range(out.size):
                    out[x] = keep * out[x] + gain * wide[x]


@kernel
def _add_band_rows(start: int, stop: int, fine: Array, coarse: Array, weight: Array, result: Array) -> None:
    line, wide = np.empty(coarse.shape[2] + 2, np.float32), np.empty(2 * coarse.shape[2], np.float32)
    for y in range(start, stop):
        for index in range(len(coarse)):
            _expand_row(coarse[index], y, line, wide)
            row, share, out = fine[index, y], weight[0, y], result[index, y]
            for x in range(out.size):
                out[x] += share[x] * (row[x] - wide[x])


def reduce(planes: Array) -> Array:
    """(C, H, W) planes at half the size, rounded up."""
    count, height, width = planes.shape
    result = empty(planes, (count, (height + 1) // 2, (width + 1) // 2))
    split(_reduce_rows, result.shape[1], planes, result, cost=count * width)
    return result


def add_expanded(coarse: Array, result: Array, gain: float = 1, keep: float = 1) -> None:
    """Set `result` to `keep` times itself plus `gain` times `coarse` at twice its size."""
    split(
        _add_expanded_rows,
        result.shape[1],
        coarse,
        f32(gain),
        f32(keep),
        result,
        cost=len(result) * result.shape[2] // 2,
    )


def expand(coarse: Array, shape: tuple[int, ...]) -> Array:
    result = empty(coarse, shape)
    add_expanded(coarse, result, keep=0)
    return result


def add_band(fine: Array, coarse: Array, weight: Array, result: Array) -> None:
    """Add the Laplacian band between two levels, times the (1, H, W) `weight`, to `result`."""
    split(_add_band_rows, result.shape[1], fine, coarse, weight, result, cost=len(result) * result.shape[2] // 2)


def band_between(fine: Array, coarse: Array) -> Array:
    """The Laplacian band between two levels."""
    band = empty(fine)
    add_expanded(coarse, band, gain=-1, keep=0)
    add(fine, band)
    return band
