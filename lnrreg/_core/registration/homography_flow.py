"""These functions compute the dense flow of one homography."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.pixel import f32
from ..imaging.pointwise import PerPixel
from ..runtime.jit import portable
from ..runtime.memory import Device


@portable
def flow_at(change: tuple[f32, ...], x: f32, y: f32) -> tuple[f32, f32]:
    """Return the flow (dx, dy) of a homography at the pixel (x, y).

    `change` holds the nine entries of the homography minus the identity, so that float32 keeps small flows exact.
    """
    a, b, c, d, e, f, g, h, i = change
    tilt = g * x + h * y + i
    scale = f32(1) / (f32(1) + tilt)
    return (a * x + b * y + c - x * tilt) * scale, (d * x + e * y + f - y * tilt) * scale


@PerPixel
def _draw_homography(y: int, x: int, change: tuple[f32, ...], flow: Array) -> None:
    """Store one pixel's flow in the (H, 2 * W) array `flow`."""
    flow[y, 2 * x], flow[y, 2 * x + 1] = flow_at(change, f32(np.int32(x)), f32(y))


def less_identity(matrix: Array) -> tuple[f32, ...]:
    """Return the nine float32 entries of `matrix` minus the identity, as `flow_at` takes them."""
    return tuple((matrix - np.eye(3)).astype(np.float32).ravel())


def homography_flow(matrix: Array, shape: tuple[int, ...], device: Device | None = None) -> Array:
    """Return the (H, W, 2) float32 flow of a homography of pixel coordinates, on the `device` if there is one."""
    flow = (np if device is None else device).empty((*shape[:2], 2), np.float32)
    _draw_homography(shape[:2], less_identity(matrix), flow.reshape(len(flow), -1))
    return flow
