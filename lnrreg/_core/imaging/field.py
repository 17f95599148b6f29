"""Stores smooth quantities at a low resolution, and interpolates them bilinearly, row by row, at a higher one.

To *widen* a row of samples is to interpolate it to the frame's full width. A kernel keeps the two widened rows around
its pixel row, in slots chosen by their parity, and blends them. `rows_around` does this for interleaved channels, such
as a flow's, and `widen_plane` for separate planes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..runtime.jit import allocating, inline, kernel, portable
from ..runtime.memory import empty
from ..runtime.simd import load, store
from ..runtime.threads import split
from .pixel import clamp, f32, lerp
from .pointwise import PerPixel

Reader = tuple[Array, Array, Array, Array]  # The scratch that `reader` makes.
ROWS = 3  # The index of the two widened rows in a `Reader`.
# The number of pixels that are widened at a time, and the number that a run may read past a row's end.
_SPAN, _SPARE = 8, 32


class Field(NamedTuple):
    """A grid of (C, h, w) float32 samples, each at the centre of a square of `cell` x `cell` pixels."""

    planes: Array
    cell: int


@portable
def locate(pixel: int, cell: int, count: int) -> tuple[int, int, f32]:
    """Return the indices of the two samples around a pixel, out of `count` on one axis, and the share of the second."""
    # Count in half pixels, since whole numbers stay exact on a frame of any size.
    halves = clamp(2 * pixel + 1 - cell, 0, 2 * cell * (count - 1))
    first = int(np.uint32(halves) // np.uint32(2 * cell))  # A GPU divides far more quickly in 32 bits.
    return first, min(first + 1, count - 1), f32(halves - 2 * cell * first) / f32(2 * cell)


@allocating
def reader(field: Field, width: int) -> Reader:
    """Return scratch for `rows_around`, for a frame `width` pixels wide.

    It holds each pixel's left sample and the share of its right one, one row of samples, and the two widened rows.
    """
    count = field.planes.shape[2]
    places, shares = np.empty(width, np.uint32), np.empty(width, np.float32)
    for x in range(width):
        first, _, shares[x] = locate(x, field.cell, count)
        places[x] = 4 * first
    return places, shares, np.zeros((count + 1, 4), np.float32), np.zeros((2, 4 * width + 4), np.float32)


@inline
def _widen(planes: Array, row: int, channels: tuple[int, ...], scratch: Reader) -> None:
    """Store one `row` of samples at full width in the scratch, with its `channels` interleaved."""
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
    """Widen the rows above and below pixel row `y`. Return their slots in `scratch[ROWS]`, and the lower's share.

    What was widened for row `y - 1` is reused, unless `fresh` is set.
    """
    count = field.planes.shape[1]
    upper, lower, share = locate(y, field.cell, count)
    newest = upper - 1 if fresh else locate(y - 1, field.cell, count)[1]
    for row in range(max(newest + 1, upper), lower + 1):
        _widen(field.planes, row, channels, scratch)
    return upper & 1, lower & 1, share


@allocating
def wide_rows(count: int, width: int, cell: int) -> Array:
    """Return scratch for `widen_plane`, which holds two widened rows of `count` planes."""
    return np.zeros((2, count, width + 2 * cell + _SPARE), np.float32)


@allocating
def ramp_for(cell: int) -> Array:
    """Return the share of the next sample at each pixel, counted from the first pixel at or after a sample."""
    ramp = np.empty(cell + _SPAN, np.float32)
    for x in range(ramp.size):
        ramp[x] = (x + 0.5 * (1 - cell % 2)) / cell
    return ramp


@inline
def widen_plane(samples: Array, cell: int, ramp: Array, out: Array) -> None:
    """Store one row of `samples` at full width in `out`. `ramp` comes from `ramp_for`.

    Each span between two samples is stored as whole vectors, and the next span overwrites the spare lanes.
    """
    shares, last = load(ramp, 0, _SPAN), samples.size - 1
    for x in range(cell // 2):
        out[x] = samples[0]
    if cell == 1:
        for x in range(samples.size):
            out[x] = samples[x]
    elif cell <= _SPAN:
        following = samples[1:]
        for j in range(last):
            store(out, j * cell + cell // 2, lerp(samples[j], following[j], shares))
    else:
        for j in range(last):
            for x in range(0, cell, _SPAN):
                store(out, j * cell + cell // 2 + x, lerp(samples[j], samples[j + 1], load(ramp, x, _SPAN)))
    for x in range(cell):
        out[np.uintp(last * cell + cell // 2 + x)] = samples[last]


@kernel
def _enlarge_rows(start: int, stop: int, field: Field, flow: Array) -> None:
    """Store rows `start` to `stop` of a two-plane `field` in the (H, W, 2) `flow`."""
    scratch = reader(field, flow.shape[1])
    for y in range(start, stop):
        above, below, share = rows_around(field, (0, 1), y, y == start, scratch)
        upper, lower, out = scratch[ROWS][above], scratch[ROWS][below], flow[y].reshape(-1)
        for index in range(out.size):
            out[index] = lerp(upper[index], lower[index], share)


@PerPixel
def _interleave(y: int, x: int, planes: Array, rows: Array) -> None:
    rows[y, 2 * x], rows[y, 2 * x + 1] = planes[0, y, x], planes[1, y, x]


def as_full_size(flow: Array | Field, shape: tuple[int, ...]) -> Array:
    """Return a flow as an (H, W, 2) array, enlarged bilinearly if it is a `Field`."""
    if not isinstance(flow, Field):
        return flow
    result = empty(flow.planes, (*shape[:2], 2))
    if flow.cell == 1:
        _interleave(shape[:2], flow.planes, result.reshape(shape[0], -1), cost=0.5)
    else:
        split(_enlarge_rows, shape[0], flow, result, cost=shape[1], in_long_runs=True)
    return result


@PerPixel
def _thin(y: int, x: int, flow: Array, cell: int, planes: Array) -> None:
    planes[0, y, x], planes[1, y, x] = flow[y * cell, x * cell, 0], flow[y * cell, x * cell, 1]


def as_field(flow: Array | Field, cell: int) -> Field:
    """Return a flow as a `Field`. An (H, W, 2) array is sampled at the top left pixel of each cell."""
    if isinstance(flow, Field):
        return flow
    planes = empty(flow, (2, -(-flow.shape[0] // cell), -(-flow.shape[1] // cell)))
    _thin(planes.shape, flow, cell, planes)
    return Field(planes, cell)
