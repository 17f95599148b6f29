"""`refine_at_full_size` corrects the flow by matching a few patches on the full-size frames. It is the last step.

Each patch measures the error that the working size has left, and these corrections are interpolated by `tensor_filter`.
A patch is weighted by the inverse covariance of its shift, which its own residual gives, so dark and plain areas do not
wobble. Sparse matching and edge-aware interpolation are the paper's own scheme (sections 2.2 and 2.4).
"""

from __future__ import annotations

import math

import numpy as np

from ....frames import Array, white_of
from ....imaging.field import Field, locate
from ....imaging.filters.domain_transform import CHANNELS
from ....imaging.pixel import clamp, f32, lerp, ramp
from ....imaging.pointwise import add, zeros
from ....imaging.resample import resample
from ....imaging.tone import ceilings_of
from ....params import Params
from ....runtime.jit import inline, kernel
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range, block_sum
from ....runtime.threads import once, split
from ..level import Level, U, V
from ..tensor_filter import KEEP, PULL, SHRINKAGE, edge_map, filter_twice, solve, store_sums
from .patch_places import CELLS_PER_PATCH, Places, is_taken, place_patches
from .subpixel import SIDE, Pair, fetch_patches, measure_shift, scratch_for_shifts

_BIAS = f32(0.08)  # Even a clean patch is wrong by this many pixels, from aliasing, sharpening and the two tone curves.
_INDEPENDENT = f32(4)  # About this many independent samples of the noise are left in a filtered patch.
# A patch loses its weight as its residual goes from the first share of its variance to the second.
_UNEXPLAINED = f32(0.15), f32(0.6)
_LIKELY = f32(0.5)  # A correction of this many working pixels halves a patch's weight, since more is seldom left.
_APART = 2  # Two patches that are this many cells apart share no pixels.
_NARROW, _WIDE = 1.0, 8.0  # These are the two filters' deviations, in cells.
# These factors scale the prior's weight in the two solves. The filters give means over all cells, and not sums over
# those with a patch, so the prior's weight is shared out too.
_NARROW_PULL, _WIDE_PULL = 0.05, 0.003
_ATTEMPTS = 3  # A patch may be compared at this many whole-pixel positions.
# This share of a patch's squared gradient damps its step, so that along an edge the flow so far is kept.
_DAMPING = f32(0.02)
_ROUNDING = f32(0.02)  # Rounding to 8 bits leaves this many squared grey levels between two filtered patches.
_NO_WEIGHT = f32(1e-9)  # This weight keeps the filter's tails clear of denormal numbers.


@inline
def _flow_at(flow: Field, axis: int, y: int, x: int) -> f32:
    """Return one component of the flow, interpolated bilinearly at full-size pixel (y, x)."""
    (planes, cell), (rows, columns) = flow, flow.planes.shape[1:]
    (upper, lower, down), (left, right, across) = locate(y, cell, rows), locate(x, cell, columns)
    above = lerp(planes[axis, upper, left], planes[axis, upper, right], across)
    return f32(lerp(above, lerp(planes[axis, lower, left], planes[axis, lower, right], across), down))


@inline
def match_patch(
    pair: Pair, top: int, left: int, u: f32, v: f32, factor: int, scratch: Array
) -> tuple[f32, f32, f32, f32, f32]:
    """Return the inverse covariance (xx, xy, yy) of a patch's shift, and the correction (du, dv) to its flow (u, v).

    The patch is compared at the nearest whole-pixel shift, and again if the result lies a pixel or more from there. The
    inverse covariance is zero if the patch leaves the source.
    """
    height, width = pair.source.shape[:2]
    du = dv = xx = xy = yy = weight = f32(0)
    for _ in range(_ATTEMPTS):
        dx, dy, weight = round(u + du), round(v + dv), f32(0)
        if not (0 <= top + dy <= height - SIDE and 0 <= left + dx <= width - SIDE):
            break
        xx, xy, yy, pull_x, pull_y, difference, variance = measure_shift(pair, top, left, dy, dx, scratch)
        xx, yy = abs(xx), abs(yy)  # On a plain ramp, rounding is all that is left of the tensor.
        xy = clamp(xy, -math.sqrt(xx * yy), math.sqrt(xx * yy))
        x, y, damping = u - f32(dx), v - f32(dy), _DAMPING * (xx + yy) + f32(1e-3)
        left_x, left_y = pull_x - xx * x - xy * y, pull_y - xy * x - yy * y
        inverse = f32(1) / ((xx + damping) * (yy + damping) - xy * xy)
        du, dv = ((yy + damping) * left_x - xy * left_y) * inverse, ((xx + damping) * left_y - xy * left_x) * inverse
        x, y = x + du, y + dv
        explained = f32(2) * (pull_x * x + pull_y * y) - xx * x * x - (f32(2) * xy * x + yy * y) * y
        noise = abs(difference - explained) + _ROUNDING
        weight = f32(1) - ramp(noise / variance, _UNEXPLAINED[0], _UNEXPLAINED[1])
        weight /= noise / _INDEPENDENT + _BIAS * _BIAS * (xx + yy)
        weight /= f32(1) + ((du * du + dv * dv) / (_LIKELY * f32(factor)) ** 2) ** 2
        if max(abs(x), abs(y)) < 1 or weight == 0:
            break
    return weight * xx, weight * xy, weight * yy, du, dv


