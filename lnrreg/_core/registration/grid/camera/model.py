"""The camera's motion is modelled by a homography, and by a cubic polynomial P for what a real camera adds to it.

    u (1 + g x + h y) = a + b x + c y - x (g x + h y) + P(x, y),  and v likewise, with d, e, f and its own P.

A rolling shutter gives each row a pose of its own, and a lens bends the picture differently wherever it points. Over
the small motions of a bracket both are smooth, so low powers of x and y describe them, and make no line wobble.

Lengths are in longer sides of the frame, from its centre. A model is a float64 vector with the entries below.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import f32
from ....runtime.jit import inline
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range, serial_kernel
from ....runtime.threads import once, split
from ..level import U, V

HOMOGRAPHY = 8  # A model starts with this many coefficients, a to h.
# Then come those of x^2, y^2, x^3, x^2 y, x y^2 and y^3, for u and after it for v. The tilts g and h stand in for x y.
POWERS = 6
COEFFICIENTS = HOMOGRAPHY + 2 * POWERS
MOVED = COEFFICIENTS  # This entry is 1, or 0 if the camera moved too little to tell.
SCORE = MOVED + 1  # This entry is the moment of inertia of the model's inliers, lowered for an unlikely motion.
SUPPORT = SCORE + 1  # This entry is the share of the matches' weight that follows the model closely.
ENTRIES = SUPPORT + 1


class Placement(NamedTuple):
    """A placement tells where a level's nodes lie: node (i, j) is at (left + j step, top + i step), in longer sides."""

    left: float
    top: float
    step: float
    pixels: float  # The longer side has this many pixels of the level.

    @classmethod
    def of(cls, size: tuple[int, ...], index: int, stride: int) -> Placement:
        """Return the placement of nodes `stride` pixels apart, on level `index` of pictures of that (h, w) `size`."""
        pixels = max(size) / 2**index
        top, left = ((stride - 1) / 2 / pixels - (side - 1) / 2 / max(size) for side in size)
        return cls(left, top, stride / pixels, pixels)


@inline
def _cubic_in_x(model: Array, axis: int, y: float) -> tuple[f32, f32, f32, f32]:
    """Return the coefficients of one axis's numerator along a row, without the tilts' part."""
    affine, own = 3 * axis, HOMOGRAPHY + POWERS * axis
    constant = model[affine] + y * (model[affine + 2] + y * (model[own + 1] + y * model[own + 5]))
    linear, quadratic = model[affine + 1] + y * y * model[own + 4], model[own] + y * model[own + 3]
    return f32(constant), f32(linear), f32(quadratic), f32(model[own + 2])


@block_kernel
def _draw_rows(start: int, stop: int, model: Array, place: Placement, always: bool, flow: Array) -> None:
    """Store the model's flow at each node in `flow`, in pixels of the level."""
    gain, left, step = f32(place.pixels * (always or model[MOVED] > 0)), f32(place.left), f32(place.step)
    for i in range(start, stop):
        y = place.top + i * place.step
        a, b, us, vs = _cubic_in_x(model, U, y), _cubic_in_x(model, V, y), flow[U, i], flow[V, i]
        tilt_x, tilt_y = f32(model[6]), f32(model[7] * y)
        for j in block_range(us.size):
            x = left + f32(np.int32(j)) * step
            tilt = tilt_x * x + tilt_y
            us[j] = (a[0] + x * (a[1] + x * (a[2] + x * a[3])) - x * tilt) * (gain / (f32(1) + tilt))
            vs[j] = (b[0] + x * (b[1] + x * (b[2] + x * b[3])) - f32(y) * tilt) * (gain / (f32(1) + tilt))


def flow_of(model: Array, place: Placement, nodes: tuple[int, ...], *, always: bool = False) -> Array:
    """Return a model's (2, rows, columns) flow. Unless `always`, it is zero if the camera moved too little to tell."""
    flow = empty(model, (2, *nodes))
    split(_draw_rows, nodes[0], model, place, always, flow, cost=nodes[1] // 2)
    return flow


@serial_kernel
def _as_model(_start: int, _stop: int, shift: Array, side: int, model: Array) -> None:
    """Store in `model` a pure `shift` of a picture whose longer side has `side` pixels."""
    for entry in range(ENTRIES):
        model[entry] = 0
    model[0], model[3], model[MOVED] = shift[0] / side, shift[1] / side, shift[0] != 0 or shift[1] != 0


def shifted(shift: Array, size: tuple[int, ...]) -> Array:
    """Return the model of a float32 (dx, dy) shift of working pictures of that `size`."""
    model = empty(shift, (ENTRIES,), np.float64)
    once(_as_model, shift, max(size), model)
    return model
