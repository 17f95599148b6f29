"""The paper's sparse-to-dense flow: the filtered matches over their filtered indicator (Eq. 5, 6)."""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.domain_transform import CHANNELS, smooth
from ...imaging.pixel import f32
from ...imaging.pointwise import PerPixel
from ...runtime.jit import kernel, portable
from ...runtime.memory import Device, empty
from ...runtime.simd import store, zeros
from ...runtime.threads import split
from ..homography import transform

# Every pixel votes this much for the homography, so the flow stays finite where no match reaches.
UNIFORM_WEIGHT = 1e-12
FLOOR = 1e-20  # keeps the filter's tails clear of denormal numbers
_ITERATIONS = 3


@kernel
def _prepare(start: int, stop: int, guide: Array, edges: Array, values: Array) -> None:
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


@portable
def _homography_at(change: tuple[f32, ...], x: f32, y: f32) -> tuple[f32, f32]:
    """`change` is the homography less the identity, so that float32 keeps small flows exact."""
    a, b, c, d, e, f, g, h, i = change
    tilt = g * x + h * y + i
    scale = f32(1) / (f32(1) + tilt)
    return (a * x + b * y + c - x * tilt) * scale, (d * x + e * y + f - y * tilt) * scale


@PerPixel
def _draw_homography(y: int, x: int, change: tuple[f32, ...], flow: Array) -> None:
    flow[y, 2 * x], flow[y, 2 * x + 1] = _homography_at(change, f32(np.int32(x)), f32(y))


@PerPixel
def _place_matches(_row: int, match: int, places: Array, residuals: Array, values: Array) -> None:
    x, y = places[match, 0], places[match, 1]
    values[y, x, 0], values[y, x, 1], values[y, x, 2] = residuals[match, 0], residuals[match, 1], f32(1)


@PerPixel
def _normalize(y: int, x: int, values: Array, change: tuple[f32, ...], flow: Array) -> None:
    u, v = _homography_at(change, f32(np.int32(x)), f32(y))
    scale = f32(1) / (values[y, CHANNELS * x + 2] + f32(UNIFORM_WEIGHT))
    flow[y, 2 * x], flow[y, 2 * x + 1] = u + values[y, CHANNELS * x] * scale, v + values[y, CHANNELS * x + 1] * scale


def _change(matrix: Array) -> tuple[f32, ...]:
    return tuple((matrix - np.eye(3)).astype(np.float32).ravel())


def homography_flow(matrix: Array, shape: tuple[int, ...], device: Device | None = None) -> Array:
    """The (H, W, 2) flow of a homography of pixel coordinates."""
    flow = (np if device is None else device).empty((*shape[:2], 2), np.float32)
    _draw_homography(shape[:2], _change(matrix), flow.reshape(len(flow), -1))
    return flow


def propagate(guide: Array, points: Array, targets: Array, matrix: Array, sigma_s: float, sigma_r: float) -> Array:
    """Spread what the matches add to the homography `matrix` along the uint8 plane `guide`."""
    height, width = guide.shape
    values, edges = empty(guide, (height, width, CHANNELS)), empty(guide, (2, height, width), np.uint8)
    split(_prepare, height, guide, edges, values, cost=width)
    places = np.ascontiguousarray(np.rint(np.clip(points, 0, [width - 1, height - 1])), np.int32)
    _place_matches((1, len(points)), places, np.ascontiguousarray(targets - transform(matrix, points), f32), values)
    smooth(values, edges, sigma_s, sigma_s / (255 * sigma_r), _ITERATIONS)
    flow = empty(guide, (height, width, 2))
    _normalize(guide.shape, values.reshape(height, -1), _change(matrix), flow.reshape(height, -1))
    return flow
