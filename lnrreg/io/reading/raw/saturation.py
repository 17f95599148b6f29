"""Finds where a sensor saturates, which is often under the white level that its files state.

Saturated pixels pile up at the top of a colour's histogram. So do those of an evenly lit surface; but a surface
is as bright as a darker frame predicts, and a saturated one falls short. Histograms hardly change with motion.
Levels are shares of the range from black to the stated white.
"""

from __future__ import annotations

import collections
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._core.frames import Array
from .sensor import Site, sites_of

_SAMPLES = 4_000_000
_TAILS = np.concatenate([np.geomspace(1e-6, 0.02, 48, endpoint=False), np.linspace(0.02, 0.99, 98)])
_STRAYS, _LEAST_PILE, _DENSER = 3, 8, 3
_WIDTHS = (0.002, 0.005, 0.015, 0.04)  # of a pile, over its level
_NEAR = 0.15
_NARROW = 0.015  # photon noise alone spreads a lit surface wider
_LOWEST, _LOWEST_UNCONFIRMED = 0.2, 0.5  # 12 bits stated as 14 saturate at a quarter
_MARGIN = 1.05  # for the error in a ratio of two histograms
_DISTINCT = 1.2  # values this far apart differ by more than noise,
_FAINT = 0.02  # unless they are under this


class Pile(NamedTuple):
    level: float  # its lower edge
    share: float  # of the colour's pixels
    narrow: bool
    approached: bool  # other values rise up to it, as around a highlight


class Histogram(NamedTuple):
    """One colour of one frame."""

    levels: Array  # those that each of `_TAILS` of the pixels exceed
    paired_levels: Array  # the same for the lesser of two neighbours, which neither hot pixels nor noise raise
    top: float  # of those pairs
    pile: Pile | None


Frame = dict[int, Histogram]  # by colour


def _at_least(values: list[Array]) -> Array:
    """How many of the values reach each 16-bit code."""
    return np.cumsum(np.bincount(np.concatenate([part.ravel() for part in values]), minlength=65537)[::-1])[::-1]


def _histogram(sites: list[Site], white: int, step: int) -> Histogram:
    black, rows = sites[0].black, [site.values[::step] for site in sites]
    span, reaching = max(white - black, 1), _at_least(rows)
    paired = _at_least([np.minimum(part[:, 1:], part[:, :-1]) for part in rows])
    levels, paired_levels = ((np.searchsorted(-n, -_TAILS * n[0]) - 1 - black) / span for n in (reaching, paired))
    top = int(np.count_nonzero(paired > _STRAYS)) - 1 - black
    for width in _WIDTHS if top > _LOWEST * span else ():
        inside, twice, near = (int(paired[black + int(top * (1 - drop))]) for drop in (width, 2 * width, _NEAR))
        if inside >= _LEAST_PILE + _DENSER * (twice - inside):
            middle = int(np.count_nonzero(paired > inside / 2)) - 1 - black
            edge = 2 * middle - top
            share = reaching[black + edge] / reaching[0]
            pile = Pile(edge / span, share, width <= _NARROW, near - twice >= _LEAST_PILE)
            return Histogram(levels, paired_levels, top / span, pile)
    return Histogram(levels, paired_levels, top / span, None)


def histograms_of(raw: Any) -> Frame:
    by_colour = collections.defaultdict(list)
    for site in sites_of(raw):
        by_colour[site.colour].append(site)
    step = 1 + raw.raw_image_visible.size // _SAMPLES
    return {colour: _histogram(sites, raw.white_level, step) for colour, sites in by_colour.items()}


def _brightness(frame: Frame) -> float:
    return float(sum(colour.levels.mean() for colour in frame.values()))


def _exposure_ratio(frame: Frame, darker: Frame) -> float | None:
    """From the levels that are clear of both ends. As a ratio of sums, it leans on those that noise bends least."""
    sums = np.zeros(2)
    for colour, own in frame.items():
        sound = (own.levels > 0.02 * own.top) & (own.levels < (1 - _NEAR) * own.top)
        sums += own.levels[sound].sum(), darker[colour].levels[sound].sum()
    return float(sums[0] / sums[1]) if sums[1] > 0 else None


def _falls_short(pile: Pile, top: float, darker: Histogram, ratio: float | None) -> bool:
    if ratio is None:  # the pile is all there is; were it a surface, it would be as flat in the darker frame
        upper, lower = np.interp(0.05, _TAILS, darker.paired_levels), np.interp(0.9, _TAILS, darker.levels)
        return pile.narrow and bool(upper > _DISTINCT * lower > _DISTINCT * _FAINT)
    level = np.interp(pile.share / 2, _TAILS, darker.paired_levels)
    return bool(ratio * level > _MARGIN * top and (pile.narrow or level > _FAINT))


def saturation(frames: Sequence[Frame], gains: Sequence[Hashable]) -> float:
    """The lowest level at which any colour of any frame saturates, or 1. Frames of equal `gains` saturate alike."""
    found = [1.0]
    for frame, gain in zip(frames, gains, strict=True):
        others = [(other, its) for other, its in zip(frames, gains, strict=True) if other.keys() == frame.keys()]
        below = (other for other, _ in others if _DISTINCT * _brightness(other) < _brightness(frame))
        darker = max(below, key=_brightness, default=None)
        for colour, (_, _, top, pile) in frame.items():
            if pile is None:
                continue
            if darker:
                saturated = _falls_short(pile, top, darker[colour], _exposure_ratio(frame, darker))
            else:
                passed = any(its == gain and other[colour].top > _MARGIN * top for other, its in others)
                saturated = pile.narrow and pile.approached and pile.level > _LOWEST_UNCONFIRMED and not passed
            if saturated:
                found.append(pile.level)
    return min(found)
