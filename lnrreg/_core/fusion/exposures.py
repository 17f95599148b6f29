"""The frames' exposures in stops: as given, as tagged, or as their pixels show."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError
from ..frames import Array
from ..imaging import srgb
from .response import level_pairs

_WIDEST_BRACKET = 40  # stops; float32 holds the weights of far more
# Cameras' curves make the pixels' estimate of a gap this uncertain: a factor, and stops.
_GAP_FACTOR, _GAP_SLACK = 2.0, 0.35


def estimate_stops(samples: Sequence[Array], order: Sequence[int], gamma: float | None) -> list[float]:
    """Each frame's exposure over the darkest's. Pixels cannot tell exposure from contrast, so sRGB is the default."""
    stops = [0.0] * len(samples)
    for darker, brighter, low, high in level_pairs(samples, order):
        ratios = srgb.decode(high) / srgb.decode(low) if gamma is None else (high / low) ** gamma
        stops[brighter] = stops[darker] + (max(float(np.log2(np.median(ratios))), 0) if len(ratios) else 0)
    return stops


def checked_stops(stops: Iterable[float], count: int) -> list[float]:
    try:
        values = [float(stop) for stop in stops]
    except (TypeError, ValueError):
        values = []
    if len(values) != count or not np.isfinite(values).all() or max(values) - min(values) > _WIDEST_BRACKET:
        raise InputError(f"stops must be {count} numbers, one per frame, within {_WIDEST_BRACKET} of each other")
    return values


def follow_brightness(stops: Sequence[float], order: Sequence[int]) -> bool:
    """Whether `stops` rise along `order`, the frames from dark to bright."""
    return all(stops[darker] <= stops[brighter] + _GAP_SLACK for darker, brighter in itertools.pairwise(order))


def _is_plausible(tagged: float, seen: float) -> bool:
    if not tagged:
        return seen < _GAP_SLACK / 2
    return seen / _GAP_FACTOR - _GAP_SLACK <= tagged <= seen * _GAP_FACTOR + _GAP_SLACK


def reconcile_stops(
    tagged: Sequence[float] | None, samples: Sequence[Array], order: Sequence[int]
) -> tuple[list[float], list[int]]:
    """The `tagged` stops, but for the gaps in which they cannot be right; and the frames above those gaps."""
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
