"""`measure_shift` sets up one symmetric Lucas-Kanade step for the sub-pixel shift between two full-size patches.

Neither patch is interpolated, so noise draws the shift to no fraction of a pixel. The gradient is that of the mean of
the two, which makes the step exact to second order. Gain and offset are fitted with it, so exposures may differ.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, clamp, f32
from ....runtime.jit import allocating, inline
from ....runtime.simd import load, load_pixels, prefetch, store, total, zeros
from ....runtime.thread_block import sync_group

SIDE = 16  # A patch has this many pixels along each side.
_INNER = SIDE - 4  # The filters of five taps leave this many of them.
_INSIDE = (np.arange(SIDE) < _INNER).astype(f32)  # This mask selects those columns from a row.
_PLANE = SIDE * (SIDE + 1)  # A plane of the scratch has a spare row, since a filter reads past the end of the last.
SCRATCH = 5 * _PLANE  # The scratch holds this many floats: the two patches, and three planes of filtered columns.


class Pair(NamedTuple):
    """A pair holds two (H, W, 3) frames, and what is needed to read their codes."""

    reference: Array
    source: Array
    ceilings: Array  # These (2, 3) codes, for each frame and channel, are those from which either frame clips.
    scale: f32  # This factor takes codes to grey levels from 0 to 255.


@allocating
def scratch_for_shifts() -> Array:
    """Return zeroed room for `measure_shift`."""
    return np.zeros(SCRATCH, np.float32)


@inline
def fetch_patches(pair: Pair, top: int, left: int, dy: int, dx: int) -> None:
    """Prefetch both ends of each row that `measure_shift` will read."""
    width = pair.source.shape[1]
    for y in range(top, top + SIDE):
        for end in (0, 3 * SIDE - 1):
            prefetch(pair.reference, 3 * (y * width + left) + end)
            prefetch(pair.source, 3 * ((y + dy) * width + left + dx) + end)


@inline
def _read_patch(
    frame: Array, top: int, left: int, ceilings: Array, scale: f32, scratch: Array, first: int
) -> tuple[f32, f32]:
    """Store a patch's luma from `scratch[first]` on, and return its mean and deviation.

    Each channel is cut off at its ceiling, since an edge that only one frame clips would seem to have moved.
    """
    sums = squares = zeros(SIDE)
    # This is subtracted, since float32 would lose a faint contrast on white.
    origin = min(f32(frame[top, left, 1]), ceilings[1]) * scale
    for row in range(SIDE):
        red, green, blue = load_pixels(frame, 3 * ((top + row) * frame.shape[1] + left), SIDE)
        red, green, blue = (
            clamp(red, f32(0), ceilings[0]),
            clamp(green, f32(0), ceilings[1]),
            clamp(blue, f32(0), ceilings[2]),
        )
        luma = (red + blue + green + green) * (f32(0.25) * scale) - origin
        store(scratch, first + row * SIDE, luma)
        sums, squares = sums + luma, squares + luma * luma
    mean = total(sums) * f32(1 / SIDE**2)
    return mean, f32(math.sqrt(abs(total(squares) * f32(1 / SIDE**2) - mean * mean) + f32(1e-3)))


@inline
def _filters(values: Array, at: int, step: int) -> tuple[Real, Real]:
    """Return a smoothed run and its derivative: a matched pair of filters, as Farid and Simoncelli (2004) advise.

    They are [1 4 1] / 6 and the central difference, which agree to fourth order, each after [1 2 1] / 4.
    """
    a, b, c = load(values, at, SIDE), load(values, at + step, SIDE), load(values, at + 2 * step, SIDE)
    d, e = load(values, at + 3 * step, SIDE), load(values, at + 4 * step, SIDE)
    return (a + e) * f32(1 / 24) + (b + d) * f32(6 / 24) + c * f32(10 / 24), (e - a) * f32(1 / 8) + (d - b) * f32(2 / 8)


@inline
def measure_shift(
    pair: Pair, top: int, left: int, dy: int, dx: int, scratch: Array
) -> tuple[f32, f32, f32, f32, f32, f32, f32]:
    """Compare the reference's patch at (top, left) with the source's that lies (dy, dx) further.

    Return seven means over the patch, in the grey levels of the one with less contrast: the structure tensor's xx, xy
    and yy, the x and y of the right side of the normal equations, the squared difference, and the variance.
    """
    our_mean, ours = _read_patch(pair.reference, top, left, pair.ceilings[0], pair.scale, scratch, 0)
    their_mean, theirs = _read_patch(pair.source, top + dy, left + dx, pair.ceilings[1], pair.scale, scratch, _PLANE)
    our_gain, their_gain = min(theirs / ours, f32(1)), min(ours / theirs, f32(1))
    for at in range(0, SIDE * SIDE, SIDE):
        first = (load(scratch, at, SIDE) - our_mean) * our_gain
        second = (load(scratch, _PLANE + at, SIDE) - their_mean) * their_gain
        store(scratch, at, (first + second) * f32(0.5))
        store(scratch, _PLANE + at, first - second)
    for at in range(0, _INNER * SIDE, SIDE):
        level, slope = _filters(scratch, at, SIDE)
        store(scratch, 2 * _PLANE + at, level)
        store(scratch, 3 * _PLANE + at, slope)
        store(scratch, 4 * _PLANE + at, _filters(scratch, _PLANE + at, SIDE)[0])
    sync_group()  # The filters across read other lanes' columns.
    x = y = m = d = xx = xy = yy = xm = ym = mm = xd = yd = md = dd = zeros(SIDE)
    for at in range(0, _INNER * SIDE, SIDE):
        level, across = _filters(scratch, 2 * _PLANE + at, 1)
        down, change = _filters(scratch, 3 * _PLANE + at, 1)[0], _filters(scratch, 4 * _PLANE + at, 1)[0]
        x, y, m, d = x + across, y + down, m + level, d + change
        xx, xy, yy = xx + across * across, xy + across * down, yy + down * down
        xm, ym, mm = xm + across * level, ym + down * level, mm + level * level
        xd, yd, md, dd = xd + across * change, yd + down * change, md + level * change, dd + change * change
    sync_group()
    share = load(_INSIDE, 0, SIDE) * f32(1 / _INNER**2)
    x, y, m, d = total(share * x), total(share * y), total(share * m), total(share * d)
    variance = abs(total(share * mm) - m * m) + f32(1e-3)
    xm, ym, md = total(share * xm) - x * m, total(share * ym) - y * m, total(share * md) - m * d
    # The offset and the gain are eliminated by taking out what the mean and the level explain.
    return (
        total(share * xx) - x * x - xm * xm / variance,
        total(share * xy) - x * y - xm * ym / variance,
        total(share * yy) - y * y - ym * ym / variance,
        total(share * xd) - x * d - xm * md / variance,
        total(share * yd) - y * d - ym * md / variance,
        total(share * dd) - d * d - md * md / variance,
        variance,
    )
