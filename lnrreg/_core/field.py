"""Smooth quantities kept at a low resolution, and read out row by row at a higher one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .frames import Array
from .jit import inline, kernel
from .pixel import clamp, f32, lerp
from .threads import split


class Field(NamedTuple):
    """(C, h, w) float32 samples, each at the centre of a square of `cell` x `cell` pixels."""

    planes: Array
    cell: int


@inline
def locate(pixel: int, cell: int, count: int) -> tuple[int, int, f32]:
    """The two samples around a pixel, and the share of the second."""
    position = clamp((pixel + 0.5) / cell - 0.5, 0.0, count - 1.0)
    first = int(position)
    return first, min(first + 1, count - 1), f32(position - first)


@inline
def _widen(planes: Array, row: int, cell: int, channels: tuple[int, ...], wide: Array) -> None:
    """One row of samples at full width, its `channels` interleaved."""
    count, step = planes.shape[2], len(channels)
    width, lead = wide.size // step, cell // 2
    for sample in range(-1, count):
        first, second = np.uintp(max(sample, 0)), np.uintp(min(sample + 1, count - 1))
        left = lead + sample * cell
        for x in range(max(left, 0), min(left + cell, width)):
            share = (f32(x - sample * cell) + f32(0.5)) / f32(cell) - f32(0.5)
            for slot in range(step):
                line = planes[np.uintp(channels[slot]), np.uintp(row)]
                wide[np.uintp(step * x + slot)] = lerp(line[first], line[second], share)


@inline
def rows_around(field: Field, channels: tuple[int, ...], y: int, fresh: bool, rows: Array) -> tuple[int, int, f32]:
    """Widen the rows above and below pixel row `y` into `rows`; return where they are, and the share of the lower.

    `rows` is (2, width * len(channels)) scratch that carries over from row `y - 1`, unless `fresh`.
    """
    count = field.planes.shape[1]
    upper, lower, share = locate(y, field.cell, count)
    newest = upper - 1 if fresh else locate(y - 1, field.cell, count)[1]
    for row in range(max(newest + 1, upper), lower + 1):
        _widen(field.planes, row, field.cell, channels, rows[row & 1])
    return upper & 1, lower & 1, share


@kernel
def _enlarge_rows(start: int, stop: int, field: Field, flow: Array) -> None:
    rows = np.empty((2, 2 * flow.shape[1]), np.float32)
    for y in range(start, stop):
        above, below, share = rows_around(field, (0, 1), y, y == start, rows)
        upper, lower, out = rows[above], rows[below], flow[y].reshape(-1)
        for index in range(out.size):
            out[index] = lerp(upper[index], lower[index], share)


def as_full_size(flow: Array | Field, shape: tuple[int, ...]) -> Array:
    """A flow as an (H, W, 2) array, enlarged bilinearly if it is a field."""
    if not isinstance(flow, Field):
        return flow
    result = np.empty((shape[0], shape[1], 2), np.float32)
    split(_enlarge_rows, shape[0], flow, result, cost=shape[1])
    return result


def as_field(flow: Array | Field, cell: int) -> Field:
    return flow if isinstance(flow, Field) else Field(flow[::cell, ::cell].transpose(2, 0, 1).copy(), cell)
