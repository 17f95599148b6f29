"""These functions choose where patches are matched at full size: at steep gradients, yet all over the frame.

The reference's working picture is divided into square cells, and each cell's steepest pixel is found. A cell gets a
patch there if it is among the steepest of the frame, or steeper than its eight neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import f32
from ....imaging.ranking import ranked
from ....runtime.jit import inline, kernel
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range, is_first_in_block
from ....runtime.threads import once, split

CELLS_PER_PATCH = 4  # About one in this many cells gets a patch.
_STEEPEST = 1 / 6  # This share of the cells is taken for their gradient alone. Local maxima add about a twelfth.
_SAMPLES = 1500  # The gradient that marks off that share is found from at most this many cells.
# A pixel's key is an int32. Its low `_ROW_BITS` bits hold its row within its cell, and the others its gradient, in
# `_STEPS` steps to a grey level.
_ROW_BITS, _STEPS = 16, f32(16)


class Places(NamedTuple):
    """This holds the place in each cell at which a patch may be matched."""

    pixels: Array  # The (y, x) of each cell's steepest pixel is (rows, columns, 2) int32.
    gradients: Array  # The gradient at that pixel is (rows, columns).
    steep: Array  # Any cell whose gradient is over this (1,) threshold is taken.


@inline
def gradient_key(above: Array, row: Array, below: Array, x: int, number: np.int32) -> np.int32:
    """Return the key of pixel `x + 1` in the `row` of that `number` within its cell. The steepest has the greatest."""
    gradient = abs(row[x + 2] - row[x]) + abs(below[x + 1] - above[x + 1])
    return np.int32(np.int32(gradient * _STEPS) << _ROW_BITS | number)


@inline
def store_place(places: Places, i: int, j: int, top: int, x: int, key: np.int32) -> None:
    """Store the pixel of column `x` that has the `key`, as the place of the cell that starts at row `top`."""
    places.pixels[i, j, 0], places.pixels[i, j, 1] = top + (key & (1 << _ROW_BITS) - 1), x
    places.gradients[i, j] = f32(key >> _ROW_BITS) / _STEPS


@kernel
def _place_rows(start: int, stop: int, plane: Array, side: int, places: Places) -> None:
    """Store each cell's steepest pixel in `places`, by finding the greatest key down each column and then across."""
    (height, width), keys = plane.shape, np.empty(plane.shape[1], np.int32)
    for i in range(start, stop):
        for x in range(width):
            keys[x] = 0
        for y in range(max(i * side, 1), min((i + 1) * side, height - 1)):
            above, row, below, inner, number = plane[y - 1], plane[y], plane[y + 1], keys[1:], np.int32(y - i * side)
            for x in range(width - 2):
                inner[x] = max(inner[x], gradient_key(above, row, below, x, number))
        for j in range(places.gradients.shape[1]):
            key, best = np.int32(0), j * side
            for x in range(j * side, min((j + 1) * side, width)):
                best, key = (x if keys[np.uintp(x)] > key else best), max(keys[np.uintp(x)], key)
            store_place(places, i, j, i * side, best, key)


@block_kernel
def _find_steep(_start: int, _stop: int, gradients: Array, step: int, samples: Array, steep: Array) -> None:
    """Store in `steep` the gradient that `_STEEPEST` of the cells exceed, from every `step`-th cell."""
    for index in block_range(samples.size):
        samples[index] = gradients[index * step]
    least = ranked(samples, int((1 - _STEEPEST) * samples.size))
    if is_first_in_block():
        steep[0] = least


@inline
def is_taken(places: Places, i: int, j: int) -> bool:
    """Return whether a cell is among the steepest, or steeper than all around it, so that faint surfaces get some."""
    (rows, columns), own, highest = places.gradients.shape, places.gradients[i, j], True
    for y in range(max(i - 1, 0), min(i + 2, rows)):
        for x in range(max(j - 1, 0), min(j + 2, columns)):
            highest &= (places.gradients[np.uintp(y), np.uintp(x)] < own) | ((y == i) & (x == j))
    return bool(highest | (own > places.steep[0]))


def place_patches(brightness: Array, side: int) -> Places:
    """Return the places in cells of `side` x `side` pixels of the reference's (h, w) `brightness`."""
    shape = tuple(-(-length // side) for length in brightness.shape)
    places = Places(empty(brightness, (*shape, 2), np.int32), empty(brightness, shape), empty(brightness, (1,)))
    split(_place_rows, shape[0], brightness, side, places, cost=side * brightness.shape[1] // 4)
    cells = places.gradients.size
    step = 1 + cells // _SAMPLES
    once(_find_steep, places.gradients.reshape(-1), step, empty(brightness, (-(-cells // step),)), places.steep)
    return places
