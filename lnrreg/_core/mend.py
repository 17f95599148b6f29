"""Replaces what cannot be trusted in an aligned frame with its anchor, brought to the frame's exposure."""

from __future__ import annotations

import numpy as np

from .field import locate
from .frames import Array, rounding_of, white_of
from .jit import inline, kernel
from .pixel import Real, clamp, f32, lerp
from .simd import load, store
from .stand_in import NOISE, OFFSET, SMOOTH, TRUST, StandIn
from .threads import split
from .tone import look_up

_TRUSTED = 0.995


@inline
def cored(red: Real, green: Real, blue: Real, noise: Real) -> tuple[Real, Real, Real]:
    """Detail without what is likely noise. Colour noise is the uglier, so more of it goes."""
    grey = (red + green + blue) * f32(1 / 3)
    red, green, blue = red - grey, green - grey, blue - grey
    power, floor = red * red + green * green + blue * blue + grey * grey, noise * noise + f32(1e-12)
    colour = power * power / (power * power + f32(10_000) * floor * floor)
    grey *= (grey * grey + floor) / (grey * grey + f32(5) * floor)
    return grey + colour * red, grey + colour * green, grey + colour * blue


@kernel
def _mend_rows(
    start: int,
    stop: int,
    anchor: Array,
    curves: Array,
    cells: Array,
    cell: int,
    white: f32,
    rounding: f32,
    frame: Array,
) -> None:
    width, columns = frame.shape[1], cells.shape[1]
    line, here = np.empty((columns, 8), np.float32), np.empty(8, np.float32)
    reds, greens, blues = curves[0], curves[1], curves[2]
    # A halved pyramid level is centred on its first working pixel, not between two.
    lead, scale, step = cell // 4, f32(1) / white, f32(1 / cell)
    for y in range(start, stop):
        above, below, share = locate(y + lead, cell, len(cells))
        for column in range(columns):
            upper, lower = (
                load(cells, 8 * (above * columns + column), 8),
                load(cells, 8 * (below * columns + column), 8),
            )
            store(line, 8 * column, lerp(upper, lower, share))
        known, row = anchor[y].reshape(-1), frame[y].reshape(-1)
        for column in range(-1, columns):
            first, second = max(column, 0), min(column + 1, columns - 1)
            if min(line[first, TRUST], line[second, TRUST]) >= _TRUSTED:
                continue
            left = column * cell + cell // 2 - lead
            for x in range(max(left, 0), min(left + cell, width) if column < columns - 1 else width):
                across = (f32(x - left) + f32(0.5)) * step
                store(here, 0, lerp(load(line, 8 * first, 8), load(line, 8 * second, 8), across))
                detail = cored(
                    look_up(reds, f32(known[3 * x]) * scale) - here[SMOOTH],
                    look_up(greens, f32(known[3 * x + 1]) * scale) - here[SMOOTH + 1],
                    look_up(blues, f32(known[3 * x + 2]) * scale) - here[SMOOTH + 2],
                    here[NOISE],
                )
                for channel in range(3):
                    stand_in = clamp(here[SMOOTH + channel] + detail[channel] + here[OFFSET + channel], f32(0), f32(1))
                    row[3 * x + channel] = lerp(stand_in * white, f32(row[3 * x + channel]), here[TRUST]) + rounding


def mend(frame: Array, anchor: Array, stand_in: StandIn) -> None:
    """Mend the full-size `frame` in place."""
    limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
    split(_mend_rows, len(frame), anchor, *stand_in, *limits, frame, cost=frame.shape[1])
