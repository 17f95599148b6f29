"""Spreads the grid's matches with the domain transform, stopping at edges of colour and of motion.

A patch on an edge says nothing of motion along it, so each match is weighted by a 2 x 2 tensor:
the filter runs on the tensors and on their products with the flow, and Eq. 6's division becomes a
2 x 2 solve. What is filtered is the difference from the camera's homography, which is not blurred.

In: a level's `Measurements` and `Evidence`. Out: its (2, rows, columns) flow.
"""

from __future__ import annotations

import math

import numpy as np

from ...frames import Array
from ...imaging.domain_transform import CHANNELS, smooth
from ...imaging.pixel import clamp, f32
from ...params import Params
from ...runtime.jit import inline, kernel
from ...runtime.threads import split
from .camera_motion import Camera
from .match import Measurements, U, V
from .rigidity import rigidity
from .weed import LEAST_REGULARIZATION, Evidence, squared_residual

_EDGE_LEVELS = 16  # steps of the uint8 edge maps per unit of edge strength
_AGREEMENT = 0.55  # a match this many pixels from the estimate counts half
_SIDEWAYS = f32(0.1)  # how much a difference counts along a direction that the match does not constrain
_GENTLE_SLOPE, _MOTION_EDGE = f32(0.22), 0.14  # a step in the flow past the first, by the second, is a unit edge
_HALF_CONFIDENCE = f32(0.22)  # the confidence at which an edge of motion counts half
_WIDE = 1.8  # the wide filter's sigma over the narrow one's
_WIDE_PULL, _NARROW_PULL = 0.0023, 0.5  # the prior's weight in each filter, in matches' precision
# The significance that motion other than the camera's needs: on a tripod, and in a rigid scene.
_STILL_SHRINKAGE, _RIGID_SHRINKAGE = 0.2, 6.0


@kernel
def _load_rows(
    start: int,
    stop: int,
    found: Measurements,
    evidence: Evidence,
    estimate: Array,
    base: Array,
    strictness: f32,
    sums: Array,
) -> None:
    for i in range(start, stop):
        us, vs, shape_xx, shape_xy = found.flow[U, i], found.flow[V, i], evidence.shape_xx[i], evidence.shape_xy[i]
        precision, tensors, products = evidence.precision[i], sums[0, i].reshape(-1), sums[1, i].reshape(-1)
        estimate_u, estimate_v, base_u, base_v = estimate[U, i], estimate[V, i], base[U, i], base[V, i]
        for j in range(us.size):
            du, dv = us[j] - estimate_u[j], vs[j] - estimate_v[j]
            residual = squared_residual(shape_xx[j], shape_xy[j], du, dv) + _SIDEWAYS * (du * du + dv * dv)
            weight = precision[j] / (f32(1) + strictness * residual) + f32(1e-12)
            xx, xy, yy = weight * shape_xx[j], weight * shape_xy[j], weight * (f32(1) - shape_xx[j])
            u, v = us[j] - base_u[j], vs[j] - base_v[j]
            at = CHANNELS * j
            tensors[at], tensors[at + 1], tensors[at + 2], tensors[at + 3] = xx, xy, yy, f32(0)
            products[at], products[at + 1] = xx * u + xy * v, xy * u + yy * v
            products[at + 2] = products[at + 3] = f32(0)


@inline
def _add_squared_steps(row: Array, neighbours: Array, total: Array) -> None:
    for j in range(total.size):
        total[j] += (row[j] - neighbours[j]) ** 2


@kernel
def _edge_rows(
    start: int,
    stop: int,
    colours: Array,
    motion: Array,
    confidence: Array,
    colour_gain: f32,
    motion_gain: f32,
    edges: Array,
) -> None:
    steps = np.empty((2, confidence.shape[1]), np.float32)
    for i in range(start, stop):
        edges[0, i, 0] = 0
        for axis in range(2):
            # Each node is compared with the one to its left, then with the one above.
            other, skip = (i, 1) if axis == 0 else (max(i - 1, 0), 0)
            steps[:] = 0
            colour_step, motion_step, out = steps[0][skip:], steps[1][skip:], edges[axis, i][skip:]
            for channel in range(3):
                _add_squared_steps(colours[channel, i][skip:], colours[channel, other], colour_step)
            for channel in range(2):
                _add_squared_steps(motion[channel, i][skip:], motion[channel, other], motion_step)
            here, there = confidence[i][skip:], confidence[other]
            for j in range(out.size):
                mean_confidence = f32(0.5) * (here[j] + there[j])
                jump = (
                    clamp(math.sqrt(motion_step[j]) - _GENTLE_SLOPE, f32(0), f32(1e3))
                    * mean_confidence
                    / (mean_confidence + _HALF_CONFIDENCE)
                )
                strength = math.sqrt(colour_step[j]) * colour_gain + jump * motion_gain
                out[j] = np.int32(clamp(strength * f32(_EDGE_LEVELS), f32(0), f32(255)))


