"""These functions interpolate measurements of flow that are weighted by 2 x 2 tensors.

A patch on an edge says nothing of motion along it: this is the aperture problem. So the filter runs on the tensors and
on their products with the flow, and the division of the paper's Eq. 6 becomes a 2 x 2 solve. A wide filter fills in
where there is little to match, and a narrow one then adds what detail there is. Both are the domain transform (Gastal
and Oliveira, 2011), and stop at edges of colour and of motion.

The filtered "sums" are (2, rows, columns, 4). The first half holds each node's tensor as (xx, xy, yy, 0). The second
holds the tensor's product with the node's flow less a base flow, as (x, y, 0, 0).
"""

from __future__ import annotations

import math

import numpy as np

from ...frames import Array
from ...imaging.filters.domain_transform import CHANNELS, smooth
from ...imaging.pixel import clamp, f32
from ...imaging.pointwise import copy
from ...params import Params
from ...runtime.jit import inline
from ...runtime.memory import empty
from ...runtime.thread_block import block_kernel, block_range, is_first_in_block
from ...runtime.threads import split
from .level import U, V

_EDGE_LEVELS = 16  # The uint8 edge maps have this many steps to a unit of edge strength.
# A step in the flow of up to `_GENTLE_SLOPE` pixels is no edge. Each `_MOTION_EDGE` pixels more add a unit of strength.
_GENTLE_SLOPE, _MOTION_EDGE = f32(0.22), 0.14
_HALF_WEIGHT = f32(0.22)  # A motion edge counts half between nodes of this mean weight.
# These index a solve's settings: the prior's weight, the share of the prior's departure from the base that is kept, and
# the significance at which a solved departure is halved.
PULL, KEEP, SHRINKAGE = range(3)


@inline
def store_sums(sums: tuple[Array, Array], j: int, xx: f32, xy: f32, yy: f32, u: f32, v: f32) -> None:
    """Store node `j`'s tensor and its product with (u, v), in a flat row of either half of the sums."""
    (tensors, products), at = sums, CHANNELS * j
    tensors[at], tensors[at + 1], tensors[at + 2], tensors[at + 3] = xx, xy, yy, f32(0)
    products[at], products[at + 1] = xx * u + xy * v, xy * u + yy * v
    products[at + 2] = products[at + 3] = f32(0)


@inline
def _step(planes: Array, plane: int, i: int, j: int, other: tuple[np.uintp, int]) -> f32:
    """Return a plane's value at node (i, j) less that at the `other` node."""
    return f32(planes[plane, i, j] - planes[plane, other[0], other[1]])


@inline
def _edge(
    planes: tuple[Array, ...], i: int, j: int, other: tuple[np.uintp, int], colour_gain: f32, motion_gain: f32
) -> np.int32:
    """Return the strength of the edge between node (i, j) and an `other` one, as a byte."""
    colours, estimate, base, node_weights = planes
    colour = (
        _step(colours, 0, i, j, other) ** 2 + _step(colours, 1, i, j, other) ** 2 + _step(colours, 2, i, j, other) ** 2
    )
    du = _step(estimate, U, i, j, other) - _step(base, U, i, j, other)
    dv = _step(estimate, V, i, j, other) - _step(base, V, i, j, other)
    mean_weight = f32(0.5) * (node_weights[i, j] + node_weights[other[0], other[1]])
    jump = clamp(math.sqrt(du * du + dv * dv) - _GENTLE_SLOPE, f32(0), f32(1e3))
    strength = math.sqrt(colour) * colour_gain + jump * motion_gain * mean_weight / (mean_weight + _HALF_WEIGHT)
    return np.int32(clamp(strength * f32(_EDGE_LEVELS), f32(0), f32(255)))


