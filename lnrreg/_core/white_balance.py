"""One white balance for the bracket. A camera's automatic one drifts with the exposure.

In: an (H, W, 3) frame aligned to its anchor. Out: the frame, in the anchor's white balance.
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

_DARKEST, _BRIGHTEST = 0.15, 0.92  # levels: outside them, an error of black or clipping would pass for a gain
_NEUTRAL = 0.5  # the least channel over the greatest. Cameras boost stronger colours unevenly.
_SAME_THING = 0.15  # the share of a level by which flare and local tone mapping may move it off the frames' curve
_LEAST_BLOCKS = 50
_VISIBLE = 0.02  # of a gain: about two levels at mid-grey
_WHITE_FROM = 0.75  # the level from which a gain fades, so that what clipped stays white


def measure_drift(blocks: Array) -> Array:
    """Return the frame's gains over the anchor's, by channel, as far as the nearly neutral `blocks_of_pair` agree."""
    own, own_peaks, other, other_peaks = blocks
    usable = (np.minimum(own, other).min(axis=0) > _DARKEST) & (own.min(axis=0) > _NEUTRAL * own.max(axis=0))
    usable &= np.maximum(own_peaks, other_peaks).max(axis=0) < _BRIGHTEST
    # Where exposures hardly overlap, most of what is a mid-tone in both is two things, one of which moved.
    usable &= np.abs(other[1] - interpolate(own[1:2], *pair_by_rank(own[1], other[1]))[0]) < _SAME_THING * other[1]
    if usable.sum() < _LEAST_BLOCKS:
        return np.ones(3)
    own, other = own.compress(usable, axis=1), other.compress(usable, axis=1)
    # Green's curve says what the other two would show under the same white balance.
    greens = pair_by_rank(own[1], other[1])
    known = np.flatnonzero(((own >= greens.source[0]) & (own <= greens.source[-1])).all(axis=0))
    expected = interpolate(own.take(known, axis=1), *greens).astype(f32)
    gains = np.log(srgb.decode(other.take(known, axis=1)) / srgb.decode(expected))
    gains -= gains[1].copy()
    if gains.shape[1] < _LEAST_BLOCKS:
        return np.ones(3)
    low, drift, high = np.sort(gains)[:, np.array([1, 2, 3]) * gains.shape[1] // 4].T
    # A gain is the same everywhere. What varies as much as it amounts to is the camera's curve, or motion.
    return np.exp(drift * np.clip(1 - ((high - low) / (2 * np.abs(drift) + 1e-9)) ** 2, 0, 1))


@PerPixel
def _recode(y: int, x: int, tables: Array, to_code: f32, frame: Array) -> None:
    for channel in range(3):
        frame[y, x, channel] = tables[channel, np.uint32(f32(frame[y, x, channel]) * to_code + f32(0.5))]


def match_white_balance(anchor: Array, frame: Array) -> Array:
    """Overwrite `frame` if it drifted visibly, and return the `blocks_of_pair` as they then are."""
    gains = measure_drift(blocks := blocks_of_pair(anchor, frame))
    if np.abs(np.log(gains)).max() < _VISIBLE:
        return blocks
    levels, white = np.linspace(0, 1, 256 if frame.dtype.itemsize == 1 else 65536), white_of(frame.dtype)
    share = np.interp(levels, (_WHITE_FROM, 1), (1, 0))
    tables = np.maximum.accumulate(srgb.encode(srgb.decode(levels) / gains[:, None] ** share).clip(0, 1), axis=1)
    coded = (tables * white + rounding_of(frame.dtype)).astype(frame.dtype)
    _recode(frame.shape[:2], coded, f32((len(levels) - 1) / white), frame, cost=2)
    return blocks_of_pair(anchor, frame)
