"""These functions find the frames' exposures in stops: as given, from the files' tags, or from the pixels.

A gap is the difference in stops between two neighbouring exposures. From the pixels, it is estimated as the median
ratio of light between levels that have the same rank in the two histograms.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError
from ..frames import Array
from ..imaging import srgb
from .response import level_pairs

# Given exposures may span at most this many stops. float32 could hold the weights of a far wider bracket.
_WIDEST_BRACKET = 40
# Cameras' tone curves make the pixels' estimate of a gap uncertain by this factor, and by this many stops besides.
_GAP_FACTOR, _GAP_SLACK = 2.0, 0.35


def estimate_stops(samples: Sequence[Array], order: Sequence[int], gamma: float | None) -> list[float]:
    """Return each frame's exposure in stops over the darkest's, estimated from the frames' `samples`.

    `order` lists the frames from dark to bright. Pixels cannot tell exposure from contrast, so the frames are taken to
    be sRGB unless `gamma` is given.
    """
    stops = [0.0] * len(samples)
    for darker, brighter, low, high in level_pairs(samples, order):
        ratios = srgb.decode(high) / srgb.decode(low) if gamma is None else (high / low) ** gamma
        stops[brighter] = stops[darker] + (max(float(np.log2(np.median(ratios))), 0) if len(ratios) else 0)
    return stops


def checked_stops(stops: Iterable[float], count: int) -> list[float]:
    """Return a caller's `stops` as a list of `count` floats, or raise InputError if they are invalid."""
    try:
        values = [float(stop) for stop in stops]
    except (TypeError, ValueError):
        values = []
    if len(values) != count or not np.isfinite(values).all() or max(values) - min(values) > _WIDEST_BRACKET:
        raise InputError(f"stops must be {count} numbers, one per frame, within {_WIDEST_BRACKET} of each other")
    return values


def rise_with_brightness(stops: Sequence[float], order: Sequence[int]) -> bool:
    """Return whether `stops` rise along `order`, which lists the frames from dark to bright, within `_GAP_SLACK`."""
    return all(stops[darker] <= stops[brighter] + _GAP_SLACK for darker, brighter in itertools.pairwise(order))


def _is_plausible(tagged: float, seen: float) -> bool:
    """Return whether the `tagged` gap agrees with the one `seen` in the pixels, within that estimate's uncertainty."""
    if not tagged:
        return seen < _GAP_SLACK / 2
    return seen / _GAP_FACTOR - _GAP_SLACK <= tagged <= seen * _GAP_FACTOR + _GAP_SLACK


def reconcile_stops(
    tagged: Sequence[float] | None, samples: Sequence[Array], order: Sequence[int]
) -> tuple[list[float], list[int]]:
    """Return each frame's exposure in stops over the darkest's, and the frames whose tags were overruled.

    The gaps are those of the `tagged` stops, except that an implausible gap is replaced by the pixels' estimate. The
    brighter frame of each such gap is listed. Without tags, every gap is estimated and no frame is listed.
    """
    seen = estimate_stops(samples, order, None)
    if tagged is None:
        return seen, []
    stops, mistagged = [0.0] * len(samples), []
    for darker, brighter in itertools.pairwise(order):
        gap = tagged[brighter] - tagged[darker]
        if not _is_plausible(gap, seen[brighter] - seen[darker]):
            gap = seen[brighter] - seen[darker]
            mistagged.append(brighter)
        stops[brighter] = stops[darker] + gap
    return stops, mistagged
