"""The camera's response curve, from histograms alone, which motion hardly changes.

In: (3, n) samples of each frame, and their stops. Out: the light behind each of 65,536 codes.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..imaging import srgb
from ..imaging.tone import matching_levels

CODES = np.linspace(0, 1, 65536)
_KNOTS = np.linspace(0, 1, 33) ** 1.5
_DARKEST, _BRIGHTEST = 0.03, 0.96  # outside these, noise and clipping bend the histogram
_BEND, _SLOPE, _TO_SRGB = 2.0, 0.6, 0.02  # penalties on the correction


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


def _hats(levels: Array) -> Array:
    """The matrix that interpolates values at `_KNOTS` to `levels`."""
    return np.array([np.interp(levels, _KNOTS, unit) for unit in np.eye(len(_KNOTS))]).T


def recover_curve(samples: Sequence[Array], order: Sequence[int], stops: Sequence[float]) -> Array:
    """The light behind each of `CODES`: sRGB times the smooth correction that best reconciles the frames."""
    unit = np.eye(len(_KNOTS))
    rows = [_BEND * np.diff(unit, 2, axis=0), _SLOPE * np.diff(unit, axis=0), _TO_SRGB * unit]
    targets = [np.zeros(3 * len(_KNOTS) - 3)]
    for darker, brighter, low, high in level_pairs(samples, order):
        weights = np.minimum(low / (2 * _DARKEST), 1) ** 2
        rows.append(weights[:, None] * (_hats(high) - _hats(low)))
        targets.append(weights * (stops[brighter] - stops[darker] - np.log2(srgb.decode(high) / srgb.decode(low))))
    correction = np.linalg.lstsq(np.vstack(rows), np.concatenate(targets), rcond=None)[0]
    curve = np.maximum.accumulate(srgb.decode(CODES) * 2 ** np.interp(CODES, _KNOTS, correction))
    return curve / curve[-1]
