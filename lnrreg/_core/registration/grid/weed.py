"""Weighs the grid's matches by their texture, their fit, and the votes of their neighbours.

In: a level's `Measurements`. Out: their `MatchWeights`, and the (2, rows, columns) flow that wins the vote.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import Real, clamp, f32
from ...runtime.jit import inline, kernel
from ...runtime.memory import empty
from ...runtime.simd import if_less, load, store, zeros
from ...runtime.thread_block import block_kernel, block_range, store_least
from ...runtime.threads import split
from .level import Measurements, U, V
from .matching.statistics import NOISE, REGULARIZATION

_NOISE_SHARE, _NOISE_FLOOR = f32(0.15), f32(0.02)  # this share of the cost, plus this, is noise in the gradients
_RAMP = f32(0.14)  # squared slopes under this share of the variance are the bend of a ramp, not texture
_LEAST_COST = f32(0.2)  # no match is more exact than rounding and compression allow,
_MODEL_ERROR = f32(0.22)  # nor than a shifted patch can be
_TEXTURED = f32(0.45)  # texture over cost that gives a match_weight of a half
_UNEXPLAINED = f32(2.0)  # a cost of the patch's variance over this halves the weight,
_EXCUSED = f32(0.5)  # less this share of what noise leaves, or dark frames would have no match at all;
_REJECTION = f32(1.5)  # and under full regularization, one of its variance over this ends it
# A match that fits this many times better than the prior gains weight, so a thin structure can outvote its neighbours.
_LEAST_COST_RATIO, _MOST_BOOST = f32(4.0), f32(3.5)  # and the most by which its weight grows
_RATIO_TEXTURE = f32(0.05)  # the share of the squared gradients that counts as noise in that comparison
_OCCLUSION_TEXTURE, _OCCLUSION_DISTANCE, _OCCLUDED_WEIGHT = f32(0.2), f32(2.0), f32(0.1)
_UNCLAIMED, _NODE_BITS = np.iinfo(np.int64).max, 32
_VOTE_COLOUR = f32(15.0)  # a neighbour this different in colour has half a vote
_VOTE_RANGE = f32(1.8)  # pixels, past which one residual is as bad as another
_PRIOR_VOTE = 0.45  # in all of a level's rounds together
# The voters, as (down, across) in nodes, far enough apart to share no pixels. The first nine also stand.
VOTERS = np.array([(y, x) for y in (0, -2, 2) for x in (0, -2, 2)] + [(0, 5), (5, 0), (0, -5), (-5, 0)])
CANDIDATES, _REACH, _RUN = 9, 5, 16
_MATCH_WEIGHT, _COLOUR, _PRIOR = 4, 5, 8  # planes of a row of voters, after the flow and its shape


class MatchWeights(NamedTuple):
    """What each node's match is worth, as (rows, columns) float32 planes."""

    shape_xx: Array  # a tensor of unit trace: in which directions the patch constrains the flow
    shape_xy: Array
    precision: Array  # of the match, if it is right
    match_weight: Array  # that it is
    camera_weight: Array  # in the fit of the camera's motion: none for noise, or for a smooth ramp of light


@block_kernel
def _weigh_rows(
    start: int, stop: int, found: Measurements, statistics: Array, weights: MatchWeights, claims: Array
) -> None:
    """Weigh each match, and clear the `claims` of `_claim_rows`."""
    noise, regularization = statistics[NOISE], statistics[REGULARIZATION]
    for i in range(start, stop):
        for j in block_range(claims.shape[1]):
            claims[i, j] = _UNCLAIMED
        costs, xxs, xys, yys = found.cost[i], found.xx[i], found.xy[i], found.yy[i]
        shape_xx, shape_xy, prior_costs = weights.shape_xx[i], weights.shape_xy[i], found.prior_cost[i]
        precision, match_weight, variances = weights.precision[i], weights.match_weight[i], found.variance[i]
        camera_weight = weights.camera_weight[i]
        for j in block_range(costs.size):
            cost = clamp(costs[j], f32(0), f32(1e6))
            mean, lean = f32(0.5) * (xxs[j] + yys[j]), f32(0.5) * (xxs[j] - yys[j])
            spread = math.sqrt(lean * lean + xys[j] * xys[j]) + f32(1e-9)
            # Noise looks like texture in every direction, so it comes off both eigenvalues.
            signal = mean - _NOISE_SHARE * cost - _NOISE_FLOOR
            strong = clamp(signal + spread, f32(0), f32(1e9))
            weak = clamp(signal - spread, f32(0), f32(1e9))
            texture = strong + weak
            turn = (strong - weak) / (f32(2) * spread * (texture + f32(1e-9)))
            shape_xx[j], shape_xy[j] = f32(0.5) + turn * lean, turn * xys[j]
            unexplained = clamp(cost - _EXCUSED * noise, f32(0), f32(1e6)) / (abs(variances[j]) + f32(1e-3))
            fit = clamp(f32(1) - _REJECTION * regularization * unexplained, f32(0), f32(1)) / (
                f32(1) + (_UNEXPLAINED * unexplained) ** 2
            )
            gain = clamp(prior_costs[j], f32(0), f32(1e4)) / (cost + noise + _RATIO_TEXTURE * mean)
            fit *= clamp(f32(2) * gain / _LEAST_COST_RATIO - f32(1), f32(1), _MOST_BOOST)
            precision[j] = fit * texture / (cost + _LEAST_COST + _MODEL_ERROR * texture)
            match_weight[j] = fit * texture / (texture + _TEXTURED * (cost + _LEAST_COST))
            smoothness = _RAMP * variances[j] / (f32(2) * mean + f32(1e-6))
            camera_weight[j] = clamp(match_weight[j], f32(0), f32(1)) ** 2 / (f32(1) + smoothness * smoothness)


