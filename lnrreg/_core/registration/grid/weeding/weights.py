"""`weigh` computes how far each match can be relied on, and in which directions.

The noise is subtracted from the eigenvalues of the patch's structure tensor, and the texture t is the sum of what is
left. With c the match's cost, and a factor `fit` that falls as c nears the patch's variance,

    precision    = fit t / (c + _LEAST_COST + _MODEL_ERROR t),
    match weight = fit t / (t + _TEXTURED (c + _LEAST_COST)).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, clamp, f32
from ....runtime.jit import inline
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range
from ....runtime.threads import split
from ..level import Measurements
from ..matching.statistics import NOISE, REGULARIZATION
from .occlusion import UNCLAIMED, penalize_occluded

# Noise adds `_NOISE_SHARE` of the cost, plus `_NOISE_FLOOR`, to each eigenvalue of the structure tensor.
_NOISE_SHARE, _NOISE_FLOOR = f32(0.15), f32(0.02)
_RAMP = f32(0.14)  # Squared slopes under this share of the variance are the bend of a ramp of light, and not texture.
_LEAST_COST = f32(0.2)  # This is added to each cost, since no match is more exact than rounding and compression allow.
# This share of the texture is added to the cost too, since a shifted patch only approximates the true motion.
_MODEL_ERROR = f32(0.22)
_TEXTURED = f32(0.45)  # This ratio of texture to cost gives a match weight of a half.
_UNEXPLAINED = f32(2.0)  # A cost of the patch's variance divided by this halves the weight.
# This share of the noise's cost is first taken off the cost, or dark frames would have no match at all.
_NOISE_ALLOWANCE = f32(0.5)
_REJECTION = f32(1.5)  # Under full regularization, a cost of the variance divided by this leaves no weight.
# A match that fits over `_LEAST_COST_RATIO` times better than the prior gains weight, by a factor of up to
# `_MOST_BOOST`, so that a thin structure can outvote its neighbours.
_LEAST_COST_RATIO, _MOST_BOOST = f32(4.0), f32(3.5)
_RATIO_TEXTURE = f32(0.05)  # This share of the squared gradients counts as noise in that comparison.


class MatchWeights(NamedTuple):
    """These (rows, columns) float32 planes tell how much each node's match counts, and in which directions."""

    # The shape is the structure tensor scaled to unit trace, so its yy is 1 - `shape_xx`. It tells in which directions
    # the patch constrains the flow.
    shape_xx: Array
    shape_xy: Array
    precision: Array  # This is how exact the match is if it is right, as a relative inverse variance.
    match_weight: Array  # This is how likely the match is to be right. Only the boost over the prior takes it past 1.
    # This is the match's weight in the fit of the camera's motion. Noise and a smooth ramp of light get none.
    camera_weight: Array


@inline
def squared_residual(shape_xx: Real, shape_xy: Real, du: Real, dv: Real) -> Real:
    """Return the squared distance (du, dv) from a match, along the directions that the match constrains."""
    return abs(shape_xx * du * du + (f32(2) * shape_xy * du + (f32(1) - shape_xx) * dv) * dv)


@inline
def _denoise_tensor(xx: f32, xy: f32, yy: f32, cost: f32) -> tuple[f32, f32, f32, f32]:
    """Return a structure tensor's shape_xx, shape_xy and trace without the noise, and its mean eigenvalue with it.

    Noise looks like texture in every direction, so it comes off both eigenvalues.
    """
    mean, half_difference = f32(0.5) * (xx + yy), f32(0.5) * (xx - yy)
    radius = math.sqrt(half_difference * half_difference + xy * xy) + f32(1e-9)  # The eigenvalues are mean +- radius.
    signal = mean - _NOISE_SHARE * cost - _NOISE_FLOOR
    strong = clamp(signal + radius, f32(0), f32(1e9))
    weak = clamp(signal - radius, f32(0), f32(1e9))
    texture = strong + weak
    scale = (strong - weak) / (f32(2) * radius * (texture + f32(1e-9)))
    return f32(0.5) + scale * half_difference, scale * xy, texture, mean


