"""`revert_without_gain` keeps motion other than the camera's only where it lowers the matching cost.

A node's gain is the cost of the camera's motion less that of its own, in units of the measured noise. Noise, a ramp of
light and a clipped area fit any motion equally well, so they have no gain. They keep their own motion only if places
with a gain enclose them, or if the scene is so deep that the camera's homography fits little of it anyway.
"""

from __future__ import annotations

import math

import numpy as np

from ...frames import Array
from ...imaging.filters.domain_transform import CHANNELS, smooth
from ...imaging.pixel import clamp, f32, ramp
from ...runtime.jit import inline
from ...runtime.memory import empty
from ...runtime.simd import PATCH
from ...runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block, serial_kernel
from ...runtime.threads import once, split
from .camera.model import Placement
from .level import SAME, Measurements, U, V
from .matching.statistics import NOISE
from .weeding.weights import MatchWeights

_POOLING = 0.015  # The filter that averages gains has this deviation, in longer sides.
_MODEL_ERROR = f32(0.05)  # Even the right motion leaves this share of a patch's variance as cost.
_LEAST_GAIN = f32(0.08)  # A surface needs this mean gain to keep its motion.
# Within this many pixels of the level from the camera's motion, a node is reverted the less, the nearer it is.
_PARALLAX = f32(4)
_SPAN = 0.4  # A gain fades to 1/e over a plain stretch of this length, in longer sides.
# This exponent sets how quickly the needed gain falls as matches all over the frame leave the camera's motion.
_DEPTH_POWER = 12
# The positions of the nodes that follow a large subject have this variance, in squared widths and heights. An oval that
# fills a third of the frame has 0.053, and a strip along a side 0.083.
_SUBJECT_VARIANCE = 0.06


@inline
def _length(u: f32, v: f32) -> f32:
    return f32(math.sqrt(u * u + v * v))


@block_kernel
def _gain_rows(
    start: int, stop: int, flow: Array, camera: Array, found: Measurements, statistics: Array, gains: Array
) -> None:
    """Store each node's two gains over the camera's motion, plus 2, in channels 0 and 1 of `gains`.

    The first is the best match's. That was picked for its low cost, so it must win by a wide margin, and counts only if
    the flow is near it. The second is that of the coarser level's flow, which was not, so any margin counts.
    """
    for i in range(start, stop):
        for j in block_range(flow.shape[2]):
            u, v, camera_cost, of_match, of_prior = (
                flow[U, i, j],
                flow[V, i, j],
                found.camera_cost[i, j],
                f32(0),
                f32(0),
            )
            if camera_cost >= 0 and _length(u - camera[U, i, j], v - camera[V, i, j]) > SAME:
                cost, prior_cost = found.cost[i, j], found.prior_cost[i, j]
                noise = statistics[NOISE] + _MODEL_ERROR * found.variance[i, j]
                if cost < camera_cost:
                    far = _length(u - found.flow[U, i, j], v - found.flow[V, i, j]) / (f32(3) * SAME)
                    margin = clamp((camera_cost - cost) / (cost + noise) - f32(1), f32(0), f32(2))
                    of_match = margin / (f32(1) + far * far * far * far)
                if prior_cost < np.inf:
                    of_prior = clamp(
                        (camera_cost - prior_cost) / (min(camera_cost, prior_cost) + noise), f32(-1), f32(1)
                    )
            # The offset of 2 keeps the filter's tails clear of denormal numbers.
            gains[i, j, 0], gains[i, j, 1] = of_match + f32(2), of_prior + f32(2)
            gains[i, j, 2] = gains[i, j, 3] = f32(2)


