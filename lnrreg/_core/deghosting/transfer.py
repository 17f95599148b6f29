"""Estimates the intensity transfer function, which predicts a frame from its anchor's value at the same pixel.

The function is one rising curve for each channel, fitted by `curves` unless the camera's response is known. This module
tabulates it, and describes how far it can be relied on: where the anchor clips, how much the curve magnifies the
anchor's noise, and how large its own error is at each level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..imaging.pixel import Real, clamp, f32
from ..imaging.samples import interpolate, quantile
from ..imaging.shrink import blocks_of_pair
from ..runtime.jit import portable
from .curves import CLIPPED, PEDESTAL, fit_transfer

Curves = list[tuple[Array, Array]]

LEVELS = np.linspace(0, 1, 256)  # The frame's levels at which slopes, errors and noise are tabulated.
# The width of the range of levels just under clipping, in which a camera's curve and its compression already hide the
# true value.
SHOULDER = 0.08
_TOE = 15 / 255  # Up to about twice this level, black levels and flare bend any response curve.
_CRUSHED = 3 / 255  # Under this level, a value says only that there was little light.
# The curve's slopes for a frame 3 and 6 stops brighter than its anchor. Between them, the anchor's magnified flaws come
# to outweigh the frame's misalignment.
_SLOPE_AT_3_STOPS, _SLOPE_AT_6_STOPS = 2.6, 6.6


class Transfer(NamedTuple):
    """A transfer function and its reliability. Levels run from 0 to 1.

    The arrays from `slope` to `tone_tolerance` have a value for each of the frame's `LEVELS`.
    """

    # For each channel, rising levels of the anchor and the frame's levels at the same light.
    curves: Curves
    table: Array  # The (3, codes) float32 prediction for each of the anchor's codes.
    # Three float32 numbers for each channel: the prediction at which the anchor starts to clip, 1 / the distance from
    # there to full clipping, and the amount by which a clipped prediction may be too high.
    shoulder: Array
    slope: Array  # The factor by which the prediction magnifies the anchor's errors.
    error: Array  # The table's own error, as a deviation. It comes from flare, local tone mapping and changes of light.
    crushed: Array  # The part of that error which is due to an anchor that shows only black.
    # How underexposed the anchor is relative to the frame: 0 up to 3 stops, and 1 from 6 stops on. It says how far the
    # anchor's flaws outweigh the frame's misalignment.
    underexposure: Array
    # The share of the squared `error` that the frame may keep. It is 1, except that for a strict transfer it falls to 0
    # above the anchor's toe.
    tone_tolerance: Array
    extends_highlights: bool  # Whether the frame holds light that the anchor clips.
    as_shot: Array  # The (2, 3, n) means and peaks of the frame's blocks, before it was deghosted.


@portable
def clipping(predicted: Real, start: f32, steepness: f32) -> Real:
    """Return how surely a prediction is only a lower bound, rising from 0 at `start` to 1."""
    return clamp((predicted - start) * steepness, f32(0), f32(1))


@portable
def mean_ceiling(shoulder: Array) -> f32:
    """Return the prediction at which the anchor starts to clip, as the mean of the channels."""
    return f32((shoulder[0, 0] + shoulder[1, 0] + shoulder[2, 0]) * f32(1 / 3))


def _codes(dtype: np.dtype[np.generic]) -> Array:
    """Return the levels at which a frame of this dtype is tabulated. Floats are treated as 16-bit codes."""
    return np.linspace(0, 1, 256 if dtype.itemsize == 1 else 65536)


def _predict(curves: Curves, levels: Array) -> Array:
    """Return the frame's levels for the anchor's (3, n) `levels`, clipped to the range 0 to 1."""
    return np.array([interpolate(row, *curve) for row, curve in zip(levels, curves, strict=True)]).clip(0, 1)


def _slope(curve: tuple[Array, Array], anchor_level: Array) -> Array:
    """Return the slope of one channel's `curve` at each of `LEVELS`, which it predicts from `anchor_level`."""
    below, above = np.maximum(anchor_level - 2 / 255, 0), np.minimum(anchor_level + 2 / 255, 1)
    slope = (np.interp(above, *curve) - np.interp(below, *curve)) / np.maximum(above - below, 1 / 255)
    # Never go under the ratio of the two levels. On the frame's shoulder the curve is flat, but a pixel's darker
    # channels are not there yet.
    return np.maximum(slope, LEVELS / np.maximum(anchor_level, 1 / 255))