@inline
def _goodness_of_fit(cost: f32, variance: f32, noise: f32, regularization: f32) -> f32:
    """Return a factor from 1 to 0 that falls as more of the patch's variance is left unexplained."""
    unexplained = clamp(cost - _NOISE_ALLOWANCE * noise, f32(0), f32(1e6)) / (abs(variance) + f32(1e-3))
    accepted = clamp(f32(1) - _REJECTION * regularization * unexplained, f32(0), f32(1))
    return accepted / (f32(1) + (_UNEXPLAINED * unexplained) ** 2)


@inline
def _boost_over_prior(cost: f32, prior_cost: f32, noise: f32, mean_eigenvalue: f32) -> f32:
    """Return a factor from 1 to `_MOST_BOOST` that rises with how much better the match fits than the prior."""
    ratio = clamp(prior_cost, f32(0), f32(1e4)) / (cost + noise + _RATIO_TEXTURE * mean_eigenvalue)
    return clamp(f32(2) * ratio / _LEAST_COST_RATIO - f32(1), f32(1), _MOST_BOOST)


@inline
def _camera_weight(match_weight: f32, variance: f32, mean_eigenvalue: f32) -> f32:
    """Return the square of the match weight, capped at 1, and lowered if the patch is a smooth ramp."""
    smoothness = _RAMP * variance / (f32(2) * mean_eigenvalue + f32(1e-6))
    return clamp(match_weight, f32(0), f32(1)) ** 2 / (f32(1) + smoothness * smoothness)


@block_kernel
def _weigh_rows(
    start: int, stop: int, found: Measurements, statistics: Array, weights: MatchWeights, claims: Array
) -> None:
    """Store each match's `weights`. The same pass resets the `claims` for `penalize_occluded`."""
    noise, regularization = statistics[NOISE], statistics[REGULARIZATION]
    for i in range(start, stop):
        for j in block_range(claims.shape[1]):
            claims[i, j] = UNCLAIMED
        costs, xxs, xys, yys = found.cost[i], found.xx[i], found.xy[i], found.yy[i]
        shape_xx, shape_xy, prior_costs = weights.shape_xx[i], weights.shape_xy[i], found.prior_cost[i]
        precision, match_weight, variances = weights.precision[i], weights.match_weight[i], found.variance[i]
        camera_weight = weights.camera_weight[i]
        for j in block_range(costs.size):
            cost = clamp(costs[j], f32(0), f32(1e6))
            shape_xx[j], shape_xy[j], texture, mean_eigenvalue = _denoise_tensor(xxs[j], xys[j], yys[j], cost)
            fit = _goodness_of_fit(cost, variances[j], noise, regularization)
            fit *= _boost_over_prior(cost, prior_costs[j], noise, mean_eigenvalue)
            precision[j] = fit * texture / (cost + _LEAST_COST + _MODEL_ERROR * texture)
            match_weight[j] = fit * texture / (texture + _TEXTURED * (cost + _LEAST_COST))
            camera_weight[j] = _camera_weight(match_weight[j], variances[j], mean_eigenvalue)


def weigh(found: Measurements, stride: int, statistics: Array, *, occlusion_check: bool) -> MatchWeights:
    """Return the weights of a level's matches, whose nodes are `stride` pixels apart."""
    rows, columns = found.cost.shape
    weights, claims = MatchWeights(*empty(found.cost, (5, rows, columns))), empty(found.cost, dtype=np.int64)
    split(_weigh_rows, rows, found, statistics, weights, claims, cost=2 * columns)
    if occlusion_check:
        planes = weights.precision, weights.match_weight, weights.camera_weight
        penalize_occluded(found, stride, statistics, claims, planes)
    return weights
