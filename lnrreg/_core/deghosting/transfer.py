"""The intensity transfer function: what a frame should show, given the anchor's value at the same pixel.

In: two aligned (H, W, 3) frames. Out: a `Transfer`.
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

LEVELS = np.linspace(0, 1, 256)
SHOULDER = 0.08  # under clipping, where a camera's curve and its compression already hide the true value
_TOE = 15 / 255  # up to about twice this, black levels and flare bend any response curve
_CRUSHED = 3 / 255  # under this, a level says only that there was little light
# Between these slopes, 3 and 6 stops, an anchor's flaws come to outweigh a frame's misalignment.
_FAIR_SLOPE, _POOR_SLOPE = 2.6, 6.6


class Transfer(NamedTuple):
    """Levels run from 0 to 1. The arrays from `slope` on are read at `LEVELS` of the frame."""

    curves: list[tuple[Array, Array]]  # per channel, rising levels of the anchor and the frame's at the same light
    table: Array  # (3, codes) float32: the prediction for each of the anchor's codes
    # (3, 3) float32: the prediction at which the anchor starts to clip, 1 / the rest of the way, and by how much a
    # clipped prediction may be too high
    shoulder: Array
    toe: Array  # (3, 2) float32: the predictions between which a channel comes out of black in both frames
    slope: Array  # by how much the anchor's errors are magnified
    error: Array  # of the table itself, as a deviation: from flare, local tone mapping and changes of light
    crushed: Array  # the part of it that is due to an anchor which shows only black
    poorness: Array  # from 0 to 1: how far the anchor's flaws outweigh a frame's misalignment
    leeway: Array  # how much of that error a frame is granted
    extends_highlights: bool  # the frame holds light that the anchor clips
    as_shot: Array  # (2, 3, n): the means and peaks of blocks of the frame, before it was deghosted


@portable
def clipping(predicted: Real, start: f32, steepness: f32) -> Real:
    """From 0 to 1: how surely a prediction is only a lower bound."""
    return clamp((predicted - start) * steepness, f32(0), f32(1))


@portable
def mean_ceiling(shoulder: Array) -> f32:
    """Return the prediction at which the anchor starts to clip, as the mean of the channels."""
    return f32((shoulder[0, 0] + shoulder[1, 0] + shoulder[2, 0]) * f32(1 / 3))


def _codes(dtype: np.dtype[np.generic]) -> Array:
    return np.linspace(0, 1, 256 if dtype.itemsize == 1 else 65536)


def estimate_transfer(
    anchor: Array,
    frame: Array,
    known: tuple[Array, Array] | None = None,
    *,
    strict: bool = False,
    previous: Transfer | None = None,
    blocks: Array | None = None,
) -> Transfer:
    """Fit the function, unless it is `known` as rising levels of the anchor and the frame's at the same light.

    If `strict`, a frame may not shift the anchor's tones, except in their toe. An anchor that was deghosted by a
    `previous` transfer is fitted as it was shot: it has taken on the local tones of its own anchor since.
    `blocks` are the `blocks_of_pair`, if the caller has them.
    """
    # Blocks rather than pixels, whose noise would flatten the fit.
    own, own_peaks, other, other_peaks = blocks_of_pair(anchor, frame) if blocks is None else blocks
    usable = np.maximum(own_peaks, other_peaks) < CLIPPED
    as_shot = np.array([other, other_peaks])
    curves = (
        [known] * 3 if known else fit_transfer(previous.as_shot if previous else np.array([own, own_peaks]), as_shot)
    )

    def predict(levels: Array) -> Array:
        return np.array([interpolate(row, *curve) for row, curve in zip(levels, curves, strict=True)]).clip(0, 1)

    anchor_level = np.interp(LEVELS, curves[1][1], curves[1][0])
    below, above = np.maximum(anchor_level - 2 / 255, 0), np.minimum(anchor_level + 2 / 255, 1)
    slope = (np.interp(above, *curves[1]) - np.interp(below, *curves[1])) / np.maximum(above - below, 1 / 255)
    # On the frame's shoulder the curve is flat, but a pixel's darker channels are not there yet.
    slope = np.maximum(slope, LEVELS / np.maximum(anchor_level, 1 / 255))
    scale = (np.minimum(anchor_level, LEVELS) + PEDESTAL) * np.hypot(1, slope)
    one_code = slope[anchor_level <= anchor_level[0] + _CRUSHED].max() / 255
    # Noise that is clipped at zero makes black a few codes bright, whatever the exposure.
    black = quantile(own, 0.01)
    black *= np.clip(3 - black / _CRUSHED, 0, 1)
    crushed = one_code * max(1, 128 * black) * np.clip(1.5 - (anchor_level - black) / (_CRUSHED + black), 0, 1)
    predicted = predict(own)
    misfits = (np.abs(other - predicted) / scale.take((predicted * 255 + 0.5).astype(np.intp)))[usable]
    # Some cameras clip short of white.
    top = np.clip(own_peaks.max(axis=1) - (1 - CLIPPED), 0.8, CLIPPED)
    start, end = predict(top[:, None] - [SHOULDER, 0]).T
    # A fitted curve has few samples on the shoulder.
    overshoot = np.zeros(3) if known else predict(np.ones((3, 1)))[:, 0] - start
    toe = np.tile([_CRUSHED, _TOE], (3, 1))
    return Transfer(
        curves=curves,
        table=predict(np.tile(_codes(anchor.dtype), (3, 1))).astype(f32),
        shoulder=np.stack([start, 1 / np.maximum(end - start, 1e-7), overshoot], axis=1).astype(f32),
        toe=(np.maximum(predict(toe), toe) + np.array([0, 1e-6])).astype(f32),
        slope=slope,
        error=np.maximum(scale * (quantile(misfits) + 1e-3 if misfits.size else 1.0), crushed),
        crushed=crushed,
        poorness=np.interp(slope, (_FAIR_SLOPE, _POOR_SLOPE), (0, 1)),
        leeway=np.clip(2 - anchor_level / _TOE, 0, 1) if strict else np.ones(len(LEVELS)),
        extends_highlights=bool(end.min() < top.min() - 1 / 255),
        as_shot=as_shot,
    )