def _crushed_error(anchor_means: Array, anchor_level: Array, slope: Array) -> Array:
    """Return the error, at each of `LEVELS`, of a prediction from an anchor that shows only black there.

    It is at least one of the anchor's 8-bit codes, magnified by the slope near black, and fades out above black.
    """
    one_code = slope[anchor_level <= anchor_level[0] + _CRUSHED].max() / 255
    # Take the anchor's first percentile as its black, if that is low enough to be black at all. Noise that is clipped
    # at zero makes black a few codes bright, whatever the exposure.
    black = quantile(anchor_means, 0.01)
    black *= np.clip(3 - black / _CRUSHED, 0, 1)
    return one_code * max(1, 128 * black) * np.clip(1.5 - (anchor_level - black) / (_CRUSHED + black), 0, 1)


def _residual_error(curves: Curves, blocks: Array, anchor_level: Array, slope: Array) -> Array:
    """Return the typical error of the `curves` at each of `LEVELS`, measured on the unclipped `blocks_of_pair`.

    The error is modelled as growing with the darker frame's level and with the slope. Only the factor on that model is
    measured, as a median.
    """
    anchor_means, anchor_peaks, frame_means, frame_peaks = blocks
    usable = np.maximum(anchor_peaks, frame_peaks) < CLIPPED
    scale = (np.minimum(anchor_level, LEVELS) + PEDESTAL) * np.hypot(1, slope)
    predicted = _predict(curves, anchor_means)
    misfits = (np.abs(frame_means - predicted) / scale.take((predicted * 255 + 0.5).astype(np.intp)))[usable]
    return scale * (quantile(misfits) + 1e-3 if misfits.size else 1.0)


def _shoulder(curves: Curves, anchor_peaks: Array, *, fitted: bool) -> tuple[Array, bool]:
    """Return `Transfer.shoulder` and `Transfer.extends_highlights`, from the (3, n) peaks of the anchor's blocks."""
    # Find the level at which each channel clips, since some cameras clip short of white.
    top = np.clip(anchor_peaks.max(axis=1) - (1 - CLIPPED), 0.8, CLIPPED)
    start, end = _predict(curves, top[:, None] - [SHOULDER, 0]).T
    # A fitted curve has few samples on the shoulder, so all of its rise there may be wrong.
    overshoot = _predict(curves, np.ones((3, 1)))[:, 0] - start if fitted else np.zeros(3)
    shoulder = np.stack([start, 1 / np.maximum(end - start, 1e-7), overshoot], axis=1).astype(f32)
    return shoulder, bool(end.min() < top.min() - 1 / 255)


def estimate_transfer(
    anchor: Array,
    frame: Array,
    known: tuple[Array, Array] | None = None,
    *,
    strict: bool = False,
    previous: Transfer | None = None,
    blocks: Array | None = None,
) -> Transfer:
    """Return the `Transfer` from an (H, W, 3) `anchor` to a `frame` that is aligned with it.

    The curves are fitted, unless they are `known` as rising levels of the anchor and the frame's at the same light.
    If `strict`, which is for radiance, the frame may not shift the anchor's tones except in their toe. An anchor that
    was deghosted by a `previous` transfer is fitted as it was shot, because it has since taken on the local tones of
    its own anchor. `blocks` are the `blocks_of_pair`, if the caller already has them.
    """
    # Work on the means of blocks, since the noise of single pixels would flatten the fit.
    blocks = blocks_of_pair(anchor, frame) if blocks is None else blocks
    anchor_blocks, frame_blocks = blocks[:2], blocks[2:].copy()
    anchor_means, anchor_peaks = anchor_blocks
    curves = [known] * 3 if known else fit_transfer(previous.as_shot if previous else anchor_blocks, frame_blocks)

    # Green stands for all channels in the tables by level. Its inverse gives the anchor's level at each of `LEVELS`.
    green = curves[1]
    anchor_level = np.interp(LEVELS, green[1], green[0])
    slope = _slope(green, anchor_level)
    crushed = _crushed_error(anchor_means, anchor_level, slope)
    shoulder, extends_highlights = _shoulder(curves, anchor_peaks, fitted=not known)
    return Transfer(
        curves=curves,
        table=_predict(curves, np.tile(_codes(anchor.dtype), (3, 1))).astype(f32),
        shoulder=shoulder,
        slope=slope,
        error=np.maximum(_residual_error(curves, blocks, anchor_level, slope), crushed),
        crushed=crushed,
        underexposure=np.interp(slope, (_SLOPE_AT_3_STOPS, _SLOPE_AT_6_STOPS), (0, 1)),
        tone_tolerance=np.clip(2 - anchor_level / _TOE, 0, 1) if strict else np.ones(len(LEVELS)),
        extends_highlights=extends_highlights,
        as_shot=frame_blocks,
    )
