"""Takes statistics of the prediction and of the frame's difference from it, in the first pass at full size.

The frame is cut into square *cells* of a few pixels. The means of the cells form a small picture, on which `wiener`
builds its pyramid. The variances within the cells are the energy of the finest band. Levels run from 0 to 1.

The *excess* is the light that the frame holds above a clipped anchor. The anchor cannot predict it, so it is kept apart
from the difference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array, white_of
from ..imaging.pixel import Real, clamp, f32
from ..runtime.jit import allocating, inline, kernel, portable
from ..runtime.memory import empty
from ..runtime.simd import load, load_pixels, prefetch, store, zeros
from ..runtime.threads import split
from .curves import CLIPPED
from .transfer import SHOULDER, Transfer, clipping

DIFFERENCE = 3  # The index of the difference's first plane in `Moments.means`.
RUN = 16  # The number of pixels in a run, which is processed as one vector.


class Moments(NamedTuple):
    """The statistics of each cell, as (C, h, w) float32 planes."""

    means: Array  # Six planes: the prediction's three channels, and then the difference's.
    energies: Array  # Three planes: the variances of the difference, and of the prediction's luma and chroma.
    # Four planes: the excess's three channels, and the share of the cell in which the anchor clips. There are no planes
    # unless `Transfer.extends_highlights` is set.
    highlights: Array


@portable
def luma_at(planes: Array, first: int, y: int, x: int) -> f32:
    """Return the mean of the three planes from `first` on.

    The weights are even, since noise matters here and perception does not.
    """
    return (planes[first, y, x] + planes[first + 1, y, x] + planes[first + 2, y, x]) * f32(1 / 3)


@portable
def mismatch_at(planes: Array, y: int, x: int) -> f32:
    """Return the squared difference at one place, from planes laid out like `Moments.means`.

    Chroma counts for less than luma, since cameras and codecs preserve it less well.
    """
    red, green, blue = planes[DIFFERENCE, y, x], planes[DIFFERENCE + 1, y, x], planes[DIFFERENCE + 2, y, x]
    return f32(0.7 / 9) * (red + green + blue) * (red + green + blue) + f32(0.3 / 3) * (
        red * red + green * green + blue * blue
    )


@portable
def level_at(means: Array, y: int, x: int) -> np.uint32:
    """Return the index into `LEVELS` of the luma of a cell's prediction."""
    return np.uint32(np.int32(clamp(luma_at(means, 0, y, x), f32(0), f32(1)) * f32(255)))


@portable
def excess(seen: Real, predicted: Real, clipped: Real, overshoot: f32) -> Real:
    """Return how far the frame's level, `seen`, lies above a prediction that is `clipped` (from 0 to 1).

    The result may be negative by up to `overshoot`, by which a clipped prediction may be too high. Codecs leave
    blown-out channels a little under white. Where the darker frame clips too, such a channel counts as fully clipped,
    or it would fall further with each frame of a chain of anchors.
    """
    confirmed = f32(1) + f32(3) * clipping(seen, f32(CLIPPED - SHOULDER), f32(1 / SHOULDER))
    return clamp(clipped * confirmed, f32(0), f32(1)) * clamp(seen - predicted, -overshoot, f32(1))


@portable
def store_energies(means: Array, squares: tuple[f32, f32, f32], y: int, x: int, energies: Array) -> None:
    """Store a cell's three variances in `energies`, as mean squares less squared `means`.

    `squares` holds the mean squares of the difference, of the prediction's luma, and of the prediction's channels.
    """
    luma = (means[0, y, x] + means[1, y, x] + means[2, y, x]) * f32(1 / 3)
    predicted = differing = f32(0)
    for channel in range(3):
        predicted += means[channel, y, x] * means[channel, y, x] * f32(1 / 3)
        differing += means[3 + channel, y, x] * means[3 + channel, y, x] * f32(1 / 3)
    energies[0, y, x], energies[1, y, x] = squares[0] - differing, squares[1] - luma * luma
    energies[2, y, x] = squares[2] - predicted - energies[1, y, x]


