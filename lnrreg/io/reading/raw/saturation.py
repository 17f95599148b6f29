"""This module finds the level at which a sensor saturates, which is often under the white level that its files state.

Saturated pixels make a spike at the top of a colour's histogram, but so do the pixels of an evenly lit surface. A
darker frame tells the two apart. Its values, multiplied by the ratio of the exposures, predict how bright the spike's
pixels should be: a surface is as bright as predicted, whereas saturated pixels fall short. Only histograms are
compared, which hardly change with motion, so the frames need not be aligned.

Levels are given as shares of the range from black to the stated white.
"""

from __future__ import annotations

import collections
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._core.frames import Array
from .sensor import Site, sites_of

_SAMPLES = 4_000_000  # Rows are skipped so that at most about this many pixels are counted.
# A histogram is summarised by the levels that these shares of its pixels reach. They are densest at the bright end.
_TAILS = np.concatenate([np.geomspace(1e-6, 0.02, 48, endpoint=False), np.linspace(0.02, 0.99, 98)])
_OUTLIERS = 3  # This many of the brightest pairs of pixels are ignored in finding a histogram's top.
# A band at the top is a spike if it holds _LEAST_SPIKE pairs more than _DENSER times those in the next band down.
_LEAST_SPIKE, _DENSER = 8, 3
_WIDTHS = (0.002, 0.005, 0.015, 0.04)  # Bands of these widths are tried in turn, as shares of the top's level.
_NEAR = 0.15  # Values within this share of the top's level count as near it.
_NARROW = 0.015  # A spike of up to this width is narrow. Photon noise alone spreads a lit surface wider.
# A spike must lie above the first level, and above the second if no darker frame can confirm it. The first is so low
# because 12 bits that are stated as 14 saturate at a quarter.
_LOWEST, _LOWEST_UNCONFIRMED = 0.2, 0.5
_MARGIN = 1.05  # A level must be exceeded by this factor, which allows for the error in a ratio of two histograms.
# Values whose ratio is over _DISTINCT differ by more than noise, unless they are under the level _FAINT.
_DISTINCT, _FAINT = 1.2, 0.02


class Spike(NamedTuple):
    """A concentration of pixels at the top of a histogram."""

    level: float  # This is its lower edge.
    share: float  # It holds this share of the colour's pixels.
    narrow: bool  # This tells whether its width is at most `_NARROW`.
    approached: bool  # This tells whether other values rise up to it, as they do around a highlight.


class Histogram(NamedTuple):
    """A summary of the values of one colour in one frame.

    A pair is two neighbouring pixels of that colour in a row. Its value is the lesser of theirs, which neither hot
    pixels nor noise raise.
    """

    levels: Array  # These are the levels that each share of the pixels in `_TAILS` reaches.
    paired_levels: Array  # These are the same for the pairs.
    top: float  # This is the highest level of the pairs, apart from outliers.
    spike: Spike | None


Histograms = dict[int, Histogram]  # These are one frame's histograms, by LibRaw's index of the colour.


def _counts_at_or_above(values: list[Array]) -> Array:
    """Return, for each 16-bit code, how many of the values are at or above it."""
    return np.cumsum(np.bincount(np.concatenate([part.ravel() for part in values]), minlength=65537)[::-1])[::-1]


def _find_spike(reaching: Array, paired: Array, top: int, black: int, span: int) -> Spike | None:
    """Return the narrowest spike at the top of a histogram, or None if there is none.

    `reaching` and `paired` count the pixels and the pairs at or above each code. `top` and `span` are the highest
    value and the stated white, in codes above `black`.
    """
    for width in _WIDTHS if top > _LOWEST * span else ():
        inside, twice, near = (int(paired[black + int(top * (1 - drop))]) for drop in (width, 2 * width, _NEAR))
        if inside >= _LEAST_SPIKE + _DENSER * (twice - inside):
            # The spike is taken to be symmetric, so its lower edge is as far under its median as the top is above.
            middle = int(np.count_nonzero(paired > inside / 2)) - 1 - black
            edge = 2 * middle - top
            share = reaching[black + edge] / reaching[0]
            return Spike(edge / span, share, width <= _NARROW, near - twice >= _LEAST_SPIKE)
    return None


