"""These functions keep a large subject out of the camera's fit in a second descent.

That descent is run if `verification` finds that the first one mistook the subject's motion for the camera's.
"""

from __future__ import annotations

from typing import NamedTuple

from ...frames import Array
from ...imaging.field import Field
from ...imaging.pixel import clamp, f32, lerp
from ...imaging.resample import resample
from ...runtime.thread_block import block_kernel, block_range
from ...runtime.threads import split
from .level import Level, Measurements
from .matching.statistics import NOISE

SHAKE = 0.02  # A shift of up to this many longer sides is taken for the camera's, however compact its inliers are.


class Subject(NamedTuple):
    """This describes a subject whose motion was mistaken for the camera's."""

    mask: Field  # The mask covers the subject in both frames. Its cell is in working pixels.
    shifts: Array  # These replace the first guess: zero for the camera, and the subject's shift among the others.

    def at(self, level: Level, index: int) -> Array:
        """Return the mask at the nodes of level `index`."""
        step = level.stride * 2**index / self.mask.cell
        return resample(self.mask.planes, level.nodes, step, step / 2 - 0.5)[0]


@block_kernel
def _leave_out_rows(start: int, stop: int, mask: Array, found: Measurements, statistics: Array, weights: Array) -> None:
    """Clear the weights in the mask, and where the camera's cost is under twice the match's plus the noise."""
    for i in range(start, stop):
        for j in block_range(mask.shape[1]):
            camera_cost = found.camera_cost[i, j]
            weights[i, j] *= mask[i, j] == 0 and not 0 <= camera_cost < 2 * found.cost[i, j] + statistics[NOISE]


def leave_out_subject(mask: Array, found: Measurements, statistics: Array, weights: Array) -> None:
    """Clear the `weights` of the nodes in the mask, and of those that leave the camera's motion for little gain.

    A plain background fits any motion, and the subject's spreads into it.
    """
    split(_leave_out_rows, len(mask), mask, found, statistics, weights, cost=mask.shape[1])


@block_kernel
def _confine_rows(start: int, stop: int, mask: Array, camera: Array, flow: Array) -> None:
    """Blend `flow` into the camera's as the mask falls from 1 to a half."""
    for axis in range(2):
        for i in range(start, stop):
            for j in block_range(mask.shape[1]):
                inside = clamp(f32(2) * mask[i, j] - f32(1), f32(0), f32(1))
                flow[axis, i, j] = lerp(camera[axis, i, j], flow[axis, i, j], inside)


def confine_to_subject(mask: Array, camera: Array, flow: Array) -> None:
    """Give the camera's motion to all that is outside the mask, where the frames agreed even without any motion."""
    split(_confine_rows, len(mask), mask, camera, flow, cost=mask.shape[1])
