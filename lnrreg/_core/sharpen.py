"""From the grid to pixels: where nodes disagree, each pixel takes the flow that fits it best."""

from __future__ import annotations

import numpy as np

from .frames import Array
from .grid_match import Level, U, V, to_pixels
from .jit import inline, kernel
from .patch import fits, sample_patch, support, window
from .pixel import Real, clamp, f32
from .simd import PATCH, load_patch, total
from .threads import split

_WINDOW = window(2.5, PATCH // 2)
_SELECTIVITY = f32(4.5**-2)  # tighter than the grid's, since here a patch speaks for one pixel
_DISTINCT = f32(0.8)  # pixels between flows that are worth telling apart
_INERTIA, _LEAST_GAIN = f32(0.9), f32(0.1)  # the interpolated flow stays unless another is clearly better
_ZERO_MEAN = f32(0.65)  # the share of a difference in brightness that is forgiven


@inline
def _distinct_flows(grid: Array, i: int, j: int, flows: Array) -> int:
    """Collect the different flows of a node and its neighbours, and count them."""
    count = 0
    for neighbour in range(9):
        y = np.uintp(clamp(i + (neighbour // 3 + 1) % 3 - 1, 0, grid.shape[1] - 1))
        x = np.uintp(clamp(j + (neighbour + 1) % 3 - 1, 0, grid.shape[2] - 1))
        u, v, new = grid[U, y, x], grid[V, y, x], True
        for index in range(count):
            new &= abs(u - flows[index, U]) + abs(v - flows[index, V]) >= _DISTINCT
        if new:
            flows[count, U], flows[count, V] = u, v
            count += 1
    return count


@inline
def _misfit(source: Array, top: f32, left: f32, template: Real, weights: Real) -> f32:
    difference = sample_patch(source, top, left) - template
    return total(weights * abs(difference - _ZERO_MEAN * total(weights * difference)))


@kernel
def _sharpen_rows(start: int, stop: int, level: Level, grid: Array, dense: Array) -> None:
    guide, source, stride = level
    reference, (height, width) = guide[0], source.shape
    flows = np.empty((9, 2), np.float32)
    for i in range(start, stop):
        for j in range(grid.shape[2]):
            count = _distinct_flows(grid, i, j, flows)
            if count == 1:
                continue
            for y in range(i * stride, min(height, (i + 1) * stride)):
                for x in range(j * stride, min(width, (j + 1) * stride)):
                    top, left = clamp(y - PATCH // 2, 0, height - PATCH), clamp(x - PATCH // 2, 0, width - PATCH)
                    u, v = dense[U, y, x], dense[V, y, x]
                    if not fits(source, f32(top) + v, f32(left) + u):
                        continue
                    template = load_patch(reference, top, left)
                    weights = support(
                        guide, top, left, (guide[0, y, x], guide[1, y, x], guide[2, y, x]), _WINDOW, _SELECTIVITY
                    )
                    least = _INERTIA * _misfit(source, f32(top) + v, f32(left) + u, template, weights) - _LEAST_GAIN
                    for index in range(count):
                        u, v = flows[index, U], flows[index, V]
                        if fits(source, f32(top) + v, f32(left) + u):
                            cost = _misfit(source, f32(top) + v, f32(left) + u, template, weights)
                            if cost < least:
                                least, dense[U, y, x], dense[V, y, x] = cost, u, v


def sharpen(level: Level, grid: Array) -> Array:
    """The (2, H, W) flow at the level's pixels."""
    dense = to_pixels(grid, level)
    split(_sharpen_rows, grid.shape[1], level, grid, dense, cost=50 * grid.shape[2])
    return dense
