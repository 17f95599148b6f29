"""Warps an RGB frame backwards along a flow, with bicubic (Catmull-Rom) interpolation.

    result(x, y) = source(x + u(x, y), y + v(x, y))

In general each pixel is a weighted sum of its own 4 x 4 block of the source (`_plan` and `_sample`). A flow that is
given as a `Field` is mostly smooth, and has a faster path. Where it is nearly linear along a *run* of `RUN` pixels, the
source is filtered vertically and then horizontally, as whole vectors (`_filter_down` and `_filter_across`).
"""

from __future__ import annotations

import math

import numpy as np

from ..frames import Array, read_only, rounding_of, white_of
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.simd import four_from, load, prefetch, store
from ..runtime.threads import split
from .field import ROWS, Field, reader, rows_around
from .pixel import Real, clamp, cubic_weights, f32, lerp

_CHUNK = 256  # The number of pixels planned at a time, so that the plan stays in the first-level cache.
RUN = 8  # The number of pixels of a smooth flow that are filtered together as whole vectors.
_SMOOTH = f32(0.04)  # The distance, in pixels, by which a run's flow may leave a straight line, or its 4 x 4 blocks.
_SLOT = 5 * RUN  # The length of a run's scratch. It holds 33 column samples, and two numbers for the horizontal pass.
_PIXEL_OF = (np.arange(5 * RUN) // 3).astype(np.float32)  # The pixel to which each element of packed RGB belongs.


@inline
def _plan(flow: Array, left: int, y: int, shape: tuple[int, ...], corners: Array, weights: Array) -> None:
    """Store the corner of each pixel's 4 x 4 block in the source, and its four weights along each axis.

    `flow` is the interleaved flow of row `y` from pixel `left` on. `corners` and `weights` are flat, with one stretch
    of `_CHUNK` for each coordinate and for each tap.
    """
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
    """Store the colour of planned pixel `index`, whose block may reach outside the source, tap by tap."""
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
    """Store the colours of `count` planned pixels in `colours`, as packed RGB."""
    height, width = source.shape[:2]
    pitch = 3 * width
    for index in range(count):
        left, top = corners[index], corners[_CHUNK + index]
        # A 16-element load spans the block's four pixels and part of two more, so it must keep off the last row.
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


@inline
def _line_through(motion: Array, at: int) -> tuple[bool, int, f32, f32]:
    """Fit a line to one axis of a run's flow, which starts at `motion[at]`.

    Return whether the flow is straight and stays within one whole pixel; that whole displacement; the first pixel's
    fraction beyond it; and the slope per pixel.
    """
    first, last = motion[np.uintp(at)], motion[np.uintp(at + 2 * RUN - 2)]
    slope, whole = (last - first) * f32(1 / (RUN - 1)), f32(math.floor(f32(0.5) * (first + last)))
    bend = max(
        abs(motion[np.uintp(at + 4)] - first - f32(2) * slope), abs(motion[np.uintp(at + 10)] - last + f32(2) * slope)
    )
    return (
        max(bend, whole - min(first, last), max(first, last) - whole - f32(1)) < _SMOOTH,
        int(whole),
        first - whole,
        slope,
    )


@inline
def _cubic(values: Array, at: int, step: int, share: Real) -> Real:
    """Return the Catmull-Rom interpolation of four vectors `step` apart, `share` of the way from the second on.

    It is written in Newton's form, which needs no weights.
    """
    a, b = load(values, at, RUN), load(values, at + step, RUN)
    c, d = load(values, at + 2 * step, RUN), load(values, at + 3 * step, RUN)
    rise = c - b
    return b + share * (rise + (share * f32(0.5) - f32(0.5)) * lerp(rise - (b - a), d - c - rise, share))


@inline
def plan_run(
    shape: tuple[int, ...], motion: Array, at: int, x: int, y: int
) -> tuple[bool, int, int, f32, f32, f32, f32]:
    """Return whether the flow of the run from pixel (x, y) on is smooth, and then six numbers that describe it.

    The flow starts at `motion[at]`. The numbers are the left and the top of the run's first 4 x 4 block in the source;
    the horizontal fraction of its first pixel, and the change per pixel; and the vertical fraction of its first column,
    and the change per column.
    """
    straight_x, dx, across, stretch = _line_through(motion, at)
    straight_y, dy, down, shear = _line_through(motion, at + 1)
    left, top = x + dx - 1, y + dy - 1
    smooth = straight_x & straight_y & (0 <= left <= shape[1] - 2 * RUN) & (0 <= top <= shape[0] - 4)
    # The first column lies `1 + across` pixels before the first pixel, so the vertical fraction is extrapolated back.
    return smooth, left, top, across, stretch, down - shear * (f32(1) + across), shear


@inline
def _filter_down(source: Array, motion: Array, x: int, y: int, columns: Array) -> bool:
    """Return whether a run's flow is smooth. If so, store the vertically filtered source under it in `columns`.

    The last two entries of `columns` receive the horizontal fraction and its change per pixel, for `_filter_across`.
    """
    smooth, left, top, across, stretch, down, shear = plan_run(source.shape, motion, 2 * x, x, y)
    if not smooth:
        return False
    width = source.shape[1]
    prefetch(source, 3 * ((top + 4) * width + left))
    for at in range(0, 5 * RUN, RUN):
        share = load(_PIXEL_OF, at, RUN) * shear + down
        store(columns, at, _cubic(source, 3 * (top * width + left) + at, 3 * width, share))
    columns[_SLOT - 2], columns[_SLOT - 1] = across, stretch
    return True


@inline
def _filter_across(columns: Array, x: int, colours: Array) -> None:
    """Filter a run's `columns` horizontally, and store the result in `colours` from pixel `x` on."""
    for at in range(0, 3 * RUN, RUN):
        share = load(_PIXEL_OF, at, RUN) * columns[_SLOT - 1] + columns[_SLOT - 2]
        store(colours, 3 * x + at, _cubic(columns, at, 3, share))


@inline
def _sample_row(
    source: Array,
    motion: Array,
    y: int,
    by_runs: bool,
    plan: tuple[Array, Array],
    columns: Array,
    smooth: Array,
    colours: Array,
) -> None:
    """Store warped row `y` in `colours`. If `by_runs` is set, smooth runs take the faster path."""
    for left in range(0, source.shape[1], _CHUNK):
        right = min(left + _CHUNK, source.shape[1])
        runs = (right - left) // RUN if by_runs else 0
        # Two separable passes take half the taps. They are separate loops, since a read across a fresh store stalls.
        for run in range(runs):
            smooth[run] = _filter_down(source, motion, left + run * RUN, y, columns[run])
        for run in range(runs + 1):
            first = left + run * RUN
            if run < runs and smooth[run]:
                _filter_across(columns[run], first, colours)
            else:
                stop = first + RUN if run < runs else right
                _plan(motion[2 * first : 2 * stop], first, y, source.shape, plan[0], plan[1])
                _sample(source, plan[0], plan[1], stop - first, colours[3 * first :])


@kernel
def _warp_rows(
    start: int, stop: int, source: Array, flow: Array, field: Field, white: f32, rounding: f32, result: Array
) -> None:
    """Store warped rows `start` to `stop` in `result`. The flow is the dense `flow`, or `field` if that is empty."""
    plan = np.empty(2 * _CHUNK, np.int32), np.empty(8 * _CHUNK, np.float32)
    width = source.shape[1]
    colours, columns = np.empty(3 * width + 1, np.float32), np.empty((_CHUNK // RUN, _SLOT), np.float32)
    smooth = np.empty(len(columns), np.bool_)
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
        _sample_row(source, motion, y, flow.size == 0, plan, columns, smooth, colours)
        out = result[y].reshape(-1)
        for index in range(out.size):
            out[index] = clamp(colours[index], f32(0), white) + rounding


def warp_rgb(source: Array, flow: Array | Field) -> Array:
    """Return the (H, W, 3) `source` sampled at each pixel plus its flow. Outside, the nearest edge is taken."""
    result = empty(source, dtype=source.dtype)
    limits = f32(white_of(source.dtype)), f32(rounding_of(source.dtype))
    # One kernel serves both forms of flow, since each would take seconds to compile. The unused form is passed empty.
    unused = empty(source, (0, 0, 0))
    dense, field = (unused, flow) if isinstance(flow, Field) else (flow, Field(unused, 1))
    split(_warp_rows, len(source), source, read_only(dense), field, *limits, result, cost=4 * source.shape[1])
    return result
