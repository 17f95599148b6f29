"""This block matcher finds the reference's corners in the source, on one (H, W) uint8 pyramid level of each.

The patch around a corner is compared with the source at every whole offset within a radius of a guess, and the least
sum of squared differences (SSD) wins. This follows Gallo et al. (2015), section 2.2. The sub-pixel position, from a
parabola along each axis, is our addition.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.pixel import clamp
from ...runtime.jit import inline, kernel
from ...runtime.simd import PATCH, load_patch, store, zeros
from ...runtime.threads import split


@inline
def _copy_window(plane: Array, top: int, left: int, window: Array) -> None:
    """Copy a patch or a search area, from (`left`, `top`) of `plane`, into `window`. The plane's edges repeat."""
    height, width = plane.shape
    for y in range(window.shape[0]):
        row, out = plane[clamp(top + y, 0, height - 1)], window[y]
        if 0 <= left <= width - out.size:
            row = row[left:]
            for x in range(out.size):
                out[x] = row[x]
        else:
            for x in range(out.size):
                out[x] = row[clamp(left + x, 0, width - 1)]


@inline
def _cost_table(template: Array, window: Array, block: Array, costs: Array) -> None:
    """Store the SSD of `template` at every offset into `window` in `costs` (section 2.2).

    The offsets are taken 8 x 8 at a time, as one vector. `block` is scratch for that vector.
    """
    for top in range(0, costs.shape[0], PATCH):
        for left in range(0, costs.shape[1], PATCH):
            sums = zeros(64)
            for y in range(template.shape[0]):
                for x in range(template.shape[1]):
                    difference = load_patch(window, top + y, left + x) - template[y, x]
                    sums += difference * difference
            store(block, 0, sums)
            for y in range(PATCH):
                for x in range(PATCH):
                    costs[top + y, left + x] = block[y, x]


@inline
def _vertex(before: float, at: float, after: float) -> float:
    """Return the offset from the middle of three costs at which the parabola through them is least."""
    return 0.5 * (before - after) / (before - 2 * at + after)


@kernel
def _search(
    start: int, stop: int, reference: Array, source: Array, corners: Array, side: int, radius: int, found: Array
) -> None:
    """Replace each guess (x, y) in `found` by the place of its corner's least SSD, or by NaN (section 2.2)."""
    span = 2 * radius + 1
    padded = -(-span // PATCH) * PATCH
    template = np.empty((side, side), np.float32)
    window = np.empty((padded + side - 1, padded + side - 1), np.float32)
    costs, block = np.empty((padded, padded), np.float32), np.empty((PATCH, PATCH), np.float32)
    for index in range(start, stop):
        left, top = int(found[index, 0]) - radius, int(found[index, 1]) - radius
        _copy_window(reference, corners[index, 1] - side // 2, corners[index, 0] - side // 2, template)
        _copy_window(source, top - side // 2, left - side // 2, window)
        _cost_table(template, window, block, costs)
        y, x, least = 0, 0, costs[0, 0]
        for row in range(span):
            for column in range(span):
                if costs[row, column] < least:
                    y, x, least = row, column, costs[row, column]
        # Reject a least cost on the rim of the search. The match then lies further out, or the source is flat.
        if 0 < x < span - 1 and 0 < y < span - 1:
            found[index, 0] = left + x + _vertex(costs[y, x - 1], least, costs[y, x + 1])
            found[index, 1] = top + y + _vertex(costs[y - 1, x], least, costs[y + 1, x])
        else:
            found[index, 0] = found[index, 1] = np.nan


def search(reference: Array, source: Array, corners: Array, guesses: Array, side: int, radius: int) -> Array:
    """Return the (N, 2) sub-pixel positions (x, y) of the `corners` in `source`, or NaN where none is found.

    Patches of `side` x `side` pixels are searched for within `radius` pixels of the `guesses`, which Eq. 3 gives.
    """
    limit = np.array(source.shape[::-1]) - 1
    found = np.ascontiguousarray(np.rint(np.clip(np.nan_to_num(guesses), 0, limit)), np.float64)
    cost = (side * radius) ** 2 // 4
    split(_search, len(corners), reference, source, corners, side, radius, found, cost=cost)
    found[((found < 0) | (found > limit)).any(axis=1)] = np.nan
    return found
