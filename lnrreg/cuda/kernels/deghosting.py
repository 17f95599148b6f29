"""GPU versions of deghosting's two passes at full size. `moments` and `compose` in `_core` give the formulas."""

from __future__ import annotations

import numpy as np

from ..._core.deghosting import compose, moments
from ..._core.deghosting.compose import merged
from ..._core.deghosting.moments import DIFFERENCE, excess, store_energies
from ..._core.deghosting.transfer import clipping
from ..._core.frames import Array
from ..._core.imaging.pixel import clamp, f32
from ..library import cuda
from .registry import in_place_of, over_image, over_planes, own_pixel
from .resampling import read_field

Planes = tuple[Array, Array, Array]  # This stands for `Moments` or `Coefficients`.


def _predict(anchor: Array, table: Array, scale: f32, y: int, x: int, channel: int) -> f32:
    """Return the prediction of one channel of one pixel, from the anchor's level and the transfer's `table`."""
    return table[channel, np.int32(f32(anchor[y, x, channel]) * (scale * f32(table.shape[1] - 1)) + f32(0.5))]


@in_place_of(moments._moment_rows, lambda count, *arguments: over_planes(count, arguments[-1][0]))
def measure_cell(
    anchor: Array, frame: Array, table: Array, shoulder: Array, scale: f32, cell: int, result: Planes
) -> None:
    """Store the `Moments` of this thread's cell. Past the frame's edges, the last row and column repeat."""
    j, i = own_pixel()
    means, energies, highlights = result
    if i >= means.shape[1] or j >= means.shape[2]:
        return
    # The sums are of the six means, the excess's three channels, and the share that clips.
    sums, part = cuda.local.array(10, np.float32), f32(1) / f32(cell * cell)
    for index in range(10):
        sums[index] = 0
    differing = lumas = squares = f32(0)
    for row in range(i * cell, (i + 1) * cell):
        for column in range(j * cell, (j + 1) * cell):
            y, x, luma, clipped = min(row, frame.shape[0] - 1), min(column, frame.shape[1] - 1), f32(0), f32(0)
            for channel in range(3):
                predicted, seen = _predict(anchor, table, scale, y, x, channel), f32(frame[y, x, channel]) * scale
                share = clipping(predicted, shoulder[channel, 0], shoulder[channel, 1]) if highlights.size else f32(0)
                above = excess(seen, predicted, share, shoulder[channel, 2])
                difference, clipped = seen - above - predicted, max(clipped, share)
                sums[channel] += predicted
                sums[DIFFERENCE + channel] += difference
                sums[6 + channel] += above
                luma, differing, squares = (
                    luma + predicted,
                    differing + difference * difference,
                    squares + predicted * predicted,
                )
            sums[9] += clipped
            lumas += luma * luma
    for plane in range(6):
        means[plane, i, j] = sums[plane] * part
    for plane in range(highlights.shape[0]):
        highlights[plane, i, j] = sums[6 + plane] * part
    third = part * f32(1 / 3)
    store_energies(means, (differing * third, lumas * third * f32(1 / 3), squares * third), i, j, energies)


@in_place_of(compose._compose_rows, over_image)
def compose_pixel(
    anchor: Array,
    table: Array,
    shoulder: Array,
    coefficients: Planes,
    cell: int,
    white: f32,
    rounding: f32,
    frame: Array,
) -> None:
    """Overwrite this thread's pixel of `frame` with its deghosted value."""
    x, y = own_pixel()
    if y >= frame.shape[0] or x >= frame.shape[1]:
        return
    weights, offsets, highlights = (coefficients[0], cell), (coefficients[1], cell), (coefficients[2], cell)
    weight, of_luma, of_chroma = (
        read_field(weights, 0, y, x),
        read_field(weights, 1, y, x),
        read_field(weights, 2, y, x),
    )
    scale, luma = f32(1) / white, f32(0)
    for channel in range(3):
        luma += _predict(anchor, table, scale, y, x, channel) * f32(1 / 3)
    for channel in range(3):
        predicted, seen = _predict(anchor, table, scale, y, x, channel), f32(frame[y, x, channel]) * scale
        value = read_field(offsets, channel, y, x)
        if coefficients[2].size:
            clipped = clipping(predicted, shoulder[channel, 0], shoulder[channel, 1])
            own = excess(seen, predicted, clipped, shoulder[channel, 2])
            value += own * read_field(highlights, 3, y, x) + clipped * read_field(highlights, channel, y, x)
            seen -= own
        value += merged(predicted, seen, luma, weight, of_luma, of_chroma)
        frame[y, x, channel] = clamp(value, f32(0), f32(1)) * white + rounding
