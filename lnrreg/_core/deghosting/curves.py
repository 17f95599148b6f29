"""Fits the curves between two exposures, one for each channel.

In: the (2, 3, n) means and peaks of blocks of two aligned frames. Out: rising levels of the two at the same light.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.histogram_matching import LevelPairs, pair_by_rank
from ..imaging.samples import quantile
from ..runtime.jit import inline, kernel

CLIPPED = 0.98
PEDESTAL = 0.08  # the level under which the curve's errors stop shrinking with brightness
_KNOTS = np.linspace(0, 1, 25)
_LEAST_POWER = 0.8
_SECOND_DIFFERENCE = np.diff(np.eye(len(_KNOTS)), 2, axis=0)
_BENDING = 20 * _SECOND_DIFFERENCE.T @ _SECOND_DIFFERENCE + 1e-9 * np.eye(len(_KNOTS))  # in samples
# Black is black in all channels, and a channel with no samples takes the shared curve. Both in samples.
_OWN_PRIOR = _BENDING + np.diag(np.where(_KNOTS == 0, 10, 0.01))


def _steepened(curves: Array, middles: Array) -> Array:
    """From their `middles` up, nearly proportional at the least: a flatter stretch is a bright subject that moved."""
    least, black, upper = np.maximum(_KNOTS, _KNOTS[1]) ** _LEAST_POWER, curves[:, :1], middles[:, None] <= _KNOTS
    return np.where(upper, black + least * np.maximum.accumulate(upper * (curves - black) / least, 1), curves)


def _initial_curve(pairs: LevelPairs) -> Array:
    """From sorted levels, the darker frame's of the same rank as the brighter one's `_KNOTS`; beyond, in proportion."""
    return pairs.to_target(_KNOTS) * (_KNOTS + 1e-6) / (_KNOTS.clip(pairs.source[0], pairs.source[-1]) + 1e-6)


def _covered_highlights(bright: Array, dark: Array) -> Array:
    """A channel's blocks that rank among the clipped ones in the darker frame, yet are lower in the brighter one.

    A subject has moved over them. The place that it left is clipped, so no samples balance these.
    """
    return (dark > bright) & (dark >= quantile(dark, np.count_nonzero(bright < CLIPPED) / bright.size))


@inline
def _locate(level: float) -> tuple[int, float]:
    knot = min(max(int(level * (len(_KNOTS) - 1)), 0), len(_KNOTS) - 2)
    return knot, level * (len(_KNOTS) - 1) - knot


@kernel
def _misfits(channels: Array, bright: Array, dark: Array, curves: Array, result: Array) -> None:
    for index in range(bright.size):
        knot, share = _locate(bright[index])
        fitted = curves[channels[index], knot] * (1 - share) + curves[channels[index], knot + 1] * share
        result[index] = abs(dark[index] - fitted) / (fitted + PEDESTAL)


@kernel
def _add_samples(channels: Array, bright: Array, dark: Array, misfits: Array, normal: Array, target: Array) -> None:
    """To each channel's normal equations for a piecewise linear curve. A misfit of 1 leaves a quarter of the weight."""
    for index in range(bright.size):
        (knot, share), channel = _locate(bright[index]), channels[index]
        weight = 1 / (1 + misfits[index] ** 2) ** 2
        lower, upper = weight * (1 - share), weight * share
        normal[channel, knot, knot] += lower * (1 - share)
        normal[channel, knot, knot + 1] += lower * share
        normal[channel, knot + 1, knot] += lower * share
        normal[channel, knot + 1, knot + 1] += upper * share
        target[channel, knot, 0] += lower * dark[index]
        target[channel, knot + 1, 0] += upper * dark[index]


def _fit_curves(bright: Array, dark: Array, usable: Array) -> Array:
    """(3, knots): the darker frame's level at the brighter one's `_KNOTS`, by robust regression.

    Each channel is drawn to the curve of all three, or it would tint whatever lies past its own samples.
    """
    uncovered = usable & ~np.array([_covered_highlights(*channel) for channel in zip(bright, dark, strict=True)])
    usable = uncovered if np.count_nonzero(uncovered) >= len(_KNOTS) else usable
    sizes, count = usable.sum(axis=1), len(_KNOTS)
    channels, bright, dark, ends = np.arange(3).repeat(sizes), bright[usable], dark[usable], sizes.cumsum()
    # Histograms give the start, since subjects that moved hardly change them. A blown-out channel takes the others'.
    members = (slice(end - size, end) if size >= count else slice(None) for size, end in zip(sizes, ends, strict=True))
    ranked = [pair_by_rank(bright[own], dark[own]) for own in members]
    middle, misfits = np.array([levels[len(levels) // 2] for levels, _ in ranked]), np.empty(len(bright))
    curves = _steepened(np.array([_initial_curve(pairs) for pairs in ranked]), middle)
    for _ in range(3):
        _misfits(channels, bright, dark, curves, misfits)
        normal, target = np.zeros((3, count, count)), np.zeros((3, count, 1))
        _add_samples(channels, bright, dark, misfits / (3 * quantile(misfits[::5]) + 0.01), normal, target)
        shared = np.linalg.solve(normal.sum(axis=0) + _BENDING + np.diag(_KNOTS == 0), target.sum(axis=0))
        own = np.linalg.solve(normal + _OWN_PRIOR, target - normal @ shared)
        curves = _steepened((shared + own)[..., 0].clip(0), middle)
    # Strictly rising, so that it has an inverse even where the darker frame is crushed to black.
    rise = 0.1 * max(curves.max(), 1 / 255) * _KNOTS
    return np.maximum.accumulate(curves - rise, 1) + rise


def fit_transfer(anchor: Array, frame: Array) -> list[tuple[Array, Array]]:
    """Per channel, rising levels of the two at the same light, from the means and peaks of their blocks."""
    own, other, usable = anchor[0], frame[0], np.maximum(anchor[1], frame[1]) < CLIPPED
    if usable.sum() < len(_KNOTS):  # one of the two is blown out nearly everywhere
        return [(_KNOTS, _KNOTS * (other.mean() + 1 / 255) / (own.mean() + 1 / 255))] * 3
    if other.mean() < own.mean():
        return [(_KNOTS, curve) for curve in _fit_curves(own, other, usable)]
    return [(curve, _KNOTS) for curve in _fit_curves(other, own, usable)]
