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
from ...imaging.pointwise import copy
from ...params import Params
from ...runtime.jit import inline, kernel
from ...runtime.memory import empty
from ...runtime.threads import once, split
from .camera_motion import MOVED, Camera
from .level import Measurements, U, V
from .rigidity import compare_with_camera, rigidity
from .statistics import LEAST_REGULARIZATION, REGULARIZATION
from .weed import Evidence, squared_residual

_EDGE_LEVELS = 16  # steps of the uint8 edge maps per unit of edge strength
_AGREEMENT = 0.55  # a match this many pixels from the estimate counts half
_SIDEWAYS = f32(0.1)  # how much a difference counts along a direction that the match does not constrain
_GENTLE_SLOPE, _MOTION_EDGE = f32(0.22), 0.14  # a step in the flow past the first, by the second, is a unit edge
_HALF_CONFIDENCE = f32(0.22)  # the confidence at which an edge of motion counts half
_WIDE = 1.8  # the wide filter's sigma over the narrow one's
_WIDE_PULL, _NARROW_PULL = 0.0023, 0.5  # the prior's weight in each filter, in matches' precision
# The significance that motion other than the camera's needs: on a tripod, and in a rigid scene.
_STILL_SHRINKAGE, _RIGID_SHRINKAGE = 0.2, 6.0
# The entries of a solve's settings: the prior's weight, the share of its own motion that it keeps, and the shrinkage.
_PULL, _KEEP, _SHRINKAGE = range(3)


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
    estimate: Array,
    base: Array,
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
                ours, theirs = estimate[channel, i][skip:], estimate[channel, other]
                our_base, their_base = base[channel, i][skip:], base[channel, other]
                for j in range(motion_step.size):
                    motion_step[j] += (ours[j] - our_base[j] - theirs[j] + their_base[j]) ** 2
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
def _solve_rows(start: int, stop: int, sums: Array, prior: Array, base: Array, settings: Array, flow: Array) -> None:
    """The flow that best fits the filtered matches and, by `pull`, `keep` of the prior's own motion."""
    pull, keep, shrinkage = settings[_PULL], settings[_KEEP], settings[_SHRINKAGE]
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


@kernel
def _settle(_start: int, _stop: int, statistics: Array, model: Array, agreement: Array, settings: Array) -> None:
    """Work out the settings of the wide solve and of the narrow one."""
    # What coarser levels found is kept unless the light changed: a faint surface has no other evidence.
    keep = 1 - statistics[REGULARIZATION] if statistics[REGULARIZATION] > LEAST_REGULARIZATION else 1
    shrinkage = max(_STILL_SHRINKAGE * (1 - model[MOVED]), _RIGID_SHRINKAGE * rigidity(agreement) ** 2)
    settings[0, _PULL], settings[0, _KEEP], settings[0, _SHRINKAGE] = _WIDE_PULL, keep, 0
    settings[1, _PULL], settings[1, _KEEP], settings[1, _SHRINKAGE] = _NARROW_PULL, 1, shrinkage


def spread(
    found: Measurements,
    evidence: Evidence,
    colours: Array,
    estimate: Array,
    prior: Array,
    camera: Camera,
    statistics: Array,
    stride: int,
    params: Params,
    *,
    final: bool,
) -> Array:
    """A better (2, rows, columns) flow than `estimate`, which tells the outliers and the edges of motion."""
    rows, columns = found.cost.shape
    base, sigma = camera.flow, params.sigma_s / stride
    sums, edges = empty(base, (2, rows, columns, CHANNELS)), empty(base, dtype=np.uint8)
    split(_load_rows, rows, found, evidence, estimate, base, f32(_AGREEMENT**-2), sums, cost=3 * columns)
    gains = f32(1 / (255 * params.sigma_r)), f32(params.motion_edges / _MOTION_EDGE)
    split(_edge_rows, rows, colours, estimate, base, evidence.confidence, *gains, edges, cost=3 * columns)

    def filtered(values: Array, reach: float) -> Array:
        for half in values:
            smooth(half, edges, reach, reach / _EDGE_LEVELS, iterations=1)
        return values

    def solve(values: Array, prior: Array, settings: Array) -> Array:
        flow = empty(prior)
        split(_solve_rows, rows, values, prior, base, settings, flow, cost=2 * columns)
        return flow

    # A wide filter fills in where there is little to match; a narrow one then adds what detail there is.
    settings, widely = empty(base, (2, 3)), empty(sums)
    once(_settle, statistics, camera.model, empty(base, (0, 3)), settings)
    copy(sums.reshape(2 * rows, -1), widely.reshape(2 * rows, -1))
    wide = solve(filtered(widely, sigma * _WIDE), prior, settings[0])
    flow = solve(filtered(sums, sigma), wide, settings[1])
    if final and params.rigidity_check:
        once(_settle, statistics, camera.model, compare_with_camera(flow, base, evidence), settings)
        return solve(sums, wide, settings[1])
    return flow
