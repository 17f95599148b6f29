"""Draws conclusions about a whole frame from its `Comparison` with its anchor."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.filters.pyramid import reduce
from ..runtime.memory import to_host
from .compare import Comparison, probability

_CLEAR = 3.0  # log odds from which an answer counts as clear: 95%
_MOST_SAME = 0.1  # the most of an unusable frame that clearly agrees, if it differs in over half
_LEAST_DIFFERENT = 0.25  # the least that differs in an unusable frame of the anchor's own exposure
_DOUBT_SIDE = 48  # the most samples along the longer side of a map of doubt, so that a thin outline averages out


def confirmed_share(mismatch: Array) -> float:
    """Return the share of a frame that clearly shows the same as its anchor, from the log odds of a `mismatch`."""
    return float((to_host(mismatch) < -_CLEAR).mean())


def is_unusable(comparison: Comparison, *, redundant: bool) -> bool:
    """Return whether a frame differs from its anchor in most places, and clearly agrees with it in few.

    Less is not enough, since a frame of which only a moving subject can be compared may still hold the sky. But a
    frame that is `redundant`, being exposed like its anchor, goes as soon as it differs more than it agrees.
    """
    mismatch = to_host(comparison.mismatch.planes)
    different, same = float((mismatch > 0).mean()), confirmed_share(mismatch)
    return (different > 0.5 and same < _MOST_SAME) or (redundant and different > max(_LEAST_DIFFERENT, 1.5 * same))


def doubt_map(comparison: Comparison) -> Array:
    """Return a small (h, w) map, from 0 to 1, of where the frames differ and the fill is about as bad as the ghost."""
    mismatch, ghost = (probability(to_host(field.planes)) for field in comparison)
    doubt = mismatch * (1 - np.abs(2 * ghost - 1))
    while max(doubt.shape) > _DOUBT_SIDE:
        doubt = reduce(doubt)
    return doubt[0]
