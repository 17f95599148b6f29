"""Spreads measurements of flow that are weighted by 2 x 2 tensors, with the domain transform.

A patch on an edge says nothing of motion along it. So the filter runs on the tensors and on their products with the
flow, and the division of the paper's Eq. 6 becomes a 2 x 2 solve. A wide filter fills in where there is little to
match, and a narrow one then adds what detail there is. Both stop at edges of colour and of motion.

In: (2, rows, columns, 4) sums: each node's tensor, and its product with the flow less a base. Out: the flow.
"""

from __future__ import annotations

import math

import numpy as np

from ...frames import Array
from ...imaging.filters.domain_transform import CHANNELS, smooth
from ...imaging.pixel import clamp, f32
from ...imaging.pointwise import copy
from ...params import Params
from ...runtime.jit import inline, kernel
from ...runtime.memory import empty
from ...runtime.threads import split
from .level import U, V

_EDGE_LEVELS = 16  # steps of the uint8 edge maps per unit of edge strength
_GENTLE_SLOPE, _MOTION_EDGE = f32(0.22), 0.14  # a step in the flow past the first, by the second, is a unit edge
_HALF_CONFIDENCE = f32(0.22)  # the confidence at which an edge of motion counts half
# The entries of a solve's settings: the prior's weight, the share of its own motion that it keeps, and the significance
# that a motion needs.
PULL, KEEP, SHRINKAGE = range(3)


@inline
def store_sums(sums: tuple[Array, Array], j: int, xx: f32, xy: f32, yy: f32, u: f32, v: f32) -> None:
    """Store node `j`'s tensor and its product with (u, v), in a flat row of either half of the sums."""
    (tensors, products), at = sums, CHANNELS * j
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
    pull, keep, shrinkage = settings[PULL], settings[KEEP], settings[SHRINKAGE]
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


def edge_map(colours: Array, flow: Array, base: Array, confidence: Array, params: Params) -> Array:
    """Return the (2, rows, columns) strengths of the steps in the nodes' colours, and in their flow less the `base`."""
    edges, gains = (
        empty(flow, dtype=np.uint8),
        (f32(1 / (255 * params.sigma_r)), f32(params.motion_edges / _MOTION_EDGE)),
    )
    split(_edge_rows, flow.shape[1], colours, flow, base, confidence, *gains, edges, cost=3 * flow.shape[2])
    return edges


def filter_twice(sums: Array, edges: Array, narrow: float, wide: float) -> Array:
    """Filter the `sums` in place over `narrow` nodes, and return a copy that is filtered over `wide` nodes."""
    widely = empty(sums)
    copy(sums.reshape(2 * sums.shape[1], -1), widely.reshape(2 * sums.shape[1], -1))
    for values, sigma in (widely, wide), (sums, narrow):
        for half in values:
            smooth(half, edges, sigma, sigma / _EDGE_LEVELS, iterations=1)
    return widely


def solve(sums: Array, prior: Array, base: Array, settings: Array) -> Array:
    """Return the flow that best fits the filtered `sums` and the `prior`."""
    flow = empty(prior)
    split(_solve_rows, flow.shape[1], sums, prior, base, settings, flow, cost=2 * flow.shape[2])
    return flow
