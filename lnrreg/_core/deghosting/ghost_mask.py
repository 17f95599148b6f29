"""Turns the network's log odds of a ghost into the merge weight, and into the tone error that a frame may keep.

The merge weight falls linearly from 1 to 0 as the log odds rise. Where the network sees no ghost, the difference
between the frame and its prediction is the transfer function's own error: glare, local tone mapping, or a channel that
the anchor crushes. That difference is returned as the tone error, and `wiener` adds it to the noise. Only differences
beyond the noise are replaced by the prediction, so there the frame keeps its own brightness and colour.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..imaging.filters.blur import blur
from ..imaging.pixel import f32, ramp
from ..imaging.pointwise import PerPixel
from ..runtime.memory import empty
from .moments import level_at, mismatch_at
from .transfer import Transfer, mean_ceiling

# Both are in log odds. The merge weight is 0 from `_GHOST` up, which is a little over even odds, and rises to 1 over
# one `_SPAN` below that. Over the next span down, the frame comes to keep its own tones as well.
_GHOST, _SPAN = 0.3, 1.5
# A light starts to count as small where its clipped share is this many times that of its surroundings. The corner of
# a large clipped area stays under this ratio.
_SMALL_LIGHT_RATIO = f32(3)


class GhostMask(NamedTuple):
    """The two results, each as a (1, h, w) float32 plane."""

    merge_weight: Array  # This is 1 where the frame may be used, and 0 on a ghost.
    tone_error: Array  # This is the part of the squared difference that is not due to motion.


@PerPixel
def _mask_from_odds(
    y: int, x: int, log_odds: Array, bias: f32, means: Array, tolerated: Array, mask: GhostMask
) -> None:
    """Store one pixel of both planes of the `mask`."""
    (merge_weight, tone_error), spans = mask, -(log_odds[0, y, x] + bias) / f32(_SPAN)
    merge_weight[0, y, x], still = ramp(spans, f32(0), f32(1)), ramp(spans, f32(1), f32(2))
    tone_error[0, y, x] = still * still * mismatch_at(means, y, x) * tolerated[level_at(means, y, x)]


@PerPixel
def _tolerate_small_lights(y: int, x: int, clipped: Array, around: Array, shoulder: Array, mask: GhostMask) -> None:
    """At a small clipped light, raise the tone error by the square of the level at which the anchor clips.

    Every pixel of such a light is on an edge, which chroma subsampling smears, so its prediction may be far off.
    """
    (merge_weight, tone_error), ceiling = mask, mean_ceiling(shoulder)
    small_light = ramp(clipped[0, y, x] - _SMALL_LIGHT_RATIO * around[0, y, x], f32(0), f32(1))
    tone_error[0, y, x] += merge_weight[0, y, x] * small_light * ceiling * ceiling


def tolerated_tone_error(transfer: Transfer) -> Array:
    """Return the share of the tone error that a frame may keep, at each level of brightness in the tables.

    When merging to radiance, `tone_tolerance` falls to 0, so the share is 0 unless the anchor is badly underexposed.
    Radiance must keep the reference's tones, or it would take on a longer exposure's flare.
    """
    return np.maximum(transfer.underexposure, transfer.tone_tolerance.min()).astype(f32)


def mask_ghosts(
    log_odds: Array, means: Array, clipped: Array, tolerated: Array, shoulder: Array, amount: float
) -> GhostMask:
    """Return the mask for the (1, h, w) `log_odds` of a ghost. Each doubling of `amount` adds `_SPAN` to them.

    `means` are the (6, h, w) `Moments.means` at that size, and `tolerated` is the `tolerated_tone_error`. `clipped` is
    the (1, h, w) share of each place in which the anchor clips, or is empty if the frame has no highlights to add.
    """
    mask, bias = GhostMask(empty(log_odds), empty(log_odds)), f32(_SPAN * math.log2(amount) - _GHOST)
    _mask_from_odds(means.shape, log_odds, bias, blur(means, 1 / 3), tolerated, mask, cost=2)
    if len(clipped):
        around = blur(blur(clipped, 1 / 3), 1 / 3)
        _tolerate_small_lights(means.shape, clipped, around, shoulder, mask)
    return mask
