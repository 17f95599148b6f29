"""These types describe one level of the two pyramids, its grid of nodes, and what matching finds at the nodes."""

from __future__ import annotations

from typing import NamedTuple

from ...frames import Array
from ...imaging.pixel import f32
from ...imaging.resample import resample

U, V = 0, 1  # These index the horizontal and the vertical component of a flow.
SAME = f32(0.5)  # Flows that differ by fewer pixels than this lead to the same minimum of the cost.


class Level(NamedTuple):
    """A level holds both pictures at one scale, and the spacing of their grid.

    Node (i, j) stands for the `stride` x `stride` pixels that start at (i, j) * stride.
    """

    guide: Array  # The reference's brightness and two colour differences are (3, H, W).
    source: Array  # The source's brightness is (H, W).
    stride: int

    @property
    def nodes(self) -> tuple[int, int]:
        """Return the grid's numbers of rows and of columns."""
        return -(-self.source.shape[0] // self.stride), -(-self.source.shape[1] // self.stride)


class Measurements(NamedTuple):
    """Matching stores these float32 planes for a level. All but the flow are (rows, columns).

    A cost is the weighted variance of the difference between two patches, in squared grey levels.
    """

    flow: Array  # Each node's best match is (2, rows, columns).
    cost: Array  # The cost of that match is infinite where the patch has left the source.
    xx: Array  # `xx`, `xy` and `yy` are the structure tensor of the reference's patch.
    xy: Array
    yy: Array
    variance: Array  # This is the weighted variance of the reference's patch.
    prior_cost: Array  # This is the cost of the flow that the search started from.
    # This is the cost of the camera's motion, less what a change of contrast explains. It is negative where the node
    # follows that motion, or where that motion leaves the source.
    camera_cost: Array


class MatchedLevel(NamedTuple):
    """The match stage hands this level and its results on to the weed and propagate stages."""

    level: Level
    number: int  # The finest level is number 0.
    colours: Array  # The guide, sampled at the nodes, is (3, rows, columns).
    prior: Array  # The prior is the coarser level's flow, or at the coarsest level the camera's motion.
    found: Measurements
    statistics: Array  # `matching/statistics` names the entries of this summary of the costs.


def to_blocks(grid: Array, level: Level, step: int, gain: float) -> Array:
    """Return `gain` times the nodes' flow, interpolated at the centre of each block of `step` x `step` pixels."""
    shape, spacing = tuple(-(-side // step) for side in level.source.shape), step / level.stride
    return resample(grid, shape, spacing, spacing / 2 - 0.5, gain)


def inherit(coarse: Array, coarse_stride: int, level: Level) -> Array:
    """Return the next coarser level's flow, interpolated at this level's nodes and scaled to its pixels."""
    origin = ((level.stride - 1) / 4 + 0.5) / coarse_stride - 0.5
    return resample(coarse, level.nodes, level.stride / (2 * coarse_stride), origin, gain=2)
