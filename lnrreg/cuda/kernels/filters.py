"""Computes blurs, pyramids, Mertens's weights and SSIM on a GPU.

Each block of threads loads its tile of the input, and the border around it, into shared memory once.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.deghosting import ssim
from ..._core.deghosting.ssim import RADIUS, WINDOW, reflect
from ..._core.frames import Array
from ..._core.fusion import mertens
from ..._core.fusion.mertens import LEAST_WEIGHT
from ..._core.imaging.filters import blur, pyramid
from ..._core.imaging.pixel import clamp, f32, luminance, mirror, saturation, similarity, well_exposedness
from ..._core.runtime.thread_block import sync_block
from ..compiler.array_type import packed
from ..library import cuda
from .registry import ACROSS, DOWN, in_place_of, over_each_plane, over_image, over_planes, own_pixel

# These are the sides of the tiles with their borders, in pixels: for a 3 x 3 filter, for the input of a reduction, for
# the input of an expansion, and for SSIM's window. They are named because a shared array's sides must be plain
# constants.
NEAR_ROWS, NEAR_COLUMNS = DOWN + 2, ACROSS + 2
_FINE_ROWS, _FINE_COLUMNS = 2 * DOWN + 3, 2 * ACROSS + 3
_COARSE_ROWS, _COARSE_COLUMNS = DOWN // 2 + 2, ACROSS // 2 + 2
_SSIM_ROWS, _SSIM_COLUMNS = DOWN + 2 * RADIUS, ACROSS + 2 * RADIUS
_TAPS = tuple(WINDOW)


def blurred(tile: Array, side: f32) -> f32:
    """Return the calling thread's pixel of a tile with a border of one, filtered by (side, 1 - 2 side, side)."""
    row, column, value, centre = cuda.threadIdx.y, cuda.threadIdx.x, f32(0), f32(1) - f32(2) * side
    for i in range(3):
        line = centre * tile[row + i, column + 1] + side * (tile[row + i, column] + tile[row + i, column + 2])
        value += (centre if i == 1 else side) * line
    return value


@in_place_of(blur._blur_rows, over_each_plane)
def blur_tile(planes: Array, side: f32, result: Array) -> None:
    """Store `planes` in `result`, filtered by (side, 1 - 2 side, side) along both axes, with the edges repeated."""
    tile = packed(cuda.shared.array((NEAR_ROWS, NEAR_COLUMNS), np.float32))
    plane, (_, height, width) = cuda.blockIdx.z, planes.shape
    row, column, top, left = cuda.threadIdx.y, cuda.threadIdx.x, cuda.blockIdx.y * DOWN, cuda.blockIdx.x * ACROSS
    for i in range(row, NEAR_ROWS, DOWN):
        for j in range(column, NEAR_COLUMNS, ACROSS):
            tile[i, j] = planes[plane, clamp(top + i - 1, 0, height - 1), clamp(left + j - 1, 0, width - 1)]
    sync_block()
    if top + row < height and left + column < width:
        result[plane, top + row, left + column] = blurred(tile, side)


def _binomial(a: f32, b: f32, c: f32, d: f32, e: f32) -> f32:
    """Return five samples filtered by (1, 4, 6, 4, 1) / 16."""
    return (a + e + f32(4) * (b + d) + f32(6) * c) * f32(1 / 16)


