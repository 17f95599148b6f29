"""`penalize_occluded` lowers the weights of matches that fail a uniqueness check.

Each node claims the cell of the source in which its match lands, and the claim of least relative cost wins. A node
whose flow differs from the winner's is occluded or wrong.
"""

from __future__ import annotations

import numpy as np

from ....frames import Array
from ....imaging.pixel import clamp, f32
from ....runtime.jit import inline
from ....runtime.thread_block import block_kernel, block_range, store_least
from ....runtime.threads import split
from ..level import Measurements, U, V
from ..matching.statistics import NOISE

# A claim's cost is relative to the noise plus this share of the structure tensor's trace.
_OCCLUSION_TEXTURE = f32(0.2)
_OCCLUSION_DISTANCE = f32(2.0)  # A node is occluded if its flow is over this many pixels from the winner's.
_OCCLUDED_WEIGHT = f32(0.1)  # An occluded node keeps this share of its weights.
UNCLAIMED = np.iinfo(np.int64).max  # Any claim is less than this.
_NODE_BITS = 32  # This many low bits of a claim hold the node's flat index.


@inline
def _landing(flow: Array, i: int, j: int, scale: f32) -> int:
    """Return the flat index of the node that lies nearest to where node (i, j) lands."""
    rows, columns = flow.shape[1:]
    y = np.int32(clamp(f32(i) + flow[V, i, j] * scale, f32(0), f32(rows - 1)) + f32(0.5))
    x = np.int32(clamp(f32(j) + flow[U, i, j] * scale, f32(0), f32(columns - 1)) + f32(0.5))
    return int(y * columns + x)


@block_kernel
def _claim_rows(start: int, stop: int, found: Measurements, scale: f32, statistics: Array, claims: Array) -> None:
    """Store in each cell of `claims` the least claim among the nodes that land there.

    A claim is the bits of the node's relative cost and then its index, in one int64. `scale` takes pixels to nodes.
    """
    columns = claims.shape[1]
    for i in range(start, stop):
        for j in block_range(columns):
            cost = f32(found.cost[i, j] / (statistics[NOISE] + _OCCLUSION_TEXTURE * (found.xx[i, j] + found.yy[i, j])))
            claim = np.int64(cost.view(np.int32)) << _NODE_BITS | i * columns + j
            store_least(claims, _landing(found.flow, i, j, scale), claim)


@block_kernel
def _penalize_rows(
    start: int, stop: int, flow: Array, scale: f32, claims: Array, weights: tuple[Array, Array, Array]
) -> None:
    """Lower the `weights` of each node whose flow differs from that of the node that won its cell."""
    precision, match_weight, camera_weight = weights
    us, vs = flow[U].reshape(-1), flow[V].reshape(-1)
    for i in range(start, stop):
        for j in block_range(flow.shape[2]):
            owner = np.uint32(claims[np.uintp(_landing(flow, i, j, scale))])
            if abs(flow[U, i, j] - us[owner]) + abs(flow[V, i, j] - vs[owner]) > _OCCLUSION_DISTANCE:
                precision[i, j] *= _OCCLUDED_WEIGHT
                match_weight[i, j] *= _OCCLUDED_WEIGHT
                camera_weight[i, j] *= _OCCLUDED_WEIGHT


def penalize_occluded(
    found: Measurements, stride: int, statistics: Array, claims: Array, weights: tuple[Array, Array, Array]
) -> None:
    """Lower the occluded nodes' precision, match weight and camera weight, which are the three `weights`, in place.

    `claims` is (rows, columns) int64 scratch space, and must be filled with `UNCLAIMED`.
    """
    rows, columns = found.cost.shape
    split(_claim_rows, rows, found, f32(1 / stride), statistics, claims, cost=4 * columns)
    split(_penalize_rows, rows, found.flow, f32(1 / stride), claims.reshape(-1), weights, cost=2 * columns)
