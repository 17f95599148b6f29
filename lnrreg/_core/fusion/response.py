"""Recovers the camera's response curve from the frames' histograms, which motion hardly changes.

The logarithm of the light behind a level v is modelled as that of sRGB, plus five basis functions:

    log2 light(v) = log2 sRGB(v) + sum over k of c_k * departure_k(v)

Levels of equal rank in two neighbouring exposures saw the same light, so their logarithms must differ by the stops
between the frames. Each such pair gives one linear equation in c. The equations are solved robustly, under a Gaussian
prior on c, and the result is weighted by the probability that the camera is not plain sRGB.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..imaging import srgb
from ..imaging.histogram_matching import pair_by_rank
from ..imaging.tone import matching_levels

CODES = np.linspace(0, 1, 65536)  # The levels at which a response curve is tabulated.
_DARKEST, _BRIGHTEST = 0.03, 0.96  # Outside this range of levels, noise and clipping bend the histogram.
_LEVELS = np.linspace(0.12, 0.94, 16)  # The brighter frame's levels at which two frames are compared.
_RANK_ERROR = 0.02  # The share of the pixels by which motion and compression may shift a rank.
# The error that flare and rounding leave in the darker frame's level, and the least error of an equation in stops.
_LEVEL_ERROR, _LEAST_ERROR = 1 / 255, 0.02
# How far cameras go in each of the `_departures`, as the deviations of the prior.
_PRIOR_DEVIATIONS = np.array([0.3, 1.0, 0.7, 0.3, 0.7])
_LEAST_CONTRAST = 0.4  # The curve's least slope, as a share of sRGB's. A flatter stretch would posterize.


class Response(NamedTuple):
    """The curve and the exposures by which a bracket's frames turn light into levels."""

    curve: Array  # The linear light behind each of `CODES`.
    stops: Sequence[float]  # Each frame's exposure.

    def transfer(self, first: int, second: int) -> tuple[Array, Array]:
        """Return rising levels of frames `first` and `second` that show the same light, until the brighter clips."""
        gain, levels = 2.0 ** -abs(self.stops[second] - self.stops[first]), CODES[::51]
        darker = np.interp(gain * self.curve[::51], self.curve, CODES)
        return (levels, darker) if self.stops[first] > self.stops[second] else (darker, levels)


def level_pairs(samples: Sequence[Array], order: Sequence[int]) -> Iterator[tuple[int, int, Array, Array]]:
    """Yield, for each two neighbouring exposures, their frame numbers and their levels of equal rank.

    `samples` holds (3, n) levels of each frame, and `order` lists the frames from dark to bright. The darker frame
    comes first, and the channels are pooled. Levels near black or white are left out, unless too few would remain.
    """
    for darker, brighter in itertools.pairwise(order):
        low, high = np.hstack([np.array(pair) for pair in matching_levels(samples[darker], samples[brighter])])
        unclipped = (low > _DARKEST) & (high < _BRIGHTEST)
        if unclipped.sum() < 4:
            unclipped = (low > 0) & (high > 0)
        yield darker, brighter, low[unclipped], high[unclipped]


@functools.cache
def _srgb_curve() -> Array:
    return srgb.decode(CODES)


def _stops_of(levels: Array) -> Array:
    """Return the base-2 logarithm of the light behind sRGB `levels`, which are taken to be at least one 8-bit code."""
    return np.log2(srgb.decode(np.maximum(levels, 1 / 255)))


def _departures(levels: Array) -> Array:
    """Return the (n, 5) ways in which a curve may differ from sRGB, in stops: contrast, three shoulders and a toe."""
    light = srgb.decode(levels)
    # The toe is the difference between a pure power of 2.2 and sRGB.
    toe = 2.2 * np.log2(np.maximum(levels, _DARKEST)) - _stops_of(np.maximum(levels, _DARKEST))
    return np.stack([_stops_of(levels), light**0.5, light**2, light**6, toe], axis=-1)


def _comparisons(darker: Array, brighter: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, for each channel, the darker frame's levels of the same rank as `_LEVELS`, and their errors in stops.

    The error is infinite for a level that is nearly black, or whose rank is too near either end.
    """
    for dark, bright in zip(darker, brighter, strict=True):
        pairs = pair_by_rank(bright, dark)
        ranks = pairs.source_rank(_LEVELS, step=1 / 255)
        spread = np.linspace(-_RANK_ERROR, _RANK_ERROR, 5)[:, None]
        around = pairs.target_at(ranks + spread)
        level = around[1:-1].mean(axis=0)
        of_rank = (_stops_of(around[-1]) - _stops_of(around[0])) / 2
        of_level = _stops_of(level + _LEVEL_ERROR) - _stops_of(level)
        known = (ranks > _RANK_ERROR) & (ranks < 1 - _RANK_ERROR) & (level > _DARKEST)
        yield level, np.where(known, np.sqrt(of_rank**2 + of_level**2 + _LEAST_ERROR**2), np.inf)


def _fit(terms: Array, misfits: Array) -> Array:
    """Return the posterior mean of the five coefficients, given the equations `terms @ c = misfits` of unit error.

    They are fitted by iteratively reweighted least squares, and multiplied by the posterior probability of this model
    against plain sRGB. The prior odds of the two are even.
    """

    def likelihoods(residuals: Array) -> Array:
        return 1 / (1 + residuals**2 / 4)  # These are the weights of Student's t, whose tails allow for motion.

    terms, weights = terms * _PRIOR_DEVIATIONS, np.ones(len(terms))
    for _ in range(4):
        normal = terms.T @ (weights[:, None] * terms) + np.eye(len(_PRIOR_DEVIATIONS))
        estimate = np.linalg.solve(normal, terms.T @ (weights * misfits))
        weights = likelihoods(misfits - terms @ estimate)
    complexity = (estimate @ estimate + np.linalg.slogdet(normal)[1]) / 2
    log_odds = 2 * np.log(weights / likelihoods(misfits)).sum() - complexity
    return estimate * _PRIOR_DEVIATIONS * (1 + np.tanh(log_odds / 2)) / 2


def recover_curve(samples: Sequence[Array], order: Sequence[int], stops: Sequence[float]) -> Array:
    """Return the light behind each of `CODES`, which follows sRGB except as far as the frames contradict that.

    `samples` holds (3, n) levels of each frame, and `order` lists the frames from dark to bright. The model is small
    and each level counts by how well it is known, so brackets of one camera agree.
    """
    terms, misfits = [], []
    for darker, brighter in itertools.pairwise(order):
        for level, error in _comparisons(samples[darker], samples[brighter]):
            terms.append((_departures(_LEVELS) - _departures(level)) / error[:, None])
            misfits.append((stops[brighter] - stops[darker] - _stops_of(_LEVELS) + _stops_of(level)) / error)
    knots = CODES[::257]
    steps = np.diff(_departures(knots) @ _fit(np.vstack(terms), np.concatenate(misfits)), prepend=0)
    # Keep the curve's slope above its least, and then scale the curve so that white stays at 1.
    steps[1:] = np.maximum(steps[1:], (_LEAST_CONTRAST - 1) * np.diff(_stops_of(knots)))
    return _srgb_curve() * np.interp(CODES, knots, 2 ** (np.cumsum(steps) - steps.sum()))
