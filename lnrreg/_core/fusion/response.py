"""The camera's response curve, from histograms alone, which motion hardly changes.

In: (3, n) samples of each frame, and their stops. Out: the light behind each of 65,536 codes.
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

CODES = np.linspace(0, 1, 65536)
_DARKEST, _BRIGHTEST = 0.03, 0.96  # outside these, noise and clipping bend the histogram
_LEVELS = np.linspace(0.12, 0.94, 16)  # of the brighter frame, at which the two are compared
_STRAY = 0.02  # the share of pixels by which motion and compression shift a rank
_LEVEL_ERROR, _LEAST_ERROR = 1 / 255, 0.02  # of a darker frame's level, by flare and rounding; and in stops
_SPREADS = np.array([0.3, 1.0, 0.7, 0.3, 0.7])  # how far cameras go in each of `_departures`
_LEAST_CONTRAST = 0.4  # of sRGB's: a flatter stretch would posterize


class Response(NamedTuple):
    """How a bracket's frames turn light into levels."""

    curve: Array  # the light behind each of `CODES`
    stops: Sequence[float]

    def transfer(self, first: int, second: int) -> tuple[Array, Array]:
        """Rising levels of two frames at which they show the same light, until the brighter one clips."""
        gain, levels = 2.0 ** -abs(self.stops[second] - self.stops[first]), CODES[::51]
        darker = np.interp(gain * self.curve[::51], self.curve, CODES)
        return (levels, darker) if self.stops[first] > self.stops[second] else (darker, levels)


def level_pairs(samples: Sequence[Array], order: Sequence[int]) -> Iterator[tuple[int, int, Array, Array]]:
    """For each two neighbouring exposures: their numbers, and levels at which they show the same light."""
    for darker, brighter in itertools.pairwise(order):
        low, high = np.hstack([np.array(pair) for pair in matching_levels(samples[darker], samples[brighter])])
        sound = (low > _DARKEST) & (high < _BRIGHTEST)
        if sound.sum() < 4:
            sound = (low > 0) & (high > 0)
        yield darker, brighter, low[sound], high[sound]


@functools.cache
def _srgb_curve() -> Array:
    return srgb.decode(CODES)


def _stops_of(levels: Array) -> Array:
    return np.log2(srgb.decode(np.maximum(levels, 1 / 255)))


def _departures(levels: Array) -> Array:
    """(n, 5): the ways in which a camera's curve differs from sRGB, in stops: contrast, three shoulders and a toe."""
    light = srgb.decode(levels)
    toe = 2.2 * np.log2(np.maximum(levels, _DARKEST)) - _stops_of(np.maximum(levels, _DARKEST))  # a pure power's
    return np.stack([_stops_of(levels), light**0.5, light**2, light**6, toe], axis=-1)


def _comparisons(darker: Array, brighter: Array) -> Iterator[tuple[Array, Array]]:
    """For each channel: the darker frame's levels of the same rank as `_LEVELS`, and their errors in stops."""
    for dark, bright in zip(darker, brighter, strict=True):
        pairs = pair_by_rank(bright, dark)
        ranks = pairs.source_rank(_LEVELS, step=1 / 255)
        spread = np.linspace(-_STRAY, _STRAY, 5)[:, None]
        around = pairs.target_at(ranks + spread)
        level = around[1:-1].mean(axis=0)
        of_rank = (_stops_of(around[-1]) - _stops_of(around[0])) / 2
        of_level = _stops_of(level + _LEVEL_ERROR) - _stops_of(level)
        known = (ranks > _STRAY) & (ranks < 1 - _STRAY) & (level > _DARKEST)
        yield level, np.where(known, np.sqrt(of_rank**2 + of_level**2 + _LEAST_ERROR**2), np.inf)


def _fit(terms: Array, misfits: Array) -> Array:
    """The posterior mean of the departures, given equations of unit error. Beforehand, sRGB has even odds."""

    def likelihoods(residuals: Array) -> Array:
        return 1 / (1 + residuals**2 / 4)  # Student's t, for what moved

    terms, weights = terms * _SPREADS, np.ones(len(terms))
    for _ in range(4):
        normal = terms.T @ (weights[:, None] * terms) + np.eye(len(_SPREADS))
        estimate = np.linalg.solve(normal, terms.T @ (weights * misfits))
        weights = likelihoods(misfits - terms @ estimate)
    complexity = (estimate @ estimate + np.linalg.slogdet(normal)[1]) / 2
    log_odds = 2 * np.log(weights / likelihoods(misfits)).sum() - complexity
    return estimate * _SPREADS * (1 + np.tanh(log_odds / 2)) / 2


def recover_curve(samples: Sequence[Array], order: Sequence[int], stops: Sequence[float]) -> Array:
    """The light behind each of `CODES`: sRGB, unless and as far as the frames contradict that.

    The model is small and each level counts by how well it is known, so brackets of one camera agree.
    """
    terms, misfits = [], []
    for darker, brighter in itertools.pairwise(order):
        for level, error in _comparisons(samples[darker], samples[brighter]):
            terms.append((_departures(_LEVELS) - _departures(level)) / error[:, None])
            misfits.append((stops[brighter] - stops[darker] - _stops_of(_LEVELS) + _stops_of(level)) / error)
    knots = CODES[::257]
    steps = np.diff(_departures(knots) @ _fit(np.vstack(terms), np.concatenate(misfits)), prepend=0)
    steps[1:] = np.maximum(steps[1:], (_LEAST_CONTRAST - 1) * np.diff(_stops_of(knots)))
    return _srgb_curve() * np.interp(CODES, knots, 2 ** (np.cumsum(steps) - steps.sum()))
