"""This detector finds at most one corner in each tile of an (H, W) uint8 pyramid level of the reference.

Take the mean luminance of the four square quadrants around a point. The point's cornerness is the sum of the absolute
differences between neighbouring quadrants (Eq. 1). Each of those four differences must also exceed a threshold T
(Eq. 2), which rejects edges and flat areas. This is the detector of Gallo et al. (2015), section 2.2.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...runtime.jit import inline, kernel
from ...runtime.threads import split

# Candidates are spaced at a tile's side divided by this, and at least a pixel apart (section 2.6).
CANDIDATES_PER_SIDE = 16


@inline
def _integrate(plane: Array, top: int, bottom: int, integral: Array) -> None:
    """Store the integral image of rows `top` to `bottom` of `plane` in `integral` (section 2.2).

    The first row and the first column of `integral` must be zero.
    """
    for y in range(bottom - top):
        row, above, out = plane[top + y], integral[y], integral[y + 1]
        running = 0
        for x in range(row.size):
            running += row[x]
            out[x + 1] = above[x + 1] + running


@inline
def _box(integral: Array, top: int, left: int, side: int) -> int:
    """Return the sum over one quadrant, which is its mean in Eq. 1 times its area."""
    bottom, right = top + side, left + side
    # The integral image may overflow int32, but the wrapped difference of its entries is still right.
    return int(np.int32(integral[bottom, right] - integral[top, right] - integral[bottom, left] + integral[top, left]))


@inline
def _cornerness(integral: Array, y: int, x: int, side: int, least_step: float) -> int:
    """Return Eq. 1 of the quadrants' sums, or 0 if any two neighbours differ by `least_step` or less (Eq. 2)."""
    north_west, north_east = _box(integral, y - side, x - side, side), _box(integral, y - side, x, side)
    south_west, south_east = _box(integral, y, x - side, side), _box(integral, y, x, side)
    north, east = abs(north_east - north_west), abs(south_east - north_east)
    south, west = abs(south_west - south_east), abs(north_west - south_west)
    return north + east + south + west if min(min(north, east), min(south, west)) > least_step else 0


@kernel
def _best_in_tiles(
    start: int, stop: int, plane: Array, tile: int, quadrant: int, margin: int, threshold: float, corners: Array
) -> None:
    """Store the (x, y) of each tile's best candidate in `corners`, for the rows of tiles from `start` to `stop`.

    The best has the highest cornerness (section 2.2). The entry of a tile that has no corner is left as it is.
    """
    height, width = plane.shape
    step = max(1, tile // CANDIDATES_PER_SIDE)
    # Use one integral image for each row of tiles. It stays in the cache, and lets the rows run in parallel.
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
    """Return the (N, 2) integer positions (x, y) of the best corner of each tile that has one (section 2.2).

    `tile` and `quadrant` are sides in pixels, and no corner lies within `margin` pixels of an edge. `threshold` is T of
    Eq. 2, in levels of the uint8 `plane`. A negative one turns Eq. 2 off.
    """
    margin = max(margin, quadrant)
    rows, columns = (max(0, -((2 * margin - side) // tile)) for side in plane.shape)
    corners = np.full((rows, columns, 2), -1, np.int64)
    if corners.size:
        arguments = (plane, tile, quadrant, margin, float(threshold), corners)
        split(_best_in_tiles, rows, *arguments, cost=4 * tile * plane.shape[1])
    return corners[corners[..., 0] >= 0]
