"""Replaces what cannot be trusted in an aligned frame with its anchor, brought to the frame's exposure."""

from __future__ import annotations

import numpy as np

from ..frames import Array, rounding_of, white_of
from ..imaging.field import locate
from ..imaging.pixel import Real, clamp, f32, lerp
from ..imaging.tone import look_up
from ..runtime.jit import inline, kernel, portable
from ..runtime.simd import lane, load, store
from ..runtime.threads import split
from .stand_in import NOISE, OFFSET, SMOOTH, TRUST, StandIn

TRUSTED = 0.995
_MAPPED = 8


@portable
def cored(red: Real, green: Real, blue: Real, noise: Real) -> tuple[Real, Real, Real]:
    """Detail without what is likely noise. Colour noise is the uglier, so more of it goes."""
    grey = (red + green + blue) * f32(1 / 3)
    red, green, blue = red - grey, green - grey, blue - grey
    power, floor = red * red + green * green + blue * blue + grey * grey, noise * noise + f32(1e-12)
    colour = power * power / (power * power + f32(10_000) * floor * floor)
    grey *= (grey * grey + floor) / (grey * grey + f32(5) * floor)
    return grey + colour * red, grey + colour * green, grey + colour * blue


@inline
def _gather(known: Array, line: Array, cell: int, curves: Array, scale: f32, places: Array, values: Array) -> int:
    """List a row's doubted pixels, with their cells' eight values and the mapped anchor's three; count them."""
    width, columns, step, count = known.size // 3, len(line), f32(1 / cell), 0
    for column in range(-1, columns):
        first, second = max(column, 0), min(column + 1, columns - 1)
        if min(line[first, TRUST], line[second, TRUST]) >= TRUSTED:
            continue
        left = column * cell + cell // 2 - lead(cell)
        before, after = load(line, 8 * first, 8), load(line, 8 * second, 8)
        for x in range(max(left, 0), min(left + cell, width) if column < columns - 1 else width):
            here, at = lerp(before, after, (f32(x - left) + f32(0.5)) * step), np.uintp(count)
            for index in range(8):
                values[index, at] = lane(here, index)
            for channel in range(3):
                values[_MAPPED + channel, at] = look_up(curves[channel], f32(known[np.uintp(3 * x + channel)]) * scale)
            places[at], count = 3 * x, count + 1
    return count


@portable
def lead(cell: int) -> int:
    """A halved pyramid level is centred on its first working pixel, not between two."""
    return cell // 4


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
    line, places = np.empty((columns, 8), np.float32), np.empty(width, np.uint32)
    values, details = np.zeros((_MAPPED + 3, width + 16), np.float32), np.empty((3, width + 16), np.float32)
    for y in range(start, stop):
        above, below, share = locate(y + lead(cell), cell, len(cells))
        for column in range(columns):
            upper = load(cells, 8 * (above * columns + column), 8)
            lower = load(cells, 8 * (below * columns + column), 8)
            store(line, 8 * column, lerp(upper, lower, share))
        count = _gather(anchor[y].reshape(-1), line, cell, curves, f32(1) / white, places, values)
        pitch = values.shape[1]
        for at in range(0, count, 16):
            detail = cored(
                load(values, _MAPPED * pitch + at, 16) - load(values, SMOOTH * pitch + at, 16),
                load(values, (_MAPPED + 1) * pitch + at, 16) - load(values, (SMOOTH + 1) * pitch + at, 16),
                load(values, (_MAPPED + 2) * pitch + at, 16) - load(values, (SMOOTH + 2) * pitch + at, 16),
                load(values, NOISE * pitch + at, 16),
            )
            for channel in range(3):
                base = load(values, (SMOOTH + channel) * pitch + at, 16) + load(
                    values, (OFFSET + channel) * pitch + at, 16
                )
                store(details, channel * pitch + at, base + detail[channel])
        row, trust = frame[y].reshape(-1), values[TRUST]
        for index in range(count):
            for channel in range(3):
                place, stand_in = places[index] + np.uint32(channel), clamp(details[channel, index], f32(0), f32(1))
                row[place] = lerp(stand_in * white, f32(row[place]), trust[index]) + rounding


def mend(frame: Array, anchor: Array, stand_in: StandIn) -> None:
    """Mend the full-size `frame` in place."""
    limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
    split(_mend_rows, len(frame), anchor, *stand_in, *limits, frame, cost=frame.shape[1])
