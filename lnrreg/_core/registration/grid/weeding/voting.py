"""`vote` replaces each node's flow with the candidate that its neighbours' matches support best.

The candidates are the prior, the node's own match and those of eight neighbours. The winner has the least weighted sum
of truncated distances from the voters' matches and from the prior, so this is a kind of weighted vector median. A voter
counts by its match weight and, like an adaptive support weight (Yoon and Kweon, 2006), by its likeness in colour.
"""

from __future__ import annotations

import math

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, clamp, f32
from ....runtime.jit import inline, kernel
from ....runtime.memory import empty
from ....runtime.simd import if_less, load, store, zeros
from ....runtime.threads import split
from ..level import Measurements, U, V
from .weights import MatchWeights, squared_residual

_VOTE_COLOUR = f32(15.0)  # A neighbour whose colour differs by this many grey levels has half a vote.
_VOTE_RANGE = f32(1.8)  # Distances are truncated at this many pixels, past which one is as bad as another.
_PRIOR_VOTE = 0.45  # This is the weight of the prior's vote, in all of a level's rounds together.
# The voters lie at these (down, across) offsets in nodes. Adjacent nodes are skipped, so that the voters' patches share
# no pixels at a stride of 4 or more.
VOTERS = np.array([(y, x) for y in (0, -2, 2) for x in (0, -2, 2)] + [(0, 5), (5, 0), (0, -5), (-5, 0)])
CANDIDATES = 9  # The matches of this many voters, from the first on, are also candidates.
_REACH = 5  # The furthest voter is this many nodes away.
_RUN = 16  # One vector holds this many nodes.
# A buffered row has ten planes: u, v, shape_xx, shape_xy, the match weight, three colours, and the prior's u and v.
_MATCH_WEIGHT, _COLOUR, _PRIOR = 4, 5, 8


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
    """Copy `row` into `out` from index `_REACH` on, and fill both margins with its end values."""
    inner, after = out[_REACH:], out[_REACH + row.size :]
    for j in range(row.size):
        inner[j] = row[j]
    for j in range(_REACH):
        out[j] = row[0]
    for j in range(after.size):
        after[j] = row[row.size - 1]


@inline
def _vote_run(ring: Array, starts: Array, j: int, prior_vote: f32, vote_weights: Array, best: Array) -> None:
    """Store in `best` the winning flows of `_RUN` nodes, from column `j` on.

    `starts` are the flat offsets of the voters' first planes in the `ring`, and the first voter is the node itself.
    `vote_weights` is scratch space. Candidate -1 is the prior.
    """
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
    """Store each node's winning flow in `winners`, from a ring buffer of the padded rows that are within reach."""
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
            _vote_run(ring, starts, j, prior_vote, vote_weights, best)
        for axis in range(2):
            for j in range(columns):
                winners[axis, i, j] = best[axis, j]


def vote(found: Measurements, weights: MatchWeights, colours: Array, prior: Array, rounds: int = 1) -> Array:
    """Return the (2, rows, columns) flow that wins each node's vote. The level is voted on in that many `rounds`."""
    winners = empty(prior)
    voting = found, weights, colours, prior, f32(_PRIOR_VOTE / rounds)
    split(_vote_rows, prior.shape[1], *voting, winners, cost=10 * prior.shape[2], in_long_runs=True)
    return winners
