"""How much softer each frame is than the sharpest, over the whole scene or where something moves.

The squared difference between pixels grows with their distance. Blur takes from its growth over short
distances but not over long ones, and noise adds the same at any distance, so the ratio of the two growths
tells blur from both noise and contrast.

In: (H, W, 3) frames, of which only `Lines` are kept. Out: two numbers per frame, 0 for the sharpest.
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

_SAMPLES = 200_000  # along either axis
_TILES = 16  # along either side
_LAGS = (1, 3, 5, 15)
_FEIGNED = 0.15  # the softness that bloom and a camera's curve alone bring, per factor e of brightness
_CODES = np.linspace(0, TABLE_SIZE - 1, 256).astype(int)  # the entries of a tone curve that 8 bits have
_LEAST_GROWTH = 4.0  # in squared levels: a tile with less has no edges to judge by


class Lines(NamedTuple):
    """Some of a frame's rows and columns at full size, as uint8 green."""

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
                    # Every lag spans the same middle, so that all see the same edges.
                    before = line[left + (_LAGS[3] - _LAGS[number]) // 2 :]
                    after, total = before[_LAGS[number] :], np.float32(0)
                    for x in range(right - left):
                        total += (after[x] - before[x]) * (after[x] - before[x])
                    growths[number // 2, band, tile] += (total if number % 2 else -total) / (
                        (right - left) * (last - first)
                    )


def growths(lines: Array, table: Array) -> Array:
    """(2, tiles, tiles): the growth of `table[lines]`'s mean squared difference over short lags, and over long."""
    result = np.zeros((2, _TILES, _TILES))
    split(_sum_growths, _TILES, lines, table, result, cost=2 * lines.size // _TILES)
    return result


def _sharper_by(darker: Array, brighter: Array, tables: Array, moving: Array) -> Array:
    """The logarithm of the brighter frame's ratio over the darker one's: of the whole scene, and of what moves."""
    first, second = growths(darker, tables[0]), growths(brighter, tables[1])
    # An edge must show in the darker frame's own levels too, or stretching them passes noise for edges.
    own = growths(darker, np.arange(256, dtype=np.float32))[1]
    signal = np.minimum(np.minimum(first[1], second[1]), own)
    usable = (signal > _LEAST_GROWTH) & (first[0] > 0) & (second[0] > 0)
    if not usable.any():
        return np.zeros(2)
    ratios = np.log(second[0][usable] / second[1][usable] * first[1][usable] / first[0][usable])
    camera = np.quantile(ratios, 0.5, weights=np.sqrt(signal[usable]), method="inverted_cdf")
    # A subject is in other tiles in either frame, so those are pooled.
    pooled = (np.array([first, second]) * moving).sum(axis=(2, 3))
    if pooled.min() <= 0 or (own * moving).sum() < _LEAST_GROWTH * moving.sum():
        return np.array([camera, camera])
    return np.array([camera, np.log(pooled[1, 0] / pooled[1, 1] * pooled[0, 1] / pooled[0, 0])])


def softness(lines: Sequence[Lines], order: Sequence[int], moving: Array) -> Array:
    """(2, frames): of the whole scene, and of what moves by the (pairs, h, w) maps of neighbouring exposures."""
    rows, columns = (np.arange(_TILES) * side // _TILES for side in moving.shape[1:])
    tiles, sharpness = (
        np.add.reduceat(np.add.reduceat(moving, rows, axis=1), columns, axis=2),
        np.zeros((2, 2, len(lines))),
    )
    for (darker, brighter), weights in zip(itertools.pairwise(order), tiles, strict=True):
        samples = [np.tile(lines[number].rows.ravel()[::23] / np.float32(255), (3, 1)) for number in (darker, brighter)]
        feigned = _FEIGNED * abs(np.log((samples[1].mean() + 1e-3) / (samples[0].mean() + 1e-3)))
        tables = np.ascontiguousarray(common_curves(np.array(samples))[:, 0, _CODES])
        for axis in range(2):
            gain = _sharper_by(lines[darker][axis], lines[brighter][axis], tables, weights.T if axis else weights)
            sharpness[:, axis, brighter] = sharpness[:, axis, darker] + gain - np.clip(gain, -feigned, feigned)
    return (sharpness.max(axis=2, keepdims=True) - sharpness).max(axis=1)  # shake blurs along one direction
