"""Metering chooses the two exposures of a bracket from an (H, W, 3) preview, in stops from the preview's own.

The short exposure is exposed to the right: its highlights lie just under white. The long one is 2, 3 or 4 stops longer,
and the more of the short one is underexposed, the longer it is. This follows Gallo et al. (2015), section 2.1. The
paper gives no thresholds, so these are ours.
"""

from __future__ import annotations

import numpy as np

from .frames import Array, white_of
from .imaging import srgb
from .results import Metering

# This share of the pixels may clip, which allows for glints and lamps.
_MAY_CLIP = 0.001
# The short exposure puts the brightest of the other pixels at this share of white, in linear light.
_HIGHLIGHT_LEVEL = 0.9
# A pixel of the preview counts as clipped from this coded level, with white at 1.
_CLIPPED = 0.98
# The first is the short exposure for a clipped preview, and the second is the longest short exposure, both in stops.
_STEP_IF_CLIPPED, _LONGEST_STEP = -2.0, 8.0
# Light under this share of white is underexposed. It is the most that the widest gap, 4 stops, lifts without clipping.
_UNDEREXPOSED = 2.0**-4
# The gap grows to 3 stops, and then to 4, when more than these shares of the pixels are underexposed.
_SHARES_FOR_MORE = (0.25, 0.5)


def meter_preview(preview: Array, *, linear: bool) -> Metering:
    """Return the two exposures for an RGB `preview`, which is sRGB unless it is `linear` (section 2.1)."""
    step = max(1, round((preview.shape[0] * preview.shape[1] / 300_000) ** 0.5))
    # Take the brightest channel of each sampled pixel, since that channel clips first.
    coded = preview[::step, ::step].max(axis=2) / white_of(preview.dtype)
    light = coded if linear else srgb.decode(coded)
    clipped = bool((coded >= _CLIPPED).mean() > _MAY_CLIP)
    brightest = max(float(np.quantile(light, 1 - _MAY_CLIP)), _HIGHLIGHT_LEVEL * 2**-_LONGEST_STEP)
    short = _STEP_IF_CLIPPED if clipped else float(np.log2(_HIGHLIGHT_LEVEL / brightest))
    underexposed = float((light * 2**short < _UNDEREXPOSED).mean())
    return Metering(short, short + 2 + sum(underexposed > share for share in _SHARES_FOR_MORE), underexposed, clipped)