@inline
def _landing(flow: Array, i: int, j: int, scale: f32) -> int:
    """Return the flat index of the node that lies nearest to where node (i, j) lands."""
    rows, columns = flow.shape[1:]
    y = np.int32(clamp(f32(i) + flow[V, i, j] * scale, f32(0), f32(rows - 1)) + f32(0.5))
    x = np.int32(clamp(f32(j) + flow[U, i, j] * scale, f32(0), f32(columns - 1)) + f32(0.5))
    return int(y * columns + x)


@block_kernel
def _claim_rows(start: int, stop: int, found: Measurements, scale: f32, statistics: Array, claims: Array) -> None:
    """Each node claims the place in the source where it lands. A claim is its cost and then its number, in one word."""
    columns = claims.shape[1]
    for i in range(start, stop):
        for j in block_range(columns):
            cost = f32(found.cost[i, j] / (statistics[NOISE] + _OCCLUSION_TEXTURE * (found.xx[i, j] + found.yy[i, j])))
            claim = np.int64(cost.view(np.int32)) << _NODE_BITS | i * columns + j
            store_least(claims, _landing(found.flow, i, j, scale), claim)


@block_kernel
def _penalize_rows(start: int, stop: int, flow: Array, scale: f32, claims: Array, weights: MatchWeights) -> None:
    """Of two nodes that claim one place in the source, the worse is occluded or wrong."""
    us, vs = flow[U].reshape(-1), flow[V].reshape(-1)
    for i in range(start, stop):
        for j in block_range(flow.shape[2]):
            owner = np.uint32(claims[np.uintp(_landing(flow, i, j, scale))])
            if abs(flow[U, i, j] - us[owner]) + abs(flow[V, i, j] - vs[owner]) > _OCCLUSION_DISTANCE:
                weights.precision[i, j] *= _OCCLUDED_WEIGHT
                weights.match_weight[i, j] *= _OCCLUDED_WEIGHT
                weights.camera_weight[i, j] *= _OCCLUDED_WEIGHT


def weigh(found: Measurements, stride: int, statistics: Array, *, occlusion_check: bool) -> MatchWeights:
    """Return the weights of a level's matches."""
    rows, columns = found.cost.shape
    weights, claims = MatchWeights(*empty(found.cost, (5, rows, columns))), empty(found.cost, dtype=np.int64)
    split(_weigh_rows, rows, found, statistics, weights, claims, cost=2 * columns)
    if occlusion_check:
        split(_claim_rows, rows, found, f32(1 / stride), statistics, claims, cost=4 * columns)
        split(_penalize_rows, rows, found.flow, f32(1 / stride), claims.reshape(-1), weights, cost=2 * columns)
    return weights


@inline
def squared_residual(shape_xx: Real, shape_xy: Real, du: Real, dv: Real) -> Real:
    """How far a flow is from a match, along the directions that the match constrains."""
    return abs(shape_xx * du * du + (f32(2) * shape_xy * du + (f32(1) - shape_xx) * dv) * dv)


@inline
def voter_weight(match_weight: Real, squared_colour_distance: Real) -> Real:
    """Return the weight of a neighbour's vote, which is less the more its colour differs."""
    return match_weight / (squared_colour_distance * (f32(1) / (_VOTE_COLOUR * _VOTE_COLOUR)) + f32(1))


