"""This module measures how much more blurred each frame is than the sharpest, overall and where something moves.

Let D(k) be the mean squared difference between pixels that are k apart, which is the image's structure function. It
grows with k. Blur reduces its growth over short lags but not over long ones, noise adds the same amount at every lag,
and contrast scales all of it. The ratio

    (D(3) - D(1)) / (D(15) - D(5))

therefore measures sharpness apart from noise and contrast. It is computed in tiles, along some rows and columns of each
full-size frame, and compared between neighbouring exposures. Blur is given as a difference of the ratio's natural
logarithm.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .frames import Array, white_of
from .imaging.pixel import f32
from .imaging.pointwise import PerPixel
from .imaging.tone import TABLE_SIZE, common_curves
from .runtime.jit import kernel
from .runtime.memory import empty
from .runtime.threads import split

# About this many pixels are sampled in rows, and as many again in columns.
_SAMPLES = 200_000
# The frame is divided into this many tiles along each side.
_TILES = 16
# These are the two short lags and the two long ones, in pixels.
_LAGS = (1, 3, 5, 15)
# Bloom and a camera's tone curve alone change the log ratio by this much for each factor of e in brightness.
_APPARENT_BLUR = 0.15
# These are the entries of a tone curve's table that belong to the 256 levels of 8 bits.
_CODES = np.linspace(0, TABLE_SIZE - 1, 256).astype(int)
# A tile whose growth over the long lags is under this, in squared 8-bit levels, has no edges to measure.
_LEAST_GROWTH = 4.0


class Lines(NamedTuple):
    """These are some of a frame's rows and columns at full size. Each is a row of uint8 values of the green channel."""

    rows: Array
    columns: Array


@PerPixel
def _read_line(line: int, at: int, frame: Array, steps: tuple[int, int], scale: f32, lines: Array) -> None:
    """Store a pixel of a row if `steps` are (n, 0), and of a column if they are (0, n)."""
    y, x = (line * steps[0], at) if steps[0] else (at, line * steps[1])
    lines[line, at] = f32(frame[y, x, 1]) * scale + f32(0.5)


def sample_lines(frame: Array) -> Lines:
    """Return evenly spaced rows and columns of the frame."""
    (height, width, _), step = frame.shape, max(1, round(frame.shape[0] * frame.shape[1] / _SAMPLES))
    rows, columns = (
        empty(frame, (-(-count // step), length), np.uint8) for count, length in ((height, width), (width, height))
    )
    for lines, steps in (rows, (step, 0)), (columns, (0, step)):
        _read_line(lines.shape, frame, steps, f32(255 / white_of(frame.dtype)), lines, cost=2)
    return Lines(rows, columns)


@kernel
def _sum_growths(start: int, stop: int, lines: Array, table: Array, growths: Array) -> None:
    """Add D(3) - D(1) to `growths[0]` and D(15) - D(5) to `growths[1]`, for the rows of tiles `start` to `stop`."""
    count, length = lines.shape
    line = np.empty(length, np.float32)
    for band in range(start, stop):
        first, last = band * count // _TILES, (band + 1) * count // _TILES
        for index in range(first, last):
            for x in range(length):
                line[x] = table[lines[index, x]]
            for tile in range(_TILES):
                left, right = (length - _LAGS[3]) * tile // _TILES, (length - _LAGS[3]) * (tile + 1) // _TILES
                for number in range(4 if right > left >= 0 else 0):
                    # Centre the pairs of every lag on the same pixels, so that all lags see the same edges.
                    before = line[left + (_LAGS[3] - _LAGS[number]) // 2 :]
                    after, total = before[_LAGS[number] :], np.float32(0)
                    for x in range(right - left):
                        total += (after[x] - before[x]) * (after[x] - before[x])
                    growths[number // 2, band, tile] += (total if number % 2 else -total) / (
                        (right - left) * (last - first)
                    )


def growths(lines: Array, table: Array) -> Array:
    """Return the (2, tiles, tiles) growth of the structure function of `table[lines]`, over short and long lags."""
    result = np.zeros((2, _TILES, _TILES))
    split(_sum_growths, _TILES, lines, table, result, cost=2 * lines.size // _TILES)
    return result


def _sharper_by(darker: Array, brighter: Array, tables: Array, moving: Array) -> Array:
    """Return the log of the brighter frame's sharpness over the darker's, for the whole scene and for what moves.

    `darker` and `brighter` are lines along one axis, which the two `tables` map to a common tone curve. `moving` holds
    the amount of motion in each tile.
    """
    first, second = growths(darker, tables[0]), growths(brighter, tables[1])
    # Require an edge to show in the darker frame's own levels too, or stretching them would pass noise off as edges.
    own = growths(darker, np.arange(256, dtype=np.float32))[1]
    signal = np.minimum(np.minimum(first[1], second[1]), own)
    usable = (signal > _LEAST_GROWTH) & (first[0] > 0) & (second[0] > 0)
    if not usable.any():
        return np.zeros(2)
    ratios = np.log(second[0][usable] / second[1][usable] * first[1][usable] / first[0][usable])
    # Take the median over the tiles, weighted by the strength of their edges.
    camera = np.quantile(ratios, 0.5, weights=np.sqrt(signal[usable]), method="inverted_cdf")
    # Pool the growths of all moving tiles before dividing, since a subject lies in different tiles in the two frames.
    pooled = (np.array([first, second]) * moving).sum(axis=(2, 3))
    if pooled.min() <= 0 or (own * moving).sum() < _LEAST_GROWTH * moving.sum():
        return np.array([camera, camera])
    return np.array([camera, np.log(pooled[1, 0] / pooled[1, 1] * pooled[0, 1] / pooled[0, 0])])


def relative_blur(lines: Sequence[Lines], order: Sequence[int], moving: Array) -> Array:
    """Return the (2, frames) blur of each frame, of the whole scene and of what moves. It is 0 for the sharpest.

    `order` lists the frames from dark to bright. `moving` is (frames - 1, h, w), and says where things move between
    each two neighbouring exposures.
    """
    rows, columns = (np.arange(_TILES) * side // _TILES for side in moving.shape[1:])
    tiles = np.add.reduceat(np.add.reduceat(moving, rows, axis=1), columns, axis=2)
    # The axes are (scene or subject, rows or columns, frame). Each frame is measured from the next darker one.
    sharpness = np.zeros((2, 2, len(lines)))
    for (darker, brighter), weights in zip(itertools.pairwise(order), tiles, strict=True):
        samples = [np.tile(lines[number].rows.ravel()[::23] / np.float32(255), (3, 1)) for number in (darker, brighter)]
        tolerance = _APPARENT_BLUR * abs(np.log((samples[1].mean() + 1e-3) / (samples[0].mean() + 1e-3)))
        tables = np.ascontiguousarray(common_curves(np.array(samples))[:, 0, _CODES])
        for axis in range(2):
            gain = _sharper_by(lines[darker][axis], lines[brighter][axis], tables, weights.T if axis else weights)
            sharpness[:, axis, brighter] = sharpness[:, axis, darker] + gain - np.clip(gain, -tolerance, tolerance)
    # Take the more blurred of the two axes, since camera shake blurs along one direction.
    return (sharpness.max(axis=2, keepdims=True) - sharpness).max(axis=1)
