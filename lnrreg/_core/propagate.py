"""The paper's sparse-to-dense flow: the filtered matches over their filtered indicator (Eq. 5, 6)."""

from __future__ import annotations

import numpy as np

from .domain_transform import CHANNELS, smooth
from .frames import Array
from .homography import transform
from .jit import kernel
from .pixel import f32
from .simd import store, zeros
from .threads import split

# Every pixel votes this much for the homography, so the flow stays finite where no match reaches.
UNIFORM_WEIGHT = 1e-12
_ITERATIONS = 3


@kernel
def _prepare(start: int, stop: int, guide: Array, edges: Array, values: Array) -> None:
    width = guide.shape[1]
    floor = zeros(4) + 1e-20  # keeps the filter's tails clear of denormal numbers
    for y in range(start, stop):
        row, above, across, down = guide[y], guide[max(y - 1, 0)], edges[0, y], edges[1, y]
        across[0] = 0
        for x in range(width - 1):
            across[x + 1] = max(row[x + 1], row[x]) - min(row[x + 1], row[x])
        for x in range(width):
            down[x] = max(row[x], above[x]) - min(row[x], above[x])
        for x in range(width):
            store(values, CHANNELS * (y * width + x), floor)


@kernel
def _draw_homography(start: int, stop: int, change: Array, flow: Array) -> None:
    """`change` is the homography less the identity, so that float32 keeps small flows exact."""
    a, b, c, d, e, f, g, h, i = change
    for row in range(start, stop):
        out, y = flow[row].reshape(-1), f32(row)
        for column in range(flow.shape[1]):
            x = f32(np.int32(column))
            tilt = g * x + h * y + i
            out[2 * column] = (a * x + b * y + c - x * tilt) / (f32(1) + tilt)
            out[2 * column + 1] = (d * x + e * y + f - y * tilt) / (f32(1) + tilt)


@kernel
def _add_normalized(start: int, stop: int, values: Array, flow: Array) -> None:
    for y in range(start, stop):
        row, out = values[y].reshape(-1), flow[y].reshape(-1)
        for x in range(flow.shape[1]):
            scale = f32(1) / (row[CHANNELS * x + 2] + f32(UNIFORM_WEIGHT))
            out[2 * x] += row[CHANNELS * x] * scale
            out[2 * x + 1] += row[CHANNELS * x + 1] * scale


def homography_flow(matrix: Array, shape: tuple[int, ...]) -> Array:
    """The (H, W, 2) flow of a homography of pixel coordinates."""
    flow = np.empty((*shape[:2], 2), np.float32)
    change = (matrix - np.eye(3)).astype(np.float32).ravel()
    split(_draw_homography, shape[0], change, flow, cost=shape[1])
    return flow


def propagate(guide: Array, points: Array, targets: Array, matrix: Array, sigma_s: float, sigma_r: float) -> Array:
    """Spread what the matches add to the homography `matrix` along the uint8 plane `guide`."""
    height, width = guide.shape
    values = np.empty((height, width, CHANNELS), np.float32)
    edges = np.empty((2, height, width), np.uint8)
    split(_prepare, height, guide, edges, values, cost=width)
    x, y = np.rint(points).astype(int).T
    values[y, x, :2] = targets - transform(matrix, points)
    values[y, x, 2] = 1
    smooth(values, edges, sigma_s, sigma_s / (255 * sigma_r), _ITERATIONS)
    flow = homography_flow(matrix, guide.shape)
    split(_add_normalized, height, values, flow, cost=width)
    return flow