@block_kernel
def _edge_rows(
    start: int,
    stop: int,
    colours: Array,
    estimate: Array,
    base: Array,
    node_weights: Array,
    colour_gain: f32,
    motion_gain: f32,
    edges: Array,
) -> None:
    """Store each node's edge strength towards its left neighbour in `edges[0]`, and upwards in `edges[1]`."""
    planes, columns = (colours, estimate, base, node_weights), node_weights.shape[1]
    for i in range(start, stop):
        if is_first_in_block():
            edges[0, i, 0] = 0
        for j in block_range(columns - 1):
            edges[0, i, j + 1] = _edge(planes, i, j + 1, (np.uintp(i), j), colour_gain, motion_gain)
        for j in block_range(columns):
            edges[1, i, j] = _edge(planes, i, j, (np.uintp(max(i - 1, 0)), j), colour_gain, motion_gain)


@block_kernel
def _solve_rows(start: int, stop: int, sums: Array, prior: Array, base: Array, settings: Array, flow: Array) -> None:
    """Store in `flow` the regularized least-squares solution of each node's 2 x 2 system.

    The solution's departure d from the `base` is then shrunk by its significance, which is d' T d for the filtered
    tensor T.
    """
    pull, keep, shrinkage = settings[PULL], settings[KEEP], settings[SHRINKAGE]
    for i in range(start, stop):
        tensors, products = sums[0, i].reshape(-1), sums[1, i].reshape(-1)
        prior_u, prior_v, base_u, base_v = prior[U, i], prior[V, i], base[U, i], base[V, i]
        us, vs = flow[U, i], flow[V, i]
        for j in block_range(us.size):
            at = CHANNELS * j
            damping = pull + f32(1e-3) * (tensors[at] + tensors[at + 2])
            xx, xy, yy = tensors[at] + damping, tensors[at + 1], tensors[at + 2] + damping
            x = products[at] + damping * keep * (prior_u[j] - base_u[j])
            y = products[at + 1] + damping * keep * (prior_v[j] - base_v[j])
            inverse = f32(1) / (xx * yy - xy * xy)
            u, v = (yy * x - xy * y) * inverse, (xx * y - xy * x) * inverse
            # Motion that the matches hardly support is more likely noise.
            significance = tensors[at] * u * u + (f32(2) * xy * u + tensors[at + 2] * v) * v
            odds = (shrinkage / (abs(significance) + f32(1e-9))) ** 2
            share = f32(1) / (f32(1) + odds * odds)  # This is steep, so that what is kept is not shortened.
            us[j], vs[j] = base_u[j] + share * u, base_v[j] + share * v


def edge_map(colours: Array, flow: Array, base: Array, node_weights: Array, params: Params) -> Array:
    """Return the (2, rows, columns) uint8 strengths of the edges between neighbouring nodes.

    An edge is a step in the nodes' colours, or in their flow less the `base`. A step in the flow counts less where the
    `node_weights` are low.
    """
    edges, gains = (
        empty(flow, dtype=np.uint8),
        (f32(1 / (255 * params.sigma_r)), f32(params.motion_edges / _MOTION_EDGE)),
    )
    split(_edge_rows, flow.shape[1], colours, flow, base, node_weights, *gains, edges, cost=3 * flow.shape[2])
    return edges


def filter_twice(sums: Array, edges: Array, narrow: float, wide: float) -> Array:
    """Filter the `sums` in place over `narrow` nodes, and return a copy that is filtered over `wide` nodes."""
    widely = empty(sums)
    copy(sums.reshape(2 * sums.shape[1], -1), widely.reshape(2 * sums.shape[1], -1))
    for values, sigma in (widely, wide), (sums, narrow):
        smooth(values, edges, sigma, sigma / _EDGE_LEVELS, iterations=1)
    return widely


def solve(sums: Array, prior: Array, base: Array, settings: Array) -> Array:
    """Return the flow that best fits the filtered `sums` and the `prior`."""
    flow = empty(prior)
    split(_solve_rows, flow.shape[1], sums, prior, base, settings, flow, cost=2 * flow.shape[2])
    return flow
