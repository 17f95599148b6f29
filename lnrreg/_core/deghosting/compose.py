"""The second pass at full size: each pixel from the prediction and the frame, by its cells' coefficients.

In: the aligned (H, W, 3) frames, their `Transfer` and `Coefficients`. Out: the frame, deghosted in place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array, rounding_of, white_of
from ..imaging.field import locate
from ..imaging.pixel import clamp, f32, lerp
from ..runtime.jit import inline, kernel, portable
from ..runtime.simd import load, store
from ..runtime.threads import split
from .moments import excess, unpack_row
from .transfer import Transfer, clipping

LARGEST_CELL = 16  # one vector


class Coefficients(NamedTuple):
    """(C, h, w) float32 planes, interpolated between the cells' centres."""

    weights: Array  # the frame's weight, and the shares of the prediction's luma and chroma to take off
    offsets: Array  # per channel
    highlights: Array  # a fill for each channel's excess, and the share of the frame's own to take; or empty


@portable
def merged(predicted: f32, seen: f32, luma: f32, weight: f32, of_luma: f32, of_chroma: f32) -> f32:
    return lerp(predicted, seen, weight) - of_luma * luma - of_chroma * (predicted - luma)


@inline
def _widen(samples: Array, cell: int, ramp: Array, out: Array) -> None:
    """One row of cells at full width. Each span is stored as a whole vector, whose spare lanes the next overwrites."""
    shares, last = load(ramp, 0, LARGEST_CELL), samples.size - 1
    store(out, 0, shares * 0 + samples[0])
    for j in range(last + 1):
        store(out, j * cell + cell // 2, lerp(samples[j], samples[np.uintp(min(j + 1, last))], shares))


@inline
def _restore_highlights(rows: Array, shoulder: Array, above: Array, below: Array, down: f32, bases: Array) -> None:
    taken_above, taken_below = above[9], below[9]
    for channel in range(3):
        predicted, seen, base = rows[channel], rows[3 + channel], bases[channel]
        fill_above, fill_below = above[6 + channel], below[6 + channel]
        start, steepness, overshoot = shoulder[channel]
        for x in range(seen.size):
            clipped = clipping(predicted[x], start, steepness)
            own = excess(seen[x], predicted[x], clipped, overshoot)
            seen[x] -= own
            base[x] += own * lerp(taken_above[x], taken_below[x], down) + clipped * lerp(
                fill_above[x], fill_below[x], down
            )


@kernel
def _compose_rows(
    start: int,
    stop: int,
    anchor: Array,
    table: Array,
    shoulder: Array,
    coefficients: Coefficients,
    cell: int,
    white: f32,
    rounding: f32,
    frame: Array,
) -> None:
    (weights, offsets, highlights), width = coefficients, frame.shape[1]
    wide = np.empty((2, 6 + len(highlights), width + 2 * LARGEST_CELL + cell), np.float32)
    rows, local, ramp = (
        np.empty((6, width), np.float32),
        np.empty((7, width), np.float32),
        np.empty(LARGEST_CELL, np.float32),
    )
    for x in range(LARGEST_CELL):
        ramp[x] = (x + 0.5 * (1 - cell % 2)) / cell
    newest = -1
    for y in range(start, stop):
        upper, lower, down = locate(y, cell, weights.shape[1])
        for i in range(max(newest + 1, upper), lower + 1):
            for plane in range(wide.shape[1]):
                samples = (
                    weights[plane, i] if plane < 3 else offsets[plane - 3, i] if plane < 6 else highlights[plane - 6, i]
                )
                _widen(samples, cell, ramp, wide[i & 1, plane])
        newest, above, below, pixels = lower, wide[upper & 1], wide[lower & 1], frame[y].reshape(-1)
        for plane in range(6):
            first, second, out = above[plane], below[plane], local[plane]
            for x in range(width):
                out[x] = lerp(first[x], second[x], down)
        unpack_row(anchor[y].reshape(-1), pixels, table, f32(1) / white, rows)
        if len(highlights):
            _restore_highlights(rows, shoulder, above, below, down, local[3:])
        red, green, blue, weight, of_luma, of_chroma, luma = (
            rows[0],
            rows[1],
            rows[2],
            local[0],
            local[1],
            local[2],
            local[6],
        )
        for x in range(width):
            luma[x] = (red[x] + green[x] + blue[x]) * f32(1 / 3)
        for channel in range(3):
            predicted, seen, out = rows[channel], rows[3 + channel], local[3 + channel]
            for x in range(width):
                value = out[x] + merged(predicted[x], seen[x], luma[x], weight[x], of_luma[x], of_chroma[x])
                out[x] = clamp(value, f32(0), f32(1)) * white + rounding
        red, green, blue = local[3], local[4], local[5]
        for x in range(width):
            pixels[3 * x], pixels[3 * x + 1], pixels[3 * x + 2] = red[x], green[x], blue[x]


def compose(anchor: Array, frame: Array, transfer: Transfer, coefficients: Coefficients, cell: int) -> None:
    limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
    arguments = anchor, transfer.table, transfer.shoulder, coefficients, cell, *limits, frame
    split(_compose_rows, len(frame), *arguments, cost=3 * frame.shape[1])