@in_place_of(pyramid._reduce_rows, over_each_plane)
def reduce_tile(planes: Array, result: Array) -> None:
    """Store the next level of a Gaussian pyramid in `result`: every second pixel of the binomially filtered planes."""
    tile = packed(cuda.shared.array((_FINE_ROWS, _FINE_COLUMNS), np.float32))
    narrow = packed(cuda.shared.array((_FINE_ROWS, ACROSS), np.float32))
    plane, (_, height, width) = cuda.blockIdx.z, planes.shape
    row, column, top, left = cuda.threadIdx.y, cuda.threadIdx.x, cuda.blockIdx.y * DOWN, cuda.blockIdx.x * ACROSS
    for i in range(row, _FINE_ROWS, DOWN):
        for j in range(column, _FINE_COLUMNS, ACROSS):
            tile[i, j] = planes[plane, mirror(2 * top + i - 2, height), mirror(2 * left + j - 2, width)]
    sync_block()
    j = 2 * column
    for i in range(row, _FINE_ROWS, DOWN):
        narrow[i, column] = _binomial(tile[i, j], tile[i, j + 1], tile[i, j + 2], tile[i, j + 3], tile[i, j + 4])
    sync_block()
    if top + row < result.shape[1] and left + column < result.shape[2]:
        i, j = 2 * row, column
        result[plane, top + row, left + column] = _binomial(
            narrow[i, j], narrow[i + 1, j], narrow[i + 2, j], narrow[i + 3, j], narrow[i + 4, j]
        )


def _load_coarse(plane: Array, y: int, x: int, tile: Array) -> None:
    """Load the samples of a coarse `plane` from which the block of fine pixel (y, x) is expanded into `tile`.

    The plane is mirrored before its first sample, and repeated after its last.
    """
    (height, width), top, left = plane.shape, y // DOWN * (DOWN // 2), x // ACROSS * (ACROSS // 2)
    for i in range(y % DOWN, _COARSE_ROWS, DOWN):
        for j in range(x % ACROSS, _COARSE_COLUMNS, ACROSS):
            tile[i, j] = plane[min(abs(top + i - 1), height - 1), min(abs(left + j - 1), width - 1)]


def _doubled(before: f32, at: f32, after: f32, odd: int) -> f32:
    """Return the sample of a line expanded to twice its length that lies at `at`, or halfway to `after` if `odd`."""
    return (at + after) * f32(0.5) if odd else (before + after + f32(6) * at) * f32(1 / 8)


def _expanded(tile: Array, row: int, column: int) -> f32:
    """Return the fine pixel at (row, column) of the block, expanded from a `tile` that `_load_coarse` has filled."""
    i, j, odd = row // 2, column // 2, column & 1
    above = _doubled(tile[i, j], tile[i, j + 1], tile[i, j + 2], odd)
    centre = _doubled(tile[i + 1, j], tile[i + 1, j + 1], tile[i + 1, j + 2], odd)
    below = _doubled(tile[i + 2, j], tile[i + 2, j + 1], tile[i + 2, j + 2], odd)
    return _doubled(above, centre, below, row & 1)


@in_place_of(pyramid._add_expanded_rows, over_each_plane)
def add_expanded_tile(coarse: Array, gain: f32, keep: f32, result: Array) -> None:
    """Replace `result` by `keep * result + gain * expand(coarse)`. If `keep` is 0, `result` is not read."""
    tile = packed(cuda.shared.array((_COARSE_ROWS, _COARSE_COLUMNS), np.float32))
    (x, y), plane = own_pixel(), cuda.blockIdx.z
    _load_coarse(coarse[plane], y, x, tile)
    sync_block()
    if y < result.shape[1] and x < result.shape[2]:
        kept = f32(0) if keep == f32(0) else keep * result[plane, y, x]
        result[plane, y, x] = kept + gain * _expanded(tile, y % DOWN, x % ACROSS)


@in_place_of(pyramid._add_band_rows, over_each_plane)
def add_band_tile(fine: Array, coarse: Array, weight: Array, result: Array) -> None:
    """Add one weighted band of a Laplacian pyramid, `weight * (fine - expand(coarse))`, to `result`."""
    tile = packed(cuda.shared.array((_COARSE_ROWS, _COARSE_COLUMNS), np.float32))
    (x, y), plane = own_pixel(), cuda.blockIdx.z
    _load_coarse(coarse[plane], y, x, tile)
    sync_block()
    if y < result.shape[1] and x < result.shape[2]:
        result[plane, y, x] += weight[0, y, x] * (fine[plane, y, x] - _expanded(tile, y % DOWN, x % ACROSS))


