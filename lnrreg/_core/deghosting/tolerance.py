"""How far two aligned frames may differ at each level of the darker one, and still show one scene."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..imaging.tone import TABLE_SIZE

_LEVELS = np.arange(256, dtype=np.float32)
_BIN_EDGES = np.array([0.12, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.97])
_NOISE_QUANTILE = 0.4  # under a half, since much of a bin may have moved
_PEDESTAL = 20.0  # the level below which errors stop shrinking with brightness
_TONE_ERROR, _WORST_TONE_ERROR = 0.04, 0.1
_GLARE = 20.0  # levels of a crushed frame
_SHOULDER = 5  # levels of the brighter frame


class Test(NamedTuple):
    """What a comparison lets pass."""

    noise: float  # times the noise's energy
    floor: float  # levels
    tone: float  # share of the tone error
    slope: float  # share of the squared slope, for edges that are softer in one frame


FINE, BROAD = Test(6.0, 1.5, 1.0, 0.1), Test(12.0, 1.2, 1.0, 0.02)
# These two count only next to what the broad test has found.
STRICT, OUTLINE = Test(3.0, 0.5, 0.5, 0.01), Test(1.5, 0.1, 0.1, 0.005)


def allowance(test: Test, noise: Array, error: Array) -> Array:
    return (test.noise * noise + (test.floor + test.tone * error) ** 2).astype(np.float32)


def noise_by_level(levels: Array, energies: Array) -> Array:
    """The squared difference that noise and imperfect tone curves leave at each of 256 levels."""
    # Where both frames clip they agree exactly, which says nothing about noise.
    order = np.flatnonzero(energies > 1e-4)
    if len(order) < 100:
        return np.zeros(256)
    bins = np.split(order[np.argsort(levels[order])], (_BIN_EDGES * len(order)).astype(int))
    centres = np.array([levels[members[len(members) // 2]] for members in bins])
    typical = np.array([np.sort(energies[members])[int(_NOISE_QUANTILE * len(members))] for members in bins])
    relative = typical / (centres + _PEDESTAL) ** 2
    # A level that seems far noisier than the rest is a large subject that moved.
    relative = np.minimum(relative, max(6 * np.sort(relative)[len(bins) // 2], _WORST_TONE_ERROR**2))
    return np.interp(_LEVELS, centres, relative) * (_LEVELS + _PEDESTAL) ** 2


def tone_error(table: Array) -> Array:
    """How far off each level of the darker frame may be, given the `table` onto it from the brighter."""
    # If its first levels span most of the brighter frame, it is crushed to black and no witness.
    crushed = np.searchsorted(table, 2.0) / TABLE_SIZE
    glare = _GLARE * min(max((crushed - 0.5) / 0.25, 0), 1)
    # Near white, a few levels of the brighter frame span many of the darker.
    reach = _SHOULDER * TABLE_SIZE // 255
    return np.maximum(np.interp(_LEVELS, table[reach:], table[reach:] - table[:-reach]), _TONE_ERROR * _LEVELS + glare)
