"""This stage interpolates sparse matches into a dense (H, W, 2) flow that respects the reference's edges.

One map holds the flow at each match and zero elsewhere (Eq. 5), and another holds one at each match (Eq. 6). Both are
smoothed by an edge-aware filter that the reference guides, and the flow is their quotient. What is interpolated here is
each match's residual from a homography, so the flow falls back on that homography far from any match.

This is section 2.4 of Gallo et al. (2015). The filter is the domain transform of Gastal and Oliveira (2011).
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

# Every pixel gives the homography this weight, where a match has 1, so the flow stays finite where no match reaches.
UNIFORM_WEIGHT = 1e-12
# The maps start at this value instead of zero, which keeps the filter's tails clear of denormal numbers.
FLOOR = 1e-20
# The domain transform's recursive filter is iterated this many times.
_ITERATIONS = 3


@kernel
def _prepare(start: int, stop: int, guide: Array, edges: Array, values: Array) -> None:
    """Store the guide's absolute differences in `edges`, and clear the maps of Eq. 5 and 6 in `values` to `FLOOR`.

    `edges[0]` is the difference from the pixel to the left, and `edges[1]` is that from the pixel above.
    """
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
    """Store one match's residual flow (Eq. 5) and a one (Eq. 6) at its pixel of `values`."""
    x, y = places[match, 0], places[match, 1]
    values[y, x, 0], values[y, x, 1], values[y, x, 2] = residuals[match, 0], residuals[match, 1], f32(1)


@PerPixel
def _normalize(y: int, x: int, values: Array, change: tuple[f32, ...], flow: Array) -> None:
    """Store one pixel's flow: the homography's, plus the filtered residual over the filtered ones (section 2.4)."""
    u, v = flow_at(change, f32(np.int32(x)), f32(y))
    scale = f32(1) / (values[y, CHANNELS * x + 2] + f32(UNIFORM_WEIGHT))
    flow[y, 2 * x], flow[y, 2 * x + 1] = u + values[y, CHANNELS * x] * scale, v + values[y, CHANNELS * x + 1] * scale


def propagate(guide: Array, points: Array, targets: Array, matrix: Array, sigma_s: float, sigma_r: float) -> Array:
    """Return the (H, W, 2) flow that interpolates the matches from (N, 2) `points` to `targets` (section 2.4).

    `guide` is the reference's (H, W) uint8 luminance, and `matrix` is the homography, of pixel coordinates, whose
    residuals are interpolated. `sigma_s` is in pixels, and `sigma_r` has white at 1.
    """
    height, width = guide.shape
    values, edges = empty(guide, (height, width, CHANNELS)), empty(guide, (2, height, width), np.uint8)
    split(_prepare, height, guide, edges, values, cost=width)
    places = np.ascontiguousarray(np.rint(np.clip(points, 0, [width - 1, height - 1])), np.int32)
    _place_matches((1, len(points)), places, np.ascontiguousarray(targets - transform(matrix, points), f32), values)
    smooth(values, edges, sigma_s, sigma_s / (255 * sigma_r), _ITERATIONS)
    flow = empty(guide, (height, width, 2))
    _normalize(guide.shape, values.reshape(height, -1), less_identity(matrix), flow.reshape(height, -1))
    return flow