def _histogram(sites: list[Site], white: int, step: int) -> Histogram:
    """Return the histogram of one colour's `sites`, from one row in every `step`. `white` is the stated white."""
    black, rows = sites[0].black, [site.values[::step] for site in sites]
    span, reaching = max(white - black, 1), _counts_at_or_above(rows)
    paired = _counts_at_or_above([np.minimum(part[:, 1:], part[:, :-1]) for part in rows])
    levels, paired_levels = ((np.searchsorted(-n, -_TAILS * n[0]) - 1 - black) / span for n in (reaching, paired))
    top = int(np.count_nonzero(paired > _OUTLIERS)) - 1 - black
    return Histogram(levels, paired_levels, top / span, _find_spike(reaching, paired, top, black, span))


def histograms_of(raw: Any) -> Histograms:
    """Return the histogram of each colour in a file that rawpy has opened."""
    by_colour = collections.defaultdict(list)
    for site in sites_of(raw):
        by_colour[site.colour].append(site)
    step = 1 + raw.raw_image_visible.size // _SAMPLES
    return {colour: _histogram(sites, raw.white_level, step) for colour, sites in by_colour.items()}


def _brightness(frame: Histograms) -> float:
    """Return a measure of a frame's brightness, which serves only to compare it with other frames."""
    return float(sum(colour.levels.mean() for colour in frame.values()))


def _exposure_ratio(frame: Histograms, darker: Histograms) -> float | None:
    """Return how many times brighter `frame` is than `darker`, or None if no levels can be compared.

    Only levels that are clear of both black and the top are used. The result is a ratio of sums, so it depends most on
    the high levels, which noise distorts least.
    """
    sums = np.zeros(2)
    for colour, own in frame.items():
        usable = (own.levels > 0.02 * own.top) & (own.levels < (1 - _NEAR) * own.top)
        sums += own.levels[usable].sum(), darker[colour].levels[usable].sum()
    return float(sums[0] / sums[1]) if sums[1] > 0 else None


def _falls_short(spike: Spike, top: float, darker: Histogram, ratio: float | None) -> bool:
    """Return whether a spike at `top` is dimmer than the `darker` frame predicts, and so is saturation.

    `ratio` is the `_exposure_ratio` of the two frames.
    """
    # Without a ratio, the spike is all that the frame holds. If it were an even surface, the darker frame would be just
    # as uniform.
    if ratio is None:
        upper, lower = np.interp(0.05, _TAILS, darker.paired_levels), np.interp(0.9, _TAILS, darker.levels)
        return spike.narrow and bool(upper > _DISTINCT * lower > _DISTINCT * _FAINT)
    # Find the level that the spike's median pixel has in the darker frame.
    level = np.interp(spike.share / 2, _TAILS, darker.paired_levels)
    return bool(ratio * level > _MARGIN * top and (spike.narrow or level > _FAINT))


def saturation(frames: Sequence[Histograms], gains: Sequence[Hashable]) -> float:
    """Return the lowest level at which any colour of any frame saturates, or 1 if none does.

    `gains` identifies each frame's camera settings. Frames whose `gains` are equal saturate at the same level.
    """
    found = [1.0]
    for frame, gain in zip(frames, gains, strict=True):
        others = [(other, its) for other, its in zip(frames, gains, strict=True) if other.keys() == frame.keys()]
        below = (other for other, _ in others if _DISTINCT * _brightness(other) < _brightness(frame))
        darker = max(below, key=_brightness, default=None)
        for colour, (_, _, top, spike) in frame.items():
            if spike is None:
                continue
            if darker:
                saturated = _falls_short(spike, top, darker[colour], _exposure_ratio(frame, darker))
            else:
                # With no darker frame, go by the spike's shape. It cannot be saturation if a frame of the same gain has
                # higher values.
                passed = any(its == gain and other[colour].top > _MARGIN * top for other, its in others)
                saturated = spike.narrow and spike.approached and spike.level > _LOWEST_UNCONFIRMED and not passed
            if saturated:
                found.append(spike.level)
    return min(found)