@allocating
def row_scratch(frame: Array) -> tuple[Array, Array]:
    """Return scratch for `take_row`, padded to whole runs: the prediction's three planes, and the frame's pixels."""
    padded = -(-frame.shape[1] // RUN) * RUN
    return np.zeros((3, padded), np.float32), np.zeros(3 * padded, frame.dtype)


@inline
def take_row(anchor: Array, frame: Array, table: Array, scale: f32, scratch: tuple[Array, Array]) -> None:
    """Fill `scratch` with the prediction from one flat row of the anchor, and a copy of that row of the frame.

    Integer codes index the `table` directly. Floats are rounded to its nearest entry.
    """
    (predicted, seen), width, to_code = scratch, anchor.size // 3, scale * f32(table.shape[1] - 1)
    red, green, blue, reds, greens, blues = predicted[0], predicted[1], predicted[2], table[0], table[1], table[2]
    if anchor.itemsize == 4:
        for x in range(width):
            for channel in range(3):
                predicted[channel, x] = table[channel, np.uint32(anchor[3 * x + channel] * to_code + f32(0.5))]
    else:
        for x in range(width):
            at = np.uintp(3 * x)
            red[x], green[x] = reds[np.uint32(anchor[at])], greens[np.uint32(anchor[at + np.uintp(1)])]
            blue[x] = blues[np.uint32(anchor[at + np.uintp(2)])]
    for index in range(frame.size):
        seen[index] = frame[index]


@inline
def fetch_next_row(rows: tuple[Array, Array], x: int) -> None:
    """Prefetch the run below pixel `x` of each frame's flat row, so that memory works while the processor does."""
    prefetch(rows[0], rows[0].size + 3 * x)
    prefetch(rows[1], rows[1].size + 3 * x)


@inline
def run_of(planes: Array, plane: int, x: int) -> Real:
    """Return the run from pixel `x` on, in one plane of a (C, width) array."""
    return load(planes, plane * planes.shape[1] + x, RUN)


@inline
def read_run(scratch: tuple[Array, Array], x: int, scale: f32) -> tuple[Real, Real]:
    """Return the prediction's three channels and the frame's, for the run from pixel `x` on."""
    predicted = run_of(scratch[0], 0, x), run_of(scratch[0], 1, x), run_of(scratch[0], 2, x)
    red, green, blue = load_pixels(scratch[1], 3 * x, RUN)
    return predicted, (red * scale, green * scale, blue * scale)


@inline
def clipped_and_excess(seen: Real, predicted: Real, shoulder: Array, channel: int) -> tuple[Real, Real]:
    """Return how far one channel of the anchor is clipped, from 0 to 1, and the frame's excess over it."""
    clipped = clipping(predicted, shoulder[channel, 0], shoulder[channel, 1])
    return clipped, excess(seen, predicted, clipped, shoulder[channel, 2])


@inline
def _add(sums: Array, plane: int, x: int, values: Real) -> None:
    store(sums, plane * sums.shape[1] + x, run_of(sums, plane, x) + values)


@inline
def _accumulate(
    rows: tuple[Array, Array], scratch: tuple[Array, Array], scale: f32, shoulder: Array, sums: Array
) -> None:
    """Add one row's values to the `sums` of each column of pixels.

    The planes of `sums` are those of the means (0 to 5), the three squares for `store_energies` (6 to 8) and, if they
    are wanted, the highlights (9 to 12).
    """
    for x in range(0, scratch[0].shape[1], RUN):
        fetch_next_row(rows, x)
        predicted, seen = read_run(scratch, x, scale)
        differing = squares = most = zeros(RUN)
        for channel in range(3):
            value, difference = predicted[channel], seen[channel] - predicted[channel]
            if len(sums) > 9:
                clipped, above = clipped_and_excess(seen[channel], value, shoulder, channel)
                difference, most = difference - above, clamp(clipped, most, f32(1))
                _add(sums, 9 + channel, x, above)
            _add(sums, channel, x, value)
            _add(sums, DIFFERENCE + channel, x, difference)
            differing, squares = differing + difference * difference, squares + value * value
        luma = (predicted[0] + predicted[1] + predicted[2]) * f32(1 / 3)
        _add(sums, 6, x, differing * f32(1 / 3))
        _add(sums, 7, x, luma * luma)
        _add(sums, 8, x, squares * f32(1 / 3))
        if len(sums) > 9:
            _add(sums, 12, x, most)


@inline
def _cell_means(line: Array, width: int, cell: int, running: Array, out: Array) -> None:
    """Store in `out` the mean of each cell, from a `line` of column sums. Past the edge, the last column repeats.

    A window is summed at every pixel, although only one in `cell` is wanted, because that loop vectorizes.
    """
    for x in range(width, line.size):
        line[x] = line[width - 1]
    for x in range(width):
        running[x] = line[x] + line[x + 1] + line[x + 2]
    for offset in range(3, cell):
        shifted = line[offset:]
        for x in range(width):
            running[x] += shifted[x]
    for column in range(out.size):
        out[column] = running[np.uintp(column * cell)] * f32(1 / (cell * cell))


@kernel
def _moment_rows(
    start: int,
    stop: int,
    anchor: Array,
    frame: Array,
    table: Array,
    shoulder: Array,
    scale: f32,
    cell: int,
    moments: Moments,
) -> None:
    """Store rows `start` to `stop` of the cells' `moments`. Past the frame's edge, its last row repeats."""
    (height, width, _), (means, energies, highlights) = frame.shape, moments
    rows, sums = row_scratch(frame), np.empty((9 + len(highlights), width + cell + RUN), np.float32)
    scratch, squares = np.empty(width, np.float32), np.empty((3, means.shape[2]), np.float32)
    for i in range(start, stop):
        sums.fill(0)
        for row in range(i * cell, (i + 1) * cell):
            y = min(row, height - 1)
            given = anchor[y].reshape(-1), frame[y].reshape(-1)
            take_row(given[0], given[1], table, scale, rows)
            _accumulate(given, rows, scale, shoulder, sums)
        for plane in range(len(sums)):
            out = means[plane, i] if plane < 6 else squares[plane - 6] if plane < 9 else highlights[plane - 9, i]
            _cell_means(sums[plane], width, cell, scratch, out)
        for j in range(means.shape[2]):
            store_energies(means, (squares[0, j], squares[1, j], squares[2, j]), i, j, energies)


def measure_moments(anchor: Array, frame: Array, transfer: Transfer, cell: int) -> Moments:
    """Return the `Moments` of two aligned (H, W, 3) frames, for cells whose side is `cell` pixels, at least 3."""
    shape = -(-frame.shape[0] // cell), -(-frame.shape[1] // cell)
    moments = Moments(*(empty(frame, (count, *shape)) for count in (6, 3, 4 * transfer.extends_highlights)))
    arguments = anchor, frame, transfer.table, transfer.shoulder, f32(1 / white_of(frame.dtype)), cell, moments
    split(_moment_rows, shape[0], *arguments, cost=2 * cell * frame.shape[1])
    return moments
