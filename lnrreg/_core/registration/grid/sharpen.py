"""These functions move the flow's motion edges onto the picture's edges, more finely than the grid can.

The flow has been interpolated from the nodes to small blocks of pixels. Where neighbouring nodes disagree, `sharpen`
gives each block the node's flow that fits it best. The misfit is the mean absolute difference of a patch around the
block, under adaptive support weights (Yoon and Kweon, 2006). `despeckle` then removes isolated choices with a median.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.pixel import Real, clamp, f32
from ...runtime.jit import inline
from ...runtime.simd import PATCH, load_patch, total
from ...runtime.thread_block import block_kernel, group_range, is_first_in_group, private_flows
from ...runtime.threads import split
from ..median import median
from .level import Level, U, V
from .matching.patch import fits, sample_patch, support, window

_WINDOW = window(2.5, PATCH // 2)  # The spatial weights are a Gaussian with a deviation of 2.5 pixels.
# A colour distance of 4.5 grey levels halves a support weight. That is tighter than the grid's, since here a patch
# stands for one pixel.
_SELECTIVITY = f32(4.5**-2)
_DISTINCT = f32(0.8)  # Flows are told apart if they differ by this many pixels.
_LEAST_GAIN = f32(0.1)  # Another flow must fit better by this many grey levels, since any flow fits a clipped area.
_THIN_STRUCTURE = f32(0.5)  # A speck that leaves under this share of the median's misfit is a thin structure.
_ZERO_MEAN = f32(0.65)  # This share of the mean difference in brightness is subtracted from a patch.


@inline
def _distinct_flows(grid: Array, i: int, j: int, flows: Array) -> int:
    """Store the distinct flows of node (i, j) and its eight neighbours in `flows`, and return their number."""
    rows = np.uintp(i), np.uintp(min(i + 1, grid.shape[1] - 1)), np.uintp(max(i - 1, 0))
    columns = np.uintp(j), np.uintp(min(j + 1, grid.shape[2] - 1)), np.uintp(max(j - 1, 0))
    own_u, own_v = flows[0, U], flows[0, V] = grid[U, rows[0], columns[0]], grid[V, rows[0], columns[0]]
    count = 1
    for y in rows:
        for x in columns:
            u, v, index = grid[U, y, x], grid[V, y, x], 1
            if abs(u - own_u) + abs(v - own_v) < _DISTINCT:  # Nearly all neighbours are this close.
                continue
            while index < count and abs(u - flows[index, U]) + abs(v - flows[index, V]) >= _DISTINCT:
                index += 1
            if index == count:
                flows[count, U], flows[count, V], count = u, v, count + 1
    return count


@inline
def _misfit(source: Array, top: f32, left: f32, template: Real, weights: Real) -> f32:
    """Return the weighted mean absolute difference of two patches, after most of its mean is subtracted."""
    difference = sample_patch(source, top, left) - template
    return total(weights * abs(difference - _ZERO_MEAN * total(weights * difference)))


@inline
def _best_flow(level: Level, y: int, x: int, u: f32, v: f32, flows: Array, count: int, share: f32) -> int:
    """Return the index of the one of `flows` that fits pixel (y, x) best.

    Return -1 if none leaves under `share` of the misfit of (u, v), or if (u, v) leaves the source.
    """
    guide, source, _ = level
    top, left = clamp(y - PATCH // 2, 0, source.shape[0] - PATCH), clamp(x - PATCH // 2, 0, source.shape[1] - PATCH)
    if not fits(source, f32(top) + v, f32(left) + u):
        return -1
    template = load_patch(guide[0], top, left)
    weights = support(guide, top, left, (guide[0, y, x], guide[1, y, x], guide[2, y, x]), _WINDOW, _SELECTIVITY)
    best, least = -1, share * _misfit(source, f32(top) + v, f32(left) + u, template, weights) - _LEAST_GAIN
    for index in range(count):
        down, across = f32(top) + flows[index, V], f32(left) + flows[index, U]
        cost = _misfit(source, down, across, template, weights) if fits(source, down, across) else least
        best = index if cost < least else best
        least = min(cost, least)
    return best


@inline
def _first_block(node: int, stride: int, step: int) -> int:
    """Return the index, along one axis, of the first block whose centre lies in a node's cell."""
    return (node * stride - step // 2 + step - 1) // step


@block_kernel
def _sharpen_rows(start: int, stop: int, level: Level, grid: Array, step: int, gain: f32, dense: Array) -> None:
    """Give each block of `dense` the best-fitting flow of the nodes around it, if those disagree."""
    (height, width), stride = level.source.shape, level.stride
    flows = private_flows()
    for i in range(start, stop):
        for j in group_range(grid.shape[2], 1):
            count = _distinct_flows(grid, i, j, flows)
            if count == 1:
                continue
            for row in range(_first_block(i, stride, step), min(_first_block(i + 1, stride, step), dense.shape[1])):
                for column in range(
                    _first_block(j, stride, step), min(_first_block(j + 1, stride, step), dense.shape[2])
                ):
                    y, x = min(row * step + step // 2, height - 1), min(column * step + step // 2, width - 1)
                    u, v = dense[U, row, column] / gain, dense[V, row, column] / gain
                    best = _best_flow(level, y, x, u, v, flows, count, f32(1))
                    if is_first_in_group() and best >= 0:
                        dense[U, row, column], dense[V, row, column] = gain * flows[best, U], gain * flows[best, V]


def sharpen(level: Level, grid: Array, step: int, gain: float, dense: Array) -> None:
    """Sharpen `dense` in place. It is `gain` times the nodes' flow, `grid`, at blocks of `step` x `step` pixels."""
    split(_sharpen_rows, grid.shape[1], level, grid, step, f32(gain), dense, cost=150 * grid.shape[2])


@block_kernel
def _restore_rows(start: int, stop: int, level: Level, before: Array, step: int, gain: f32, after: Array) -> None:
    """Copy a block's flow from `before` the median back into `after`, if it fits much better than the median."""
    (height, width), own = level.source.shape, private_flows()
    for i in range(start, stop):
        for j in group_range(after.shape[2], 1):
            if abs(before[U, i, j] - after[U, i, j]) + abs(before[V, i, j] - after[V, i, j]) >= gain * _DISTINCT:
                y, x = min(i * step + step // 2, height - 1), min(j * step + step // 2, width - 1)
                own[0, U], own[0, V] = before[U, i, j] / gain, before[V, i, j] / gain
                best = _best_flow(level, y, x, after[U, i, j] / gain, after[V, i, j] / gain, own, 1, _THIN_STRUCTURE)
                if is_first_in_group() and best == 0:
                    after[U, i, j], after[V, i, j] = before[U, i, j], before[V, i, j]


def despeckle(level: Level, blocks: Array, step: int, gain: float, radius: int) -> Array:
    """Return the median of `blocks` within `radius`, except at blocks whose own flow fits much better.

    `blocks` is `gain` times the flow of blocks of `step` x `step` pixels.
    """
    result = median(blocks, radius)
    split(_restore_rows, blocks.shape[1], level, blocks, step, f32(gain), result, cost=2 * blocks.shape[2])
    return result
