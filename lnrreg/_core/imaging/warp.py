"""Bicubic resampling of an RGB frame along a flow."""

from __future__ import annotations

import numpy as np

from ..frames import Array, read_only, rounding_of, white_of
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.simd import four_from, load, store
from ..runtime.threads import split
from .field import ROWS, Field, reader, rows_around
from .pixel import clamp, cubic_weights, f32, lerp

_CHUNK = 256  # pixels planned at a time, so that the plan stays in the first-level cache


@inline
def _plan(flow: Array, left: int, y: int, shape: tuple[int, ...], corners: Array, weights: Array) -> None:
    """Each pixel's 4 x 4 block in the source, and its four weights along either axis."""
    right_edge, bottom_edge = f32(shape[1] - 1), f32(shape[0] - 1)
    for index in range(flow.size // 2):
        # Whole pixels and fractions stay apart: their sum would lose precision on large frames.
        x = f32(np.int32(left + index))
        dx = clamp(flow[2 * index], -x, right_edge - x)
        dy = clamp(flow[2 * index + 1], -f32(y), bottom_edge - f32(y))
        whole_x, whole_y = np.floor(dx), np.floor(dy)
        corners[index] = np.int32(x + whole_x - f32(1))
        corners[_CHUNK + index] = np.int32(f32(y - 1) + whole_y)
        across, down = cubic_weights(dx - whole_x), cubic_weights(dy - whole_y)
        for tap in range(4):
            weights[tap * _CHUNK + index] = across[tap]
            weights[(4 + tap) * _CHUNK + index] = down[tap]


@inline
def _sample_at_edge(source: Array, left: int, top: int, weights: Array, index: int, colours: Array) -> None:
    height, width = source.shape[:2]
    red = green = blue = f32(0)
    for row in range(4):
        down = weights[(4 + row) * _CHUNK + index]
        for column in range(4 if down != 0 else 0):
            # Outside the frame most weights are zero.
            weight = down * weights[column * _CHUNK + index]
            if weight != 0:
                y, x = np.uintp(clamp(top + row, 0, height - 1)), np.uintp(clamp(left + column, 0, width - 1))
                red, green = red + weight * f32(source[y, x, 0]), green + weight * f32(source[y, x, 1])
                blue += weight * f32(source[y, x, 2])
    colours[3 * index], colours[3 * index + 1], colours[3 * index + 2] = red, green, blue


@inline
def _sample(source: Array, corners: Array, weights: Array, count: int, colours: Array) -> None:
    height, width = source.shape[:2]
    pitch = 3 * width
    for index in range(count):
        left, top = corners[index], corners[_CHUNK + index]
        # A 16-element load spans the block's four pixels and part of two more, so it keeps off the last row.
        if not (0 <= left <= width - 4 and 0 <= top < height - 4):
            _sample_at_edge(source, left, top, weights, index, colours)
            continue
        at = top * pitch + 3 * left
        upper = load(source, at, 16) * weights[4 * _CHUNK + index]
        upper += load(source, at + pitch, 16) * weights[5 * _CHUNK + index]
        lower = load(source, at + 2 * pitch, 16) * weights[6 * _CHUNK + index]
        lower += load(source, at + 3 * pitch, 16) * weights[7 * _CHUNK + index]
        row = upper + lower
        colour = four_from(row, 0) * weights[index] + four_from(row, 3) * weights[_CHUNK + index]
        colour += four_from(row, 6) * weights[2 * _CHUNK + index] + four_from(row, 9) * weights[3 * _CHUNK + index]
        store(colours, 3 * index, colour)


@kernel
def _warp_rows(
    start: int, stop: int, source: Array, flow: Array, field: Field, white: f32, rounding: f32, result: Array
) -> None:
    corners, weights = np.empty(2 * _CHUNK, np.int32), np.empty(8 * _CHUNK, np.float32)
    colours = np.empty(3 * _CHUNK + 1, np.float32)
    width = source.shape[1]
    scratch, motion = reader(field, width), np.empty(2 * width, np.float32)
    for y in range(start, stop):
        if flow.size:
            upper = lower = flow[y].reshape(-1)
            share = f32(0)
        else:
            above, below, share = rows_around(field, (0, 1), y, y == start, scratch)
            upper, lower = scratch[ROWS][above], scratch[ROWS][below]
        for index in range(motion.size):
            motion[index] = lerp(upper[index], lower[index], share)
        row = result[y].reshape(-1)
        for left in range(0, width, _CHUNK):
            right = min(left + _CHUNK, width)
            _plan(motion[2 * left : 2 * right], left, y, source.shape, corners, weights)
            _sample(source, corners, weights, right - left, colours)
            out = row[3 * left : 3 * right]
            for index in range(out.size):
                out[index] = clamp(colours[index], f32(0), white) + rounding


def warp_rgb(source: Array, flow: Array | Field) -> Array:
    """Sample `source` at each pixel plus its flow; what falls outside takes the nearest edge."""
    result = empty(source, dtype=source.dtype)
    limits = f32(white_of(source.dtype)), f32(rounding_of(source.dtype))
    # One kernel serves both forms, since each takes seconds to compile; the unused one is empty.
    unused = empty(source, (0, 0, 0))
    dense, field = (unused, flow) if isinstance(flow, Field) else (flow, Field(unused, 1))
    split(_warp_rows, len(source), source, read_only(dense), field, *limits, result, cost=4 * source.shape[1])
    return result
