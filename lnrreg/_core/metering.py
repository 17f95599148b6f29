"""The paper's choice of two exposures (section 2.1). It gives no thresholds, so these are ours.

In: an (H, W, 3) preview. Out: two exposures, in stops from the preview's.
"""

from __future__ import annotations

import numpy as np

from .frames import Array, white_of
from .imaging import srgb
from .results import Metering

_SACRIFICED = 0.001  # the share of pixels that may clip: glints and lamps
_HEADROOM = 0.9
_CLIPPED = 0.98
_BLIND_STEP, _LONGEST_STEP = -2.0, 8.0
_UNDEREXPOSED = 2.0**-4  # of white: what the longest gap can lift without clipping it
_SHARES_FOR_MORE = (0.25, 0.5)  # underexposed shares that call for a third and a fourth stop


def meter_preview(preview: Array, *, linear: bool) -> Metering:
    """Section 2.1: expose to the right, then 2, 3 or 4 stops more, by the underexposed share."""
    step = max(1, round((preview.shape[0] * preview.shape[1] / 300_000) ** 0.5))
    # The brightest channel decides, since it clips first.
    coded = preview[::step, ::step].max(axis=2) / white_of(preview.dtype)
    light = coded if linear else srgb.decode(coded)
    clipped = bool((coded >= _CLIPPED).mean() > _SACRIFICED)
    brightest = max(float(np.quantile(light, 1 - _SACRIFICED)), _HEADROOM * 2**-_LONGEST_STEP)
    short = _BLIND_STEP if clipped else float(np.log2(_HEADROOM / brightest))
    underexposed = float((light * 2**short < _UNDEREXPOSED).mean())
    return Metering(short, short + 2 + sum(underexposed > share for share in _SHARES_FOR_MORE), underexposed, clipped)
