"""These functions rate how rigid a scene is, from 0 to 1, so that noise in the flow bends no line in a rigid one.

A scene is rigid if most of its match weight lies close to the camera's motion, and little of its area lies far from it.
"""

from __future__ import annotations

import math

from ....frames import Array
from ....imaging.pixel import f32, ramp
from ....runtime.jit import inline
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block
from ....runtime.threads import split
from ..level import U, V
from ..weeding.weights import MatchWeights, squared_residual

# A node counts as half close at `_CLOSE` from the camera's motion, and turns far between the two distances in `_FAR`.
# All are in pixels of the level.
_CLOSE, _FAR = f32(0.2), (f32(0.8), f32(2.2))
# The rigidity rises as the close share of the match weight crosses `_CLOSE_SHARES`, and falls as the far share of the
# area crosses `_FAR_SHARES`.
_CLOSE_SHARES, _FAR_SHARES = (f32(0.45), f32(0.55)), (f32(0.11), f32(0.16))


@block_kernel
def _compare_rows(start: int, stop: int, flow: Array, camera: Array, weights: MatchWeights, sums: Array) -> None:
    """Store the three `sums` of each row that `compare_with_camera` returns."""
    for i in range(start, stop):
        close = total = far = f32(0)
        for j in block_range(flow.shape[2]):
            du, dv = flow[U, i, j] - camera[U, i, j], flow[V, i, j] - camera[V, i, j]
            residual = squared_residual(weights.shape_xx[i, j], weights.shape_xy[i, j], du, dv)
            close += weights.match_weight[i, j] / (f32(1) + residual / (_CLOSE * _CLOSE))
            total += weights.match_weight[i, j]
            far += ramp(math.sqrt(du * du + dv * dv), _FAR[0], _FAR[1])
        close, total, far = block_sum(close), block_sum(total), block_sum(far)
        if is_first_in_block():
            sums[i, 0], sums[i, 1], sums[i, 2] = close, total, far / f32(flow.shape[2])


def compare_with_camera(flow: Array, camera: Array, weights: MatchWeights) -> Array:
    """Return (rows, 3) sums that compare a level's `flow` with the `camera`'s.

    They are each row's match weight that is close to the camera's motion, all its match weight, and the share of its
    nodes that are far.
    """
    sums = empty(flow, (flow.shape[1], 3))
    split(_compare_rows, len(sums), flow, camera, weights, sums, cost=flow.shape[2])
    return sums


@inline
def rigidity(sums: Array) -> f32:
    """Return the rigidity, from 0 to 1, given the `sums` from `compare_with_camera`.

    The area counts as well as the match weight, since a plain foreground has few reliable matches.
    """
    close, total, far = f32(0), f32(1e-9), f32(0)
    for i in range(len(sums)):
        close, total, far = close + sums[i, 0], total + sums[i, 1], far + sums[i, 2] / f32(len(sums))
    supported = ramp(close / total, _CLOSE_SHARES[0], _CLOSE_SHARES[1])
    return f32(supported * (f32(1) - ramp(far, _FAR_SHARES[0], _FAR_SHARES[1])))
