"""Fits the curves that map one exposure's levels to another's, one for each channel.

The samples are the means of small blocks of two aligned frames. A curve gives the darker frame's level as a piecewise
linear function of the brighter one's, with a penalty on its second differences. It starts from histogram matching, and
is refined by iteratively reweighted least squares, so that blocks in which something moved count for little.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.histogram_matching import LevelPairs, pair_by_rank
from ..imaging.samples import quantile
from ..runtime.jit import inline, kernel

CLIPPED = 0.98  # The level, out of 1, from which a channel counts as clipped.
PEDESTAL = 0.08  # The level under which the curve's errors stop shrinking with brightness.
_KNOTS = np.linspace(0, 1, 25)  # The brighter frame's levels at which a curve has its parameters.
_LEAST_POWER = 0.8  # Above the median level, a curve must rise at least as fast as this power of the level.
_SECOND_DIFFERENCE = np.diff(np.eye(len(_KNOTS)), 2, axis=0)
# The matrix of the penalty on second differences. Its weight is in units of one sample's.
_CURVATURE_PENALTY = 20 * _SECOND_DIFFERENCE.T @ _SECOND_DIFFERENCE + 1e-9 * np.eye(len(_KNOTS))
# The penalty on a channel's departure from the shared curve, in the same units. The large term at level 0 keeps black
# the same in all channels. The small one elsewhere gives the shared curve to a channel that has no samples.
_CHANNEL_PRIOR = _CURVATURE_PENALTY + np.diag(np.where(_KNOTS == 0, 10, 0.01))


def _with_least_slope(curves: Array, medians: Array) -> Array:
    """Return the (3, knots) `curves`, raised so that from their `medians` up they are at least nearly proportional.

    A flatter stretch there would be due to a bright subject that moved.
    """
    least, black, upper = np.maximum(_KNOTS, _KNOTS[1]) ** _LEAST_POWER, curves[:, :1], medians[:, None] <= _KNOTS
    return np.where(upper, black + least * np.maximum.accumulate(upper * (curves - black) / least, 1), curves)


def _initial_curve(pairs: LevelPairs) -> Array:
    """Return the darker frame's levels at `_KNOTS` by histogram matching, with the brighter frame as the source.

    Beyond the range of the samples, the curve continues in proportion to the level.
    """
    return pairs.to_target(_KNOTS) * (_KNOTS + 1e-6) / (_KNOTS.clip(pairs.source[0], pairs.source[-1]) + 1e-6)


def _covered_highlights(bright: Array, dark: Array) -> Array:
    """Return a mask of one channel's blocks in which a subject covers a highlight in the brighter frame.

    Such a block ranks among the clipped ones in the darker frame, yet is lower in the brighter one. The place that the
    subject left is clipped, so no other samples balance these, and they would bias the fit.
    """
    return (dark > bright) & (dark >= quantile(dark, np.count_nonzero(bright < CLIPPED) / bright.size))


@inline
def _locate(level: float) -> tuple[int, float]:
    """Return the knot at or below `level`, and the share of the way from it to the next."""
    knot = min(max(int(level * (len(_KNOTS) - 1)), 0), len(_KNOTS) - 2)
    return knot, level * (len(_KNOTS) - 1) - knot


@kernel
def _misfits(channels: Array, bright: Array, dark: Array, curves: Array, result: Array) -> None:
    """Store in `result` each sample's distance from its channel's curve, relative to the fitted level."""
    for index in range(bright.size):
        knot, share = _locate(bright[index])
        fitted = curves[channels[index], knot] * (1 - share) + curves[channels[index], knot + 1] * share
        result[index] = abs(dark[index] - fitted) / (fitted + PEDESTAL)


@kernel
def _add_samples(channels: Array, bright: Array, dark: Array, misfits: Array, normal: Array, target: Array) -> None:
    """Add the samples to each channel's normal equations, `normal @ curve = target`.

    A sample's weight is 1 / (1 + misfit^2)^2, so a misfit of 1 leaves a quarter of the weight.
    """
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
    """Return the (3, knots) levels of the darker frame at the brighter one's `_KNOTS`, by robust regression.

    `bright` and `dark` are the (3, n) means of the blocks, and `usable` marks those that clip in neither frame. Each
    channel is drawn towards a curve shared by all three, or it would tint whatever lies beyond its own samples.
    """
    uncovered = usable & ~np.array([_covered_highlights(*channel) for channel in zip(bright, dark, strict=True)])
    usable = uncovered if np.count_nonzero(uncovered) >= len(_KNOTS) else usable
    sizes, count = usable.sum(axis=1), len(_KNOTS)
    channels, bright, dark, ends = np.arange(3).repeat(sizes), bright[usable], dark[usable], sizes.cumsum()
    # Start from histogram matching, since subjects that moved hardly change a histogram. A channel that is blown out
    # has too few samples, and takes those of all three.
    members = (slice(end - size, end) if size >= count else slice(None) for size, end in zip(sizes, ends, strict=True))
    ranked = [pair_by_rank(bright[own], dark[own]) for own in members]
    medians, misfits = np.array([levels[len(levels) // 2] for levels, _ in ranked]), np.empty(len(bright))
    curves = _with_least_slope(np.array([_initial_curve(pairs) for pairs in ranked]), medians)
    for _ in range(3):
        _misfits(channels, bright, dark, curves, misfits)
        normal, target = np.zeros((3, count, count)), np.zeros((3, count, 1))
        _add_samples(channels, bright, dark, misfits / (3 * quantile(misfits[::5]) + 0.01), normal, target)
        # Solve for the shared curve, and then for each channel's departure from it.
        shared = np.linalg.solve(normal.sum(axis=0) + _CURVATURE_PENALTY + np.diag(_KNOTS == 0), target.sum(axis=0))
        own = np.linalg.solve(normal + _CHANNEL_PRIOR, target - normal @ shared)
        curves = _with_least_slope((shared + own)[..., 0].clip(0), medians)
    # Make each curve rise strictly, so that it has an inverse even where the darker frame is crushed to black.
    rise = 0.1 * max(curves.max(), 1 / 255) * _KNOTS
    return np.maximum.accumulate(curves - rise, 1) + rise


def fit_transfer(anchor: Array, frame: Array) -> list[tuple[Array, Array]]:
    """Return, for each channel, rising levels of the anchor and the frame's levels at the same light.

    Each argument is (2, 3, n): the means and the peaks of the same blocks in that frame.
    """
    own, other, usable = anchor[0], frame[0], np.maximum(anchor[1], frame[1]) < CLIPPED
    # If one of the two is blown out nearly everywhere, fall back on the ratio of their mean levels.
    if usable.sum() < len(_KNOTS):
        return [(_KNOTS, _KNOTS * (other.mean() + 1 / 255) / (own.mean() + 1 / 255))] * 3
    if other.mean() < own.mean():
        return [(_KNOTS, curve) for curve in _fit_curves(own, other, usable)]
    return [(curve, _KNOTS) for curve in _fit_curves(other, own, usable)]