@inline
def patch_of(pair: Pair, places: Places, flow: Field, factor: int, i: int, j: int) -> tuple[int, int, f32, f32]:
    """Return the top and the left of a cell's patch in the reference, and the flow there."""
    height, width, _ = pair.source.shape
    top = clamp(places.pixels[i, j, 0] * factor + (factor - SIDE) // 2, 0, height - SIDE)
    left = clamp(places.pixels[i, j, 1] * factor + (factor - SIDE) // 2, 0, width - SIDE)
    y, x = top + SIDE // 2, left + SIDE // 2
    return top, left, _flow_at(flow, U, y, x), _flow_at(flow, V, y, x)


@inline
def store_patch(row: tuple[Array, Array], j: int, measured: tuple[f32, f32, f32, f32, f32]) -> None:
    """Store what `match_patch` has measured for a cell of a `row` of the sums, or zeros."""
    xx, xy, yy, du, dv = measured
    store_sums(row, j, xx + _NO_WEIGHT, xy, yy + _NO_WEIGHT, du, dv)


@kernel
def _measure_rows(start: int, stop: int, pair: Pair, places: Places, flow: Field, factor: int, sums: Array) -> None:
    """Store in `sums` the weighted correction of each cell that has a patch, and next to no weight in the others."""
    scratch, columns, nothing = scratch_for_shifts(), sums.shape[2], f32(0)
    corners, flows = np.empty((columns, 3), np.intp), np.empty((columns, 2), np.float32)
    for i in range(start, stop):
        row, count = (sums[0, i].reshape(-1), sums[1, i].reshape(-1)), 0
        for j in range(columns):
            store_patch(row, j, (nothing, nothing, nothing, nothing, nothing))
            if is_taken(places, i, j):
                top, left, flows[count, U], flows[count, V] = patch_of(pair, places, flow, factor, i, j)
                corners[count, 0], corners[count, 1], corners[count, 2] = top, left, j
                count += 1
        for patch in range(count):
            # The next patch is prefetched, or most of the time would go on waiting for memory.
            ahead = min(patch + 1, count - 1)
            fetch_patches(pair, corners[ahead, 0], corners[ahead, 1], round(flows[ahead, V]), round(flows[ahead, U]))
            top, left, u, v = corners[patch, 0], corners[patch, 1], flows[patch, U], flows[patch, V]
            store_patch(row, corners[patch, 2], match_patch(pair, top, left, u, v, factor, scratch))


@block_kernel
def _fit_prior(_start: int, _stop: int, sums: Array, settings: Array) -> None:
    """Store the `settings` of both solves, whose prior is that there is no correction.

    The prior's weight is the inverse of the corrections' true variance. Noise is independent from patch to patch, so
    that variance is the covariance of patches that lie a little apart. If it is within their bias, the flow was right
    already, and is left as straight as it is.
    """
    columns, covariance, weight = sums.shape[2], f32(0), f32(0)
    tensors, products = sums[0].reshape(-1), sums[1].reshape(-1)
    for apart in (_APART * CHANNELS, _APART * CHANNELS * columns):
        near_tensors, near_products = tensors[apart:], products[apart:]
        for at in block_range(near_tensors.size):
            covariance += products[at] * near_products[at]
            weight += tensors[at] * near_tensors[at]
    pull = 1 / max(float(block_sum(covariance) / (block_sum(weight) + 1e-9) - _BIAS**2), 1e-6)
    for row in block_range(2):
        share = _NARROW_PULL if row else _WIDE_PULL
        settings[row, PULL], settings[row, KEEP], settings[row, SHRINKAGE] = share * pull, 1, 0


def refine_at_full_size(
    frames: tuple[Array, Array], curves: Array, level: Level, flow: Field, factor: int, params: Params
) -> None:
    """Correct `flow` in place, from patches of the two (H, W, 3) `frames`.

    `level` is the finest one, and was normalized with these `curves`. `factor` pixels of the frames make one of its
    pixels.
    """
    patches = min(params.full_size_patches, math.prod(frames[0].shape[:2]) / params.area_per_patch)
    side = max(round(math.sqrt(level.source.size / (CELLS_PER_PATCH * patches))), 1)
    places, white = place_patches(level.guide[0], side), white_of(frames[0].dtype)
    rows, columns = shape = places.gradients.shape
    sums, settings = empty(flow.planes, (2, rows, columns, CHANNELS)), empty(flow.planes, (2, 3))
    pair = Pair(*frames, ceilings_of(curves, white), f32(255 / white))
    split(_measure_rows, rows, pair, places, flow, factor, sums, cost=60 * columns)
    once(_fit_prior, sums, settings)
    spacing, nothing = side * factor / flow.cell, zeros(sums, (2, rows, columns))
    motion = resample(flow.planes, shape, spacing, spacing / 2 - 0.5, 1 / factor)
    edges = edge_map(resample(level.guide, shape, side, side / 2 - 0.5), motion, nothing, places.gradients, params)
    wide = solve(filter_twice(sums, edges, _NARROW, _WIDE), nothing, nothing, settings[0])
    correction = solve(sums, wide, nothing, settings[1])
    add(resample(correction, flow.planes.shape[1:], 1 / spacing, 0.5 / spacing - 0.5), flow.planes)