@inline
def distance_from_voter(shape_xx: Real, shape_xy: Real, du: Real, dv: Real) -> Real:
    """Return a candidate's truncated distance from a neighbour's match."""
    return clamp(math.sqrt(squared_residual(shape_xx, shape_xy, du, dv)), f32(0), _VOTE_RANGE)


@inline
def distance_from_prior(du: Real, dv: Real) -> Real:
    """Return a candidate's truncated distance from the prior."""
    return clamp(abs(du) + abs(dv), f32(0), _VOTE_RANGE)


@inline
def _pad(row: Array, out: Array) -> None:
    """Its ends are repeated."""
    inner, after = out[_REACH:], out[_REACH + row.size :]
    for j in range(row.size):
        inner[j] = row[j]
    for j in range(_REACH):
        out[j] = row[0]
    for j in range(after.size):
        after[j] = row[row.size - 1]


@inline
def _elect(ring: Array, starts: Array, j: int, prior_vote: f32, vote_weights: Array, best: Array) -> None:
    """For a run of nodes from column `j`. `starts` are the voters' first planes in the `ring`; the first is its own."""
    pitch, own = ring.shape[2], starts[0] + j
    for index in range(len(starts)):
        at, distance = starts[index] + j, zeros(_RUN)
        for plane in range(_COLOUR, _COLOUR + 3):
            step = load(ring, at + plane * pitch, _RUN) - load(ring, own + plane * pitch, _RUN)
            distance += step * step
        store(vote_weights, index * _RUN, voter_weight(load(ring, at + _MATCH_WEIGHT * pitch, _RUN), distance))
    prior_u, prior_v = load(ring, own + _PRIOR * pitch, _RUN), load(ring, own + (_PRIOR + 1) * pitch, _RUN)
    least, best_u, best_v = zeros(_RUN) + f32(1e30), prior_u, prior_v
    for candidate in range(-1, CANDIDATES):
        at = own + _PRIOR * pitch if candidate < 0 else starts[candidate] + j
        u, v = load(ring, at, _RUN), load(ring, at + pitch, _RUN)
        score = prior_vote * distance_from_prior(u - prior_u, v - prior_v)
        for index in range(len(starts)):
            at = starts[index] + j
            du, dv = u - load(ring, at, _RUN), v - load(ring, at + pitch, _RUN)
            shape_xx, shape_xy = load(ring, at + 2 * pitch, _RUN), load(ring, at + 3 * pitch, _RUN)
            score += load(vote_weights, index * _RUN, _RUN) * distance_from_voter(shape_xx, shape_xy, du, dv)
        best_u, best_v = if_less(score, least, u, best_u), if_less(score, least, v, best_v)
        least = if_less(score, least, score, least)
    store(best, j, best_u)
    store(best, pitch + j, best_v)


@kernel
def _vote_rows(
    start: int,
    stop: int,
    found: Measurements,
    weights: MatchWeights,
    colours: Array,
    prior: Array,
    prior_vote: f32,
    winners: Array,
) -> None:
    (rows, columns), flow = found.cost.shape, found.flow
    planes = (flow[U], flow[V], weights.shape_xx, weights.shape_xy, weights.match_weight)
    planes = (*planes, colours[0], colours[1], colours[2], prior[U], prior[V])  # type: ignore[assignment]
    pitch = columns + 2 * _REACH + _RUN
    ring, best = np.empty((2 * _REACH + 1, len(planes), pitch), np.float32), np.empty((2, pitch), np.float32)
    starts, vote_weights = np.empty(len(VOTERS), np.intp), np.empty(len(VOTERS) * _RUN, np.float32)
    for i in range(start, stop):
        for y in range(i - _REACH if i == start else i + _REACH, i + _REACH + 1):
            for plane in range(len(planes)):
                _pad(planes[plane][clamp(y, 0, rows - 1)], ring[y % len(ring), plane])
        for index in range(len(VOTERS)):
            starts[index] = (i + VOTERS[index, 0]) % len(ring) * len(planes) * pitch + _REACH + VOTERS[index, 1]
        for j in range(0, columns, _RUN):
            _elect(ring, starts, j, prior_vote, vote_weights, best)
        for axis in range(2):
            for j in range(columns):
                winners[axis, i, j] = best[axis, j]


def vote(found: Measurements, weights: MatchWeights, colours: Array, prior: Array, rounds: int = 1) -> Array:
    """At each node, the flow of a neighbour or the prior with which neighbours of its colour agree most."""
    winners = empty(prior)
    voting = found, weights, colours, prior, f32(_PRIOR_VOTE / rounds)
    split(_vote_rows, prior.shape[1], *voting, winners, cost=10 * prior.shape[2], in_long_runs=True)
    return winners