@inline
def _moments(flow: Array, camera: Array, weights: Array, low: f32, high: f32) -> tuple[float, float, float]:
    """Return the total weight, the moment of inertia and the weighted sum of distances of some of the nodes.

    They are those, in every second row and column, whose flow is from `low` to `high` pixels from the camera's.
    """
    (rows, columns), total, across, down, squares, distance = weights.shape, f32(0), f32(0), f32(0), f32(0), f32(0)
    for i in range(0, rows, 2):
        for half in block_range((columns + 1) // 2):
            j = 2 * half
            off = _length(flow[U, i, j] - camera[U, i, j], flow[V, i, j] - camera[V, i, j])
            weight = weights[i, j] * f32((low <= off) & (off <= high))
            x, y = f32(np.int32(j)) / f32(columns) - f32(0.5), f32(i) / f32(rows) - f32(0.5)
            total, across, down = total + weight, across + weight * x, down + weight * y
            squares, distance = squares + weight * (x * x + y * y), distance + weight * off
    total = block_sum(total)
    inertia = block_sum(squares) - (block_sum(across) ** 2 + block_sum(down) ** 2) / (total + 1e-9)
    return float(total), float(inertia), float(block_sum(distance))


@block_kernel
def _needed_gain(
    _start: int, _stop: int, flow: Array, camera: Array, weights: MatchWeights, place: Placement, needs: Array
) -> None:
    """Store the gain that a motion needs in `needs[0]`, and the usual parallax in `needs[1]`.

    No gain is needed if matches leave the camera's motion all over the frame, rather than on a compact subject. The
    usual parallax is their mean distance from it, in pixels.
    """
    _, inertia, _ = _moments(flow, camera, weights.camera_weight, f32(0), SAME)
    weight, outer_inertia, distance = _moments(flow, camera, weights.camera_weight, f32(2) * SAME, f32(np.inf))
    # Patches reach half their side past a subject's outline.
    compact = (math.sqrt(2 * _SUBJECT_VARIANCE) + PATCH / 2 / place.pixels) ** 2 / 2
    inliers, outliers = abs(inertia) + 1e-6, max(outer_inertia - compact * weight, 0.0)
    if is_first_in_block():
        needs[0] = _LEAST_GAIN * (inliers / (inliers + outliers)) ** _DEPTH_POWER + 1e-6
        needs[1] = (distance + 1) / (weight + 1)


@serial_kernel
def _enclose_lines(start: int, stop: int, gains: Array, fading: f32, enclosed: Array) -> None:
    """Store in `enclosed` the prior's gain, carried across plain stretches that have it on both sides.

    That fills the inside of a subject and nothing else. The gain is multiplied by `fading` at each node. An item of
    work is a row of `enclosed[0]`, or after those a column of `enclosed[1]`.
    """
    (rows, columns), least = enclosed.shape[1:], f32(1e-5)  # This floor avoids denormal numbers.
    values = gains.reshape(-1)
    for line in range(start, stop):
        axis, first, step, length = (0, line * columns, 1, columns) if line < rows else (1, line - rows, columns, rows)
        out, carry = enclosed[axis].reshape(-1), f32(0)
        for index in range(length):
            at = first + step * index
            carry = clamp(fading * carry, max(values[np.uintp(CHANNELS * at + 1)] - f32(2), least), f32(np.inf))
            out[np.uintp(at)] = carry
        carry = f32(0)
        for index in range(length - 1, -1, -1):
            at = first + step * index
            carry = clamp(fading * carry, max(values[np.uintp(CHANNELS * at + 1)] - f32(2), least), f32(np.inf))
            out[np.uintp(at)] = min(out[np.uintp(at)], carry)


@block_kernel
def _revert_rows(
    start: int, stop: int, camera: Array, gains: Array, enclosed: Array, needs: Array, flow: Array
) -> None:
    """Move each node's `flow` towards the camera's, the further the more its gain falls short of what is needed."""
    least, usual = needs[0], needs[1]
    for i in range(start, stop):
        for j in block_range(flow.shape[2]):
            u, v = flow[U, i, j] - camera[U, i, j], flow[V, i, j] - camera[V, i, j]
            # A motion of two or three times the usual parallax is more often a repeated pattern than depth.
            needed = max(least, f32(2) * _LEAST_GAIN * ramp(_length(u, v) / usual, f32(2), f32(3)))
            gain = max(enclosed[0, i, j], enclosed[1, i, j], gains[i, j, 0] - f32(2))
            odds = clamp(gain / needed, f32(0), f32(1e3)) ** 2
            share = ramp(_length(u, v), SAME, _PARALLAX) / (f32(1) + odds * odds)
            flow[U, i, j] -= share * u
            flow[V, i, j] -= share * v


def revert_without_gain(
    flow: Array, camera: Array, found: Measurements, weights: MatchWeights, statistics: Array, place: Placement
) -> None:
    """Move a (2, rows, columns) `flow` back to the `camera`'s, in place, wherever it does not match better."""
    rows, columns = found.cost.shape
    gains, enclosed, needs = empty(flow, (rows, columns, CHANNELS)), empty(flow), empty(flow, (2,))
    split(_gain_rows, rows, flow, camera, found, statistics, gains, cost=4 * columns)
    smooth(gains, np.zeros((2, rows, columns), np.uint8), _POOLING / place.step, 0, iterations=1)
    split(_enclose_lines, rows + columns, gains, f32(math.exp(-place.step / _SPAN)), enclosed, cost=rows + columns)
    once(_needed_gain, flow, camera, weights, place, needs)
    split(_revert_rows, rows, camera, gains, enclosed, needs, flow, cost=2 * columns)
