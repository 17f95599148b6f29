"""Compares `lnrreg.meter`'s choice of the exposure gap with fixed gaps, using a simulated camera on a tripod."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import lnrreg

from ..._core.frames import Array, as_rgb
from ..._core.fusion.radiance import merge_aligned
from ..._core.fusion.response import CODES
from ..camera import GAMMA, expose
from ..datasets.rendered import still_radiance
from ..records import Record

# The scene's light is raised to these powers, which range from an overcast street to a backlit one.
_CONTRASTS = (0.35, 0.6, 1.0, 1.4)
# Metering may take at most this many previews.
_PREVIEWS = 8


def _meter(radiance: Array, rng: np.random.Generator) -> tuple[float, float]:
    """Return the metered short exposure and the gap to the long one, both in stops.

    Previews are taken until one shows the highlights.
    """
    stops = float(np.log2(0.18 / radiance.mean()))
    for _ in range(_PREVIEWS):
        result = lnrreg.meter(expose(radiance, stops, rng))
        stops += result.short
        if not result.clipped:
            break
    return stops, result.long - result.short


def _signal_to_noise(radiance: Array, short: float, gap: float, seed: int) -> float:
    """Return the signal-to-noise ratio, in dB, of a merged pair that is shot at `short` and `short + gap` stops.

    Each pixel's error is taken relative to its own true light.
    """
    rng = np.random.default_rng(seed)
    merged = merge_aligned(
        ((as_rgb(expose(radiance, short + step, rng)), step) for step in (0, gap)), CODES**GAMMA, 0, 2
    )
    truth = np.minimum(radiance * 2**short, 1).mean(axis=2)
    return float(-10 * np.log10(np.mean((merged.mean(axis=2) / truth - 1) ** 2)))


def evaluate_metering(count: int, seed: int) -> Iterator[Record]:
    """Yield, for `count` rendered scenes, the metered gap and the signal-to-noise ratio at it and at fixed gaps."""
    for number in range(count):
        contrast = _CONTRASTS[number % len(_CONTRASTS)]
        radiance = (still_radiance(number, 0.1, seed) + 1e-3) ** contrast
        short, metered = _meter(radiance, np.random.default_rng([seed, number]))
        blank = Record("metering", f"street {number}", "metered", "gap", metered, setting=contrast)
        yield blank
        for method, gap in {"metered": metered, "fixed 2 stops": 2, "fixed 3 stops": 3, "fixed 4 stops": 4}.items():
            yield blank._replace(method=method, measure="snr", value=_signal_to_noise(radiance, short, gap, seed))
