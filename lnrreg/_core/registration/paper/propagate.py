"""Sparse-to-dense flow: the filtered matches over their filtered indicator (section 2.4, Eq. 5 and 6).

In: the (H, W) uint8 reference, (N, 2) points and their (N, 2) matches. Out: the (H, W, 2) flow.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.filters.domain_transform import CHANNELS, smooth
from ...imaging.pixel import f32
from ...imaging.pointwise import PerPixel
from ...runtime.jit import kernel
from ...runtime.memory import empty
from ...runtime.simd import store, zeros
from ...runtime.threads import split
from ..homography import transform
from ..homography_flow import flow_at, less_identity

# Every pixel votes this much for the homography, so the flow stays finite where no match reaches.
UNIFORM_WEIGHT = 1e-12
FLOOR = 1e-20  # keeps the filter's tails clear of denormal numbers
_ITERATIONS = 3


@kernel
def _prepare(start: int, stop: int, guide: Array, edges: Array, values: Array) -> None:
    """Section 2.4: the edges that guide the filter, and the empty maps of Eq. 5 and 6."""
    width = guide.shape[1]
    floor = zeros(4) + FLOOR
    for y in range(start, stop):
        row, above, across, down = guide[y], guide[max(y - 1, 0)], edges[0, y], edges[1, y]
        across[0] = 0
        for x in range(width - 1):
            across[x + 1] = max(row[x + 1], row[x]) - min(row[x + 1], row[x])
        for x in range(width):
            down[x] = max(row[x], above[x]) - min(row[x], above[x])
        for x in range(width):
            store(values, CHANNELS * (y * width + x), floor)


@PerPixel
def _place_matches(_row: int, match: int, places: Array, residuals: Array, values: Array) -> None:
    """Eq. 5 and 6: the flow and a one at each corner."""
    x, y = places[match, 0], places[match, 1]
    values[y, x, 0], values[y, x, 1], values[y, x, 2] = residuals[match, 0], residuals[match, 1], f32(1)


@PerPixel
def _normalize(y: int, x: int, values: Array, change: tuple[f32, ...], flow: Array) -> None:
    """Section 2.4: the filtered flow over the filtered indicator."""
    u, v = flow_at(change, f32(np.int32(x)), f32(y))
    scale = f32(1) / (values[y, CHANNELS * x + 2] + f32(UNIFORM_WEIGHT))
    flow[y, 2 * x], flow[y, 2 * x + 1] = u + values[y, CHANNELS * x] * scale, v + values[y, CHANNELS * x + 1] * scale


def propagate(guide: Array, points: Array, targets: Array, matrix: Array, sigma_s: float, sigma_r: float) -> Array:
    """Spread what the matches add to the homography `matrix` along the uint8 plane `guide` (section 2.4)."""
    height, width = guide.shape
    values, edges = empty(guide, (height, width, CHANNELS)), empty(guide, (2, height, width), np.uint8)
    split(_prepare, height, guide, edges, values, cost=width)
    places = np.ascontiguousarray(np.rint(np.clip(points, 0, [width - 1, height - 1])), np.int32)
    _place_matches((1, len(points)), places, np.ascontiguousarray(targets - transform(matrix, points), f32), values)
    smooth(values, edges, sigma_s, sigma_s / (255 * sigma_r), _ITERATIONS)
    flow = empty(guide, (height, width, 2))
    _normalize(guide.shape, values.reshape(height, -1), less_identity(matrix), flow.reshape(height, -1))
    return flow
