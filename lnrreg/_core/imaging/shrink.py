"""Averages a frame over blocks: over all of them for the working picture, or over a sparse grid as a sample."""

from __future__ import annotations

import math

import numpy as np

from ..frames import Array, read_only, white_of
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty, to_host
from ..runtime.simd import deinterleave, load, load_pixels, prefetch, store, zeros
from ..runtime.threads import split
from .pixel import f32
from .pointwise import PerPixel

_BLOCKS, _BLOCK = 2500, 4  # The rough number of blocks in a sample, and the side of each in pixels.
_RUN, _TWO_RUNS = 16, 32  # The number of pixels in one vector, and in two.


@inline
def _sum_rows(image: Array, top: int, factor: int, line: Array) -> None:
    """Store in `line` the sum of `factor` rows from `top` on. Past the edges, the last row and column repeat."""
    height, size = len(image), 3 * image.shape[1]
    whole = size - size % 64
    for x in range(0, whole, 64):
        column = zeros(64)
        for y in range(top, top + factor):
            prefetch(image, (y + factor) * size + x)
            column += load(image, min(y, height - 1) * size + x, 64)
        store(line, x, column)
    for x in range(whole, size):
        line[x] = 0
        for y in range(top, top + factor):
            line[x] += image[min(y, height - 1), x // 3, x % 3]
    for x in range(size, size + 3 * factor):
        line[x] = line[size - 3 + x % 3]


@inline
def _unpack_row(packed: Array, first: int, y: int, scale: f32, planes: Array) -> None:
    """Fill row `y` of the three `planes` with `scale` times the RGB pixels of `packed`, from number `first` on."""
    height, width = planes.shape[1:]
    for run in range(0, width, _RUN):
        x = min(run, width - _RUN)
        colour = load_pixels(packed, 3 * (first + x), _RUN)
        for channel in range(3):
            store(planes, (channel * height + y) * width + x, colour[channel] * scale)


@inline
def _pair_up(line: Array, y: int, scale: f32, planes: Array) -> None:
    """Fill row `y` of the three `planes` with `scale` times the sum of each two pixels of a packed `line`."""
    height, width = planes.shape[1:]
    for run in range(0, width, _RUN):
        x = min(run, width - _RUN)
        colour = load_pixels(line, 6 * x, _TWO_RUNS)
        for channel in range(3):
            even, odd = deinterleave(colour[channel])
            store(planes, (channel * height + y) * width + x, (even + odd) * scale)


@kernel
def _shrink_rows(start: int, stop: int, image: Array, factor: int, scale: f32, planes: Array) -> None:
    """Store rows `start` to `stop` of the block means in `planes`. Factors 1 and 2 have faster paths."""
    width = planes.shape[2]
    line = np.zeros(3 * factor * (width + 1) + 4, np.float32)
    sums = np.empty(3 * width + 1, np.float32)
    for y in range(start, stop):
        if factor == 1 and width >= _RUN:
            _unpack_row(image, y * width, y, scale, planes)
            continue
        _sum_rows(image, y * factor, factor, line)
        if factor == 2 and width >= _RUN:
            _pair_up(line, y, scale, planes)
            continue
        for x in range(width):  # Four lanes are stored, and the next pixel overwrites the spare one.
            at = 3 * factor * x
            colour = load(line, at, 4) + load(line, at + 3, 4) + load(line, at + 6, 4) if factor > 2 else zeros(4)
            for offset in range(9 if factor > 2 else 0, 3 * factor, 3):
                colour += load(line, at + offset, 4)
            store(sums, 3 * x, colour)
        if width >= _RUN:
            _unpack_row(sums, 0, y, scale, planes)
        else:
            for at in range(3 * width):
                planes[at % 3, y, at // 3] = scale * sums[at]


def factor_for(shape: tuple[int, ...], megapixels: float) -> int:
    """Return the least whole factor that shrinks a frame to at most a quarter over `megapixels`."""
    return max(1, math.ceil((shape[0] * shape[1] / (1.25e6 * megapixels)) ** 0.5))


def shrink(image: Array, factor: int) -> Array:
    """Return the means of an RGB frame's `factor` x `factor` blocks, as (3, h, w) float32 planes from 0 to 1."""
    planes = empty(image, (3, -(-image.shape[0] // factor), -(-image.shape[1] // factor)))
    scale = f32(1 / (white_of(image.dtype) * factor**2))
    split(_shrink_rows, planes.shape[1], image, factor, scale, planes, cost=factor * image.shape[1] // 2)
    return planes


@PerPixel
def _sample_block(i: int, j: int, image: Array, step: int, scale: f32, blocks: Array) -> None:
    """Store the mean and the maximum of each channel of the block in row `i` and column `j` of the grid."""
    for channel in range(3):
        total = peak = f32(0)
        for y in range(i * step, i * step + _BLOCK):
            for x in range(j * step, j * step + _BLOCK):
                value = f32(image[min(y, image.shape[0] - 1), min(x, image.shape[1] - 1), channel])
                total, peak = total + value, max(peak, value)
        blocks[channel, i, j], blocks[3 + channel, i, j] = total * scale * f32(1 / _BLOCK**2), peak * scale


def sample_blocks(image: Array) -> Array:
    """Return the means and the peaks of small blocks on a sparse grid, as (2, 3, rows, columns) from 0 to 1."""
    step = max(2, round((image.shape[0] * image.shape[1] / _BLOCKS) ** 0.5))
    blocks = empty(image, (6, -(-image.shape[0] // step), -(-image.shape[1] // step)))
    _sample_block(blocks.shape, image, step, f32(1 / white_of(image.dtype)), blocks, cost=6 * _BLOCK**2)
    return blocks.reshape(2, 3, *blocks.shape[1:])


def blocks_of_pair(anchor: Array, frame: Array) -> Array:
    """Return the `sample_blocks` of two frames on the host, as (4, 3, n).

    The first axis holds the anchor's means, the anchor's peaks, the frame's means and the frame's peaks.
    """
    return np.reshape(to_host((sample_blocks(read_only(anchor)), sample_blocks(read_only(frame)))), (4, 3, -1))
