"""One corner per tile, by quadrant cornerness (section 2.2, Eq. 1 and 2).

In: an (H, W) uint8 level of the reference. Out: (N, 2) corners as (x, y).
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...runtime.jit import inline, kernel
from ...runtime.threads import split

CANDIDATES_PER_SIDE = 16


@inline
def _integrate(plane: Array, top: int, bottom: int, integral: Array) -> None:
    """Section 2.2's integral image, of rows `top` to `bottom`."""
    for y in range(bottom - top):
        row, above, out = plane[top + y], integral[y], integral[y + 1]
        running = 0
        for x in range(row.size):
            running += row[x]
            out[x + 1] = above[x + 1] + running


@inline
def _box(integral: Array, top: int, left: int, side: int) -> int:
    """One quadrant's sum, which is Eq. 1's mean times its area."""
    bottom, right = top + side, left + side
    # The integral may wrap around; a difference of its entries is right all the same.
    return int(np.int32(integral[bottom, right] - integral[top, right] - integral[bottom, left] + integral[top, left]))


@inline
def _cornerness(integral: Array, y: int, x: int, side: int, least_step: float) -> int:
    """Eq. 1 on the quadrants' sums, or 0 where Eq. 2 fails."""
    north_west, north_east = _box(integral, y - side, x - side, side), _box(integral, y - side, x, side)
    south_west, south_east = _box(integral, y, x - side, side), _box(integral, y, x, side)
    north, east = abs(north_east - north_west), abs(south_east - north_east)
    south, west = abs(south_west - south_east), abs(north_west - south_west)
    return north + east + south + west if min(min(north, east), min(south, west)) > least_step else 0


@kernel
def _best_in_tiles(
    start: int, stop: int, plane: Array, tile: int, quadrant: int, margin: int, threshold: float, corners: Array
) -> None:
    """Section 2.2: the highest cornerness among candidates 1/16 of a tile apart (section 2.6)."""
    height, width = plane.shape
    step = max(1, tile // CANDIDATES_PER_SIDE)
    # An integral image per row of tiles stays in cache, and lets the rows run in parallel.
    integral = np.zeros((tile + 2 * quadrant + 1, width + 1), np.int32)
    for row in range(start, stop):
        top = margin + row * tile
        bottom = min(top + tile, height - margin)
        _integrate(plane, top - quadrant, bottom + quadrant, integral)
        for column in range(corners.shape[1]):
            left = margin + column * tile
            best = 0
            for y in range(top, bottom, step):
                for x in range(left, min(left + tile, width - margin), step):
                    score = _cornerness(integral, y - top + quadrant, x, quadrant, threshold * quadrant**2)
                    if score > best:
                        best = score
                        corners[row, column, 0], corners[row, column, 1] = x, y


def find_corners(plane: Array, tile: int, quadrant: int, threshold: float, margin: int) -> Array:
    """(N, 2) integer (x, y): the best candidate of each tile, at least `margin` from the edges (section 2.2).

    `threshold` is Eq. 2's T in levels of the uint8 plane; a negative one turns Eq. 2 off.
    """
    margin = max(margin, quadrant)
    rows, columns = (max(0, -((2 * margin - side) // tile)) for side in plane.shape)
    corners = np.full((rows, columns, 2), -1, np.int64)
    if corners.size:
        arguments = (plane, tile, quadrant, margin, float(threshold), corners)
        split(_best_in_tiles, rows, *arguments, cost=4 * tile * plane.shape[1])
    return corners[corners[..., 0] >= 0]
