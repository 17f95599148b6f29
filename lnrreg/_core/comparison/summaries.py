"""These functions summarise a frame's `Comparison` with its anchor over the whole frame.

They give the share of the frame that agrees, whether the frame is unusable, and where deghosting is uncertain.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.filters.pyramid import reduce
from ..runtime.memory import to_host
from .compare import Comparison, probability

# An answer of the network counts as clear from these log odds, which are a probability of 95%.
_CLEAR = 3.0
# A frame that differs in over half of its area is unusable if less than this share of it clearly agrees.
_MOST_SAME = 0.1
# A frame with its anchor's own exposure can be unusable once more than this share of it differs.
_LEAST_DIFFERENT = 0.25
# The map of uncertainty has at most this many samples along its longer side, so that a thin outline averages out.
_MAP_SIDE = 48


def agreeing_share(mismatch: Array) -> float:
    """Return the share of a frame that clearly shows the same as its anchor, from the log odds of a `mismatch`."""
    return float((to_host(mismatch) < -_CLEAR).mean())


def is_unusable(comparison: Comparison, *, redundant: bool) -> bool:
    """Return whether a frame differs from its anchor in most places, and clearly agrees with it in few.

    A looser test would be wrong, since a frame of which only a moving subject can be compared may still supply the sky.
    But a frame that is `redundant`, because it is exposed like its anchor, is also unusable if over a quarter of it
    differs, and that is over 1.5 times as much as clearly agrees.
    """
    mismatch = to_host(comparison.mismatch.planes)
    different, same = float((mismatch > 0).mean()), agreeing_share(mismatch)
    return (different > 0.5 and same < _MOST_SAME) or (redundant and different > max(_LEAST_DIFFERENT, 1.5 * same))


def uncertainty_map(comparison: Comparison) -> Array:
    """Return a small (h, w) map, from 0 to 1, of where deghosting is uncertain.

    It is high where the frames differ and the odds of a ghost are near even, which means that replacing the frame's
    pixels is about as bad as keeping them.
    """
    mismatch, ghost = (probability(to_host(field.planes)) for field in comparison)
    uncertainty = mismatch * (1 - np.abs(2 * ghost - 1))
    while max(uncertainty.shape) > _MAP_SIDE:
        uncertainty = reduce(uncertainty)
    return uncertainty[0]
