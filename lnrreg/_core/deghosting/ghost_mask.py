"""Turns the network's odds of a ghost into the ghost mask, and into the tone error that a frame is granted.

Where the network sees no ghost, the difference between the frame and its prediction is the transfer function's own
error: glare, local tone mapping, or a channel that the anchor crushes. The frame keeps that difference.

In: (1, h, w) log odds, and (6, h, w) means at that size. Out: a `GhostMask` at that size.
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

# Log odds. A frame is replaced whole from the first on, a little over even odds. It fades out over a span below that,
# and loses its own tones over the span below that one.
_GHOST, _SPAN = 0.3, 1.5
_ALONE = f32(
    3
)  # a light is small if it clips this many times more than its surroundings; a large area's corner does not


class GhostMask(NamedTuple):
    """(1, h, w) float32 planes."""

    merge_weight: Array  # 1 where the frame may be used, and 0 on a ghost
    tone_error: Array  # the squared difference that is not motion


@PerPixel
def _decide(y: int, x: int, log_odds: Array, bias: f32, means: Array, granted: Array, mask: GhostMask) -> None:
    (merge_weight, tone_error), spans = mask, -(log_odds[0, y, x] + bias) / f32(_SPAN)
    merge_weight[0, y, x], still = ramp(spans, f32(0), f32(1)), ramp(spans, f32(1), f32(2))
    tone_error[0, y, x] = still * still * mismatch_at(means, y, x) * granted[level_at(means, y, x)]


@PerPixel
def _excuse_small_lights(y: int, x: int, clipped: Array, around: Array, shoulder: Array, mask: GhostMask) -> None:
    """Grant a small light any error up to the anchor's ceiling: it is all rim, which chroma subsampling smears."""
    (merge_weight, tone_error), ceiling = mask, mean_ceiling(shoulder)
    alone = ramp(clipped[0, y, x] - _ALONE * around[0, y, x], f32(0), f32(1))
    tone_error[0, y, x] += merge_weight[0, y, x] * alone * ceiling * ceiling


def granted_tones(transfer: Transfer) -> Array:
    """Return the share of its own tones that a frame keeps at each level.

    Radiance keeps the reference's tones, or it would take a longer exposure's flare.
    """
    return np.maximum(transfer.poorness, transfer.leeway.min()).astype(f32)


def mask_ghosts(
    log_odds: Array, means: Array, clipped: Array, granted: Array, shoulder: Array, amount: float
) -> GhostMask:
    """Return the mask for the log odds of a ghost. Each doubling of the `amount` adds a span to them.

    `clipped` is the (1, h, w) share of the anchor that hides the frame's highlights, or empty.
    """
    mask, bias = GhostMask(empty(log_odds), empty(log_odds)), f32(_SPAN * math.log2(amount) - _GHOST)
    _decide(means.shape, log_odds, bias, blur(means, 1 / 3), granted, mask, cost=2)
    if len(clipped):
        around = blur(blur(clipped, 1 / 3), 1 / 3)
        _excuse_small_lights(means.shape, clipped, around, shoulder, mask)
    return mask
