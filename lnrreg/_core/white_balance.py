"""Corrects an aligned frame to its anchor's white balance, since a camera's automatic one drifts with the exposure.

The drift is modelled as one gain of linear light for red and one for blue. Histogram matching on green gives the curve
between the two exposures. Under the same white balance red and blue would follow that curve too, so a gain is the
median ratio of the light that they show to the light that the curve predicts, over nearly neutral mid-tones.
"""

from __future__ import annotations

import numpy as np

from .frames import Array, rounding_of, white_of
from .imaging import srgb
from .imaging.histogram_matching import pair_by_rank
from .imaging.pixel import f32
from .imaging.pointwise import PerPixel
from .imaging.samples import interpolate
from .imaging.shrink import blocks_of_pair

# The range of levels that is used. Outside it, an error in the black level or clipping would pass for a gain.
_DARKEST, _BRIGHTEST = 0.15, 0.92
_NEUTRAL = 0.5  # The lowest ratio of a block's least channel to its greatest. Cameras boost stronger colours unevenly.
# The share of its level by which flare and local tone mapping may move a block off the curve between the frames.
_CURVE_TOLERANCE = 0.15
_LEAST_BLOCKS = 50  # The fewest usable blocks from which a drift is measured.
_VISIBLE = 0.02  # The least logarithm of a gain that is corrected. It is about two 8-bit levels at mid-grey.
_WHITE_FROM = 0.75  # The level from which the correction fades out, so that what clipped stays white.


def measure_drift(blocks: Array) -> Array:
    """Return the frame's three gains of light relative to the anchor, from their `blocks_of_pair`.

    Green's gain is 1. The others shrink towards 1 as far as the blocks disagree, and are 1 if too few blocks are
    usable.
    """
    own, own_peaks, other, other_peaks = blocks
    usable = (np.minimum(own, other).min(axis=0) > _DARKEST) & (own.min(axis=0) > _NEUTRAL * own.max(axis=0))
    usable &= np.maximum(own_peaks, other_peaks).max(axis=0) < _BRIGHTEST
    # Drop blocks whose green lies off the curve. Where the exposures hardly overlap, a block that is a mid-tone in both
    # frames usually shows two different things, one of which moved.
    usable &= np.abs(other[1] - interpolate(own[1:2], *pair_by_rank(own[1], other[1]))[0]) < _CURVE_TOLERANCE * other[1]
    if usable.sum() < _LEAST_BLOCKS:
        return np.ones(3)
    own, other = own.compress(usable, axis=1), other.compress(usable, axis=1)
    # Predict from green's curve what red and blue would show under the same white balance.
    greens = pair_by_rank(own[1], other[1])
    known = np.flatnonzero(((own >= greens.source[0]) & (own <= greens.source[-1])).all(axis=0))
    expected = interpolate(own.take(known, axis=1), *greens).astype(f32)
    gains = np.log(srgb.decode(other.take(known, axis=1)) / srgb.decode(expected))
    gains -= gains[1].copy()
    if gains.shape[1] < _LEAST_BLOCKS:
        return np.ones(3)
    low, drift, high = np.sort(gains)[:, np.array([1, 2, 3]) * gains.shape[1] // 4].T
    # Shrink each drift by its interquartile range. A true gain is the same everywhere, so a ratio that varies by as
    # much as it amounts to is due to the camera's curve or to motion.
    return np.exp(drift * np.clip(1 - ((high - low) / (2 * np.abs(drift) + 1e-9)) ** 2, 0, 1))


@PerPixel
def _recode(y: int, x: int, tables: Array, to_code: f32, frame: Array) -> None:
    """Replace one pixel of `frame` through the (3, codes) look-up `tables`."""
    for channel in range(3):
        frame[y, x, channel] = tables[channel, np.uint32(f32(frame[y, x, channel]) * to_code + f32(0.5))]


def match_white_balance(anchor: Array, frame: Array) -> Array:
    """Correct the (H, W, 3) `frame` in place if it drifted visibly, and return the `blocks_of_pair` after that."""
    gains = measure_drift(blocks := blocks_of_pair(anchor, frame))
    if np.abs(np.log(gains)).max() < _VISIBLE:
        return blocks
    levels, white = np.linspace(0, 1, 256 if frame.dtype.itemsize == 1 else 65536), white_of(frame.dtype)
    share = np.interp(levels, (_WHITE_FROM, 1), (1, 0))
    tables = np.maximum.accumulate(srgb.encode(srgb.decode(levels) / gains[:, None] ** share).clip(0, 1), axis=1)
    coded = (tables * white + rounding_of(frame.dtype)).astype(frame.dtype)
    _recode(frame.shape[:2], coded, f32((len(levels) - 1) / white), frame, cost=2)
    return blocks_of_pair(anchor, frame)