@kernel
def _solve_rows(
    start: int, stop: int, sums: Array, prior: Array, base: Array, pull: f32, keep: f32, shrinkage: f32, flow: Array
) -> None:
    """The flow that best fits the filtered matches and, by `pull`, `keep` of the prior's own motion."""
    for i in range(start, stop):
        tensors, products = sums[0, i].reshape(-1), sums[1, i].reshape(-1)
        prior_u, prior_v, base_u, base_v = prior[U, i], prior[V, i], base[U, i], base[V, i]
        us, vs = flow[U, i], flow[V, i]
        for j in range(us.size):
            at = CHANNELS * j
            damping = pull + f32(1e-3) * (tensors[at] + tensors[at + 2])
            xx, xy, yy = tensors[at] + damping, tensors[at + 1], tensors[at + 2] + damping
            x = products[at] + damping * keep * (prior_u[j] - base_u[j])
            y = products[at + 1] + damping * keep * (prior_v[j] - base_v[j])
            inverse = f32(1) / (xx * yy - xy * xy)
            u, v = (yy * x - xy * y) * inverse, (xx * y - xy * x) * inverse
            # Motion that the matches hardly bear out is more likely noise.
            significance = tensors[at] * u * u + (f32(2) * xy * u + tensors[at + 2] * v) * v
            odds = (shrinkage / (abs(significance) + f32(1e-9))) ** 2
            share = f32(1) / (f32(1) + odds * odds)  # steep, so that what is kept is not shortened
            us[j], vs[j] = base_u[j] + share * u, base_v[j] + share * v


def spread(
    found: Measurements,
    evidence: Evidence,
    colours: Array,
    estimate: Array,
    prior: Array,
    camera: Camera,
    regularization: float,
    stride: int,
    params: Params,
    *,
    final: bool,
) -> Array:
    """A better (2, rows, columns) flow than `estimate`, which tells the outliers and the edges of motion."""
    rows, columns = found.cost.shape
    base, sigma = camera.flow, params.sigma_s / stride
    sums, edges = np.empty((2, rows, columns, CHANNELS), np.float32), np.empty((2, rows, columns), np.uint8)
    split(_load_rows, rows, found, evidence, estimate, base, f32(_AGREEMENT**-2), sums, cost=3 * columns)
    gains = f32(1 / (255 * params.sigma_r)), f32(params.motion_edges / _MOTION_EDGE)
    split(_edge_rows, rows, colours, estimate - base, evidence.confidence, *gains, edges, cost=3 * columns)

    def filtered(values: Array, reach: float) -> Array:
        for half in values:
            smooth(half, edges, reach, reach / _EDGE_LEVELS, iterations=1)
        return values

    def solve(values: Array, prior: Array, pull: float, keep: float, shrinkage: float) -> Array:
        flow = np.empty_like(prior)
        split(_solve_rows, rows, values, prior, base, f32(pull), f32(keep), f32(shrinkage), flow, cost=2 * columns)
        return flow

    # A wide filter fills in where there is little to match; a narrow one then adds what detail there is.
    # What coarser levels found is kept unless the light changed: a faint surface has no other evidence.
    keep = 1 - regularization if regularization > LEAST_REGULARIZATION else 1
    wide = solve(filtered(sums.copy(), sigma * _WIDE), prior, _WIDE_PULL, keep, 0)
    shrinkage = _STILL_SHRINKAGE if camera.still else 0
    flow = solve(filtered(sums, sigma), wide, _NARROW_PULL, 1, shrinkage)
    if (
        final
        and params.rigidity_check
        and (rigid := _RIGID_SHRINKAGE * rigidity(flow, base, evidence) ** 2) > shrinkage
    ):
        return solve(sums, wide, _NARROW_PULL, 1, rigid)
    return flow