def _power(value: f32, exponent: f32) -> f32:
    return value if exponent == f32(1) else f32(math.pow(value, exponent))


@in_place_of(mertens._weigh_rows, over_planes)
def weigh_tile(planes: Array, exponents: Array, floor: f32, weight: Array) -> None:
    """Store Mertens's weight: the product of contrast, saturation and well-exposedness, raised to their `exponents`.

    `floor` is added to the contrast and the saturation first.
    """
    grey = packed(cuda.shared.array((NEAR_ROWS, NEAR_COLUMNS), np.float32))
    _, height, width = planes.shape
    row, column, top, left = cuda.threadIdx.y, cuda.threadIdx.x, cuda.blockIdx.y * DOWN, cuda.blockIdx.x * ACROSS
    for i in range(row, NEAR_ROWS, DOWN):
        for j in range(column, NEAR_COLUMNS, ACROSS):
            y, x = mirror(top + i - 1, height), mirror(left + j - 1, width)
            grey[i, j] = luminance(planes[0, y, x], planes[1, y, x], planes[2, y, x])
    sync_block()
    y, x, i, j = top + row, left + column, row + 1, column + 1
    if y < height and x < width:
        red, green, blue = planes[0, y, x], planes[1, y, x], planes[2, y, x]
        contrast = abs(grey[i - 1, j] + grey[i + 1, j] + grey[i, j - 1] + grey[i, j + 1] - f32(4) * grey[i, j])
        value = _power(contrast + floor, exponents[0]) * _power(saturation(red, green, blue) + floor, exponents[1])
        weight[0, y, x] = value * _power(well_exposedness(red, green, blue), exponents[2]) + f32(LEAST_WEIGHT)


@in_place_of(ssim._ssim_rows, over_image)
def ssim_tile(first: Array, second: Array, result: Array) -> None:
    """Store the SSIM of two grey images in `result`. Its five local moments are filtered across, and then down."""
    tile = packed(cuda.shared.array((2, _SSIM_ROWS, _SSIM_COLUMNS), np.float32))
    means = packed(cuda.shared.array((5, _SSIM_ROWS, ACROSS), np.float32))
    height, width = first.shape
    row, column, top, left = cuda.threadIdx.y, cuda.threadIdx.x, cuda.blockIdx.y * DOWN, cuda.blockIdx.x * ACROSS
    for i in range(row, _SSIM_ROWS, DOWN):
        for j in range(column, _SSIM_COLUMNS, ACROSS):
            y, x = reflect(top + i - RADIUS, height), reflect(left + j - RADIUS, width)
            tile[0, i, j], tile[1, i, j] = f32(first[y, x]), f32(second[y, x])
    sync_block()
    for i in range(row, _SSIM_ROWS, DOWN):
        a = b = aa = bb = ab = f32(0)
        for tap in range(2 * RADIUS + 1):
            one, other, share = tile[0, i, column + tap], tile[1, i, column + tap], _TAPS[tap]
            a, b = a + share * one, b + share * other
            aa, bb, ab = aa + share * one * one, bb + share * other * other, ab + share * one * other
        means[0, i, column], means[1, i, column] = a, b
        means[2, i, column], means[3, i, column], means[4, i, column] = aa, bb, ab
    sync_block()
    if top + row < height and left + column < width:
        a = b = aa = bb = ab = f32(0)
        for tap in range(2 * RADIUS + 1):
            i, j, share = row + tap, column, _TAPS[tap]
            a, b = a + share * means[0, i, j], b + share * means[1, i, j]
            aa, bb, ab = aa + share * means[2, i, j], bb + share * means[3, i, j], ab + share * means[4, i, j]
        result[top + row, left + column] = similarity(a, b, aa, bb, ab)
