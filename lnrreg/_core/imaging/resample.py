"""Bilinear reading of planes on a regular grid."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.threads import split
from .pixel import clamp, f32, lerp


@inline
def _around(position: float, count: int) -> tuple[int, int, f32]:
    position = clamp(position, 0.0, count - 1.0)
    return int(position), min(int(position) + 1, count - 1), f32(position - int(position))


@kernel
def _resample_rows(start: int, stop: int, planes: Array, step: float, origin: float, gain: f32, result: Array) -> None:
    width = result.shape[2]
    lefts, rights, shares = np.empty(width, np.uint32), np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        lefts[x], rights[x], shares[x] = _around(origin + x * step, planes.shape[2])
    rows = np.empty((2, width), np.float32)
    for index in range(len(planes)):
        newest = -1
        for y in range(start, stop):
            above, below, share = _around(origin + y * step, planes.shape[1])
            for row in range(max(newest + 1, above), below + 1):
                line, wide = planes[index, row], rows[row & 1]
                for x in range(width):
                    wide[x] = gain * lerp(line[lefts[x]], line[rights[x]], shares[x])
            newest, upper, lower, out = below, rows[above & 1], rows[below & 1], result[index, y]
            for x in range(width):
                out[x] = lerp(upper[x], lower[x], share)


def resample(planes: Array, shape: tuple[int, ...], step: float, origin: float, gain: float = 1.0) -> Array:
    """`gain` times the planes, read at `origin + step * index` along both axes."""
    result = empty(planes, (len(planes), *shape))
    split(_resample_rows, shape[0], planes, float(step), float(origin), f32(gain), result, cost=result[:, 0].size // 2)
    return result
