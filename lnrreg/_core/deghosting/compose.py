"""Computes the deghosted frame from the prediction and the frame's own pixels, in the second pass at full size.

With p the prediction, Y its luma and f the frame, each channel of each pixel becomes

    p + weight * (f - p) - of_luma * Y - of_chroma * (p - Y) + offset

The coefficients come from `wiener`, one set for each cell, and are interpolated bilinearly. Where the anchor clips, the
frame's excess over the prediction is first taken out of f. A share of it is then added back, with the fill from
`highlights`.
"""

from __future__ import annotations

from typing import NamedTuple

from ..frames import Array, rounding_of, white_of
from ..imaging.field import locate, ramp_for, wide_rows, widen_plane
from ..imaging.pixel import Real, coded, f32, lerp
from ..runtime.jit import inline, kernel, portable
from ..runtime.simd import store_pixels
from ..runtime.threads import split
from .moments import RUN, clipped_and_excess, fetch_next_row, read_run, row_scratch, run_of, take_row
from .transfer import Transfer


class Coefficients(NamedTuple):
    """The coefficients of the formula above, as (C, h, w) float32 planes sampled at the cells' centres."""

    weights: Array  # Three planes: the frame's weight, and the shares of the prediction's luma and chroma to subtract.
    offsets: Array  # Three planes, one for each channel.
    # Four planes: the fill for each channel's excess, and the share of the frame's own excess to keep. There are no
    # planes if the frame holds no light that the anchor clips.
    highlights: Array


@portable
def merged(predicted: Real, seen: Real, luma: Real, weight: Real, of_luma: Real, of_chroma: Real) -> Real:
    """Return one channel of the merged pixel, without the offset. `seen` is the frame's level."""
    return lerp(predicted, seen, weight) - of_luma * luma - of_chroma * (predicted - luma)


@inline
def _local(wide: tuple[Array, Array, f32], plane: int, x: int) -> Real:
    """Return one coefficient for the run from pixel `x` on, interpolated between the two `wide` rows."""
    return lerp(run_of(wide[0], plane, x), run_of(wide[1], plane, x), wide[2])


@inline
def _composed(
    predicted: Real, seen: Real, luma: Real, channel: int, shoulder: Array, wide: tuple[Array, Array, f32], x: int
) -> Real:
    """Return one channel of the result, from 0 to about 1, for the run from pixel `x` on.

    The planes of `wide` are the weights (0 to 2), the offsets (3 to 5) and, if there are any, the highlights (6 to 9).
    """
    base = _local(wide, 3 + channel, x)
    if len(wide[0]) > 6:
        clipped, own = clipped_and_excess(seen, predicted, shoulder, channel)
        seen, base = seen - own, base + own * _local(wide, 9, x) + clipped * _local(wide, 6 + channel, x)
    return base + merged(predicted, seen, luma, _local(wide, 0, x), _local(wide, 1, x), _local(wide, 2, x))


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
    """Overwrite rows `start` to `stop` of `frame` with the result."""
    (weights, offsets, highlights), width = coefficients, frame.shape[1]
    wide = wide_rows(6 + len(highlights), width, cell)
    rows, ramp, scale = row_scratch(frame), ramp_for(cell), f32(1) / white
    newest = -1
    for y in range(start, stop):
        upper, lower, down = locate(y, cell, weights.shape[1])
        # Interpolate to full width those rows of coefficients that the previous pixel row did not need.
        for i in range(max(newest + 1, upper), lower + 1):
            for plane in range(wide.shape[1]):
                samples = (
                    weights[plane, i] if plane < 3 else offsets[plane - 3, i] if plane < 6 else highlights[plane - 6, i]
                )
                widen_plane(samples, cell, ramp, wide[i & 1, plane])
        newest, local, pixels, packed = lower, (wide[upper & 1], wide[lower & 1], down), frame[y].reshape(-1), rows[1]
        given = anchor[y].reshape(-1), pixels
        take_row(given[0], pixels, table, scale, rows)
        for x in range(0, width, RUN):
            fetch_next_row(given, x)
            predicted, seen = read_run(rows, x, scale)
            luma = (predicted[0] + predicted[1] + predicted[2]) * f32(1 / 3)
            store_pixels(
                packed,
                3 * x,
                coded(_composed(predicted[0], seen[0], luma, 0, shoulder, local, x), white, rounding),
                coded(_composed(predicted[1], seen[1], luma, 1, shoulder, local, x), white, rounding),
                coded(_composed(predicted[2], seen[2], luma, 2, shoulder, local, x), white, rounding),
            )
        for at in range(pixels.size):
            pixels[at] = packed[at]


def compose(anchor: Array, frame: Array, transfer: Transfer, coefficients: Coefficients, cell: int) -> None:
    """Deghost the (H, W, 3) `frame` in place, given `coefficients` for cells of `cell` x `cell` pixels."""
    limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
    arguments = anchor, transfer.table, transfer.shoulder, coefficients, cell, *limits, frame
    split(_compose_rows, len(frame), *arguments, cost=3 * frame.shape[1])
