"""One level of the two pyramids, its grid of nodes, and what matching finds at them."""

from __future__ import annotations

from typing import NamedTuple

from ...frames import Array
from ...imaging.pixel import f32
from ...imaging.resample import resample

U, V = 0, 1  # the axes of a flow
SAME = f32(0.5)  # flows nearer than this many pixels lead to the same minimum of the cost


class Level(NamedTuple):
    """One level of both pyramids. Node (i, j) stands for the `stride` x `stride` pixels at (i, j) * stride."""

    guide: Array  # (3, H, W): the reference's brightness and colour
    source: Array  # (H, W)
    stride: int

    @property
    def nodes(self) -> tuple[int, int]:
        return -(-self.source.shape[0] // self.stride), -(-self.source.shape[1] // self.stride)


class Measurements(NamedTuple):
    """What matching found at each node of a level, as (rows, columns) float32 planes."""

    flow: Array  # (2, rows, columns)
    cost: Array  # infinite where the patch has left the source
    xx: Array  # the patch's structure tensor
    xy: Array
    yy: Array
    variance: Array  # the patch's own
    prior_cost: Array  # of the flow that the search started from
    camera_cost: Array  # of the camera's motion, whatever the contrast; negative where the node follows it


def to_blocks(grid: Array, level: Level, step: int, gain: float) -> Array:
    """`gain` times the nodes' flow, at the centre of each block of `step` x `step` pixels."""
    shape, spacing = tuple(-(-side // step) for side in level.source.shape), step / level.stride
    return resample(grid, shape, spacing, spacing / 2 - 0.5, gain)


def inherit(coarse: Array, coarse_stride: int, level: Level) -> Array:
    """The next coarser level's flow, at this level's nodes and in its pixels."""
    origin = ((level.stride - 1) / 4 + 0.5) / coarse_stride - 0.5
    return resample(coarse, level.nodes, level.stride / (2 * coarse_stride), origin, gain=2)
