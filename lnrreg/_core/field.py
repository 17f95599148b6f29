"""Smooth quantities kept at a low resolution, and read out row by row at a higher one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .frames import Array
from .jit import allocating, inline, kernel
from .pixel import clamp, f32, lerp
from .simd import load, store
from .threads import split

Reader = tuple[Array, Array, Array, Array]
ROWS = 3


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


@allocating
def reader(field: Field, width: int) -> Reader:
    """Scratch for `rows_around`, for a frame `width` pixels wide."""
    count = field.planes.shape[2]
    places, shares = np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        first, _, shares[x] = locate(x, field.cell, count)
        places[x] = 4 * first
    return places, shares, np.zeros((count + 1, 4), np.float32), np.zeros((2, 3 * width + 4), np.float32)


@inline
def _widen(planes: Array, row: int, channels: tuple[int, ...], scratch: Reader) -> None:
    """One row of samples at full width, its `channels` interleaved."""
    places, shares, samples, rows = scratch
    for slot in range(len(channels)):
        line = planes[channels[slot], row]
        for index in range(line.size):
            samples[index, slot] = line[index]
    start = (row & 1) * rows.shape[1]
    for x in range(places.size):
        # Four lanes are stored whatever the channels; the next pixel overwrites the spare ones.
        value = lerp(load(samples, places[x], 4), load(samples, places[x] + 4, 4), shares[x])
        store(rows, start + len(channels) * x, value)


@inline
def rows_around(field: Field, channels: tuple[int, ...], y: int, fresh: bool, scratch: Reader) -> tuple[int, int, f32]:
    """Widen the rows above and below pixel row `y`; return where in `scratch[ROWS]`, and the lower's share.

    What was widened for row `y - 1` is reused, unless `fresh`.
    """
    count = field.planes.shape[1]
    upper, lower, share = locate(y, field.cell, count)
    newest = upper - 1 if fresh else locate(y - 1, field.cell, count)[1]
    for row in range(max(newest + 1, upper), lower + 1):
        _widen(field.planes, row, channels, scratch)
    return upper & 1, lower & 1, share


@kernel
def _enlarge_rows(start: int, stop: int, field: Field, flow: Array) -> None:
    scratch = reader(field, flow.shape[1])
    for y in range(start, stop):
        above, below, share = rows_around(field, (0, 1), y, y == start, scratch)
        upper, lower, out = scratch[ROWS][above], scratch[ROWS][below], flow[y].reshape(-1)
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
