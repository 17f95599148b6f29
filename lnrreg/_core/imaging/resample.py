"""Samples float32 planes bilinearly, on a regular grid or along a flow."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.thread_block import block_kernel, block_range
from ..runtime.threads import split
from .pixel import clamp, f32, lerp


@inline
def samples_at(position: float, count: int) -> tuple[int, int, f32]:
    """Return the two of `count` samples around a `position`, and the share of the second."""
    position = clamp(position, 0.0, count - 1.0)
    return int(position), min(int(position) + 1, count - 1), f32(position - int(position))


@kernel
def _resample_rows(start: int, stop: int, planes: Array, step: float, origin: float, gain: f32, result: Array) -> None:
    """Store rows `start` to `stop` of `resample`. Each source row is interpolated horizontally once, and reused."""
    width = result.shape[2]
    lefts, rights, shares = np.empty(width, np.uint32), np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        lefts[x], rights[x], shares[x] = samples_at(origin + x * step, planes.shape[2])
    rows = np.empty((2, width), np.float32)
    for index in range(len(planes)):
        newest = -1
        for y in range(start, stop):
            above, below, share = samples_at(origin + y * step, planes.shape[1])
            for row in range(max(newest + 1, above), below + 1):
                line, wide = planes[index, row], rows[row & 1]
                for x in range(width):
                    wide[x] = gain * lerp(line[lefts[x]], line[rights[x]], shares[x])
            newest, upper, lower, out = below, rows[above & 1], rows[below & 1], result[index, y]
            for x in range(width):
                out[x] = lerp(upper[x], lower[x], share)


def resample(planes: Array, shape: tuple[int, ...], step: float, origin: float, gain: float = 1.0) -> Array:
    """Return `gain` times the planes, sampled at `origin + step * index` along both axes, as (C, *shape).

    Positions outside the planes take the nearest edge.
    """
    result = empty(planes, (len(planes), *shape))
    split(
        _resample_rows,
        shape[0],
        planes,
        float(step),
        float(origin),
        f32(gain),
        result,
        cost=len(planes) * shape[1] // 2,
    )
    return result


@block_kernel
def _pull_rows(start: int, stop: int, planes: Array, flow: Array, result: Array) -> None:
    """Store rows `start` to `stop` of `pull` in `result`."""
    count, height, width = planes.shape
    for y in range(start, stop):
        for x in block_range(width):
            across = clamp(f32(x) + flow[0, y, x], f32(0), f32(width - 1))
            down = clamp(f32(y) + flow[1, y, x], f32(0), f32(height - 1))
            left, top = np.uint32(np.int32(across)), np.uint32(np.int32(down))
            right, bottom = np.uint32(min(left + 1, width - 1)), np.uint32(min(top + 1, height - 1))
            share = across - f32(left)
            for index in range(count):
                upper = lerp(planes[index, top, left], planes[index, top, right], share)
                lower = lerp(planes[index, bottom, left], planes[index, bottom, right], share)
                result[index, y, x] = lerp(upper, lower, down - f32(top))


def pull(planes: Array, flow: Array) -> Array:
    """Return the (C, h, w) planes warped backwards along a (2, h, w) flow. Outside, the nearest edge is taken."""
    result = empty(planes)
    split(_pull_rows, planes.shape[1], planes, flow, result, cost=len(planes) * planes.shape[2])
    return result
