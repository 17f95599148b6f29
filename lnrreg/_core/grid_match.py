"""Matches small patches on a regular grid, starting from the coarser level's flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .frames import Array
from .jit import inline, kernel
from .params import Params
from .patch import fits, mismatch, sample_patch, support, variance, window
from .pixel import Real, clamp, f32, lerp
from .simd import PATCH, load_patch, total
from .threads import split

# The planes of a level's measurements: the flow, its mismatch, the patch's structure tensor and
# variance, and the mismatch that the prior had.
U, V, COST, XX, XY, YY, VARIANCE, PRIOR_COST = range(8)
LEAST_SIDE = PATCH + 4
_BAND = 12  # rows of nodes that pass guesses on to each other; fixed, so threads change nothing
_WINDOW = window(3.5, 3.5)
_SAME = f32(0.25)  # guesses nearer than this lead to the same minimum
_REACH = 3  # nodes to the nearer guesses from the prior; the further are three times as far
# Under full caution, another guess is taken only if its mismatch is under this share of the variance.
_FAIR_MATCH, _FAIR_FLOOR = f32(0.4), f32(0.5)
_NOISE_QUANTILE = 0.8
_POOR_FIT, _POOR_TEXTURE = f32(2.5), f32(0.05)  # a mismatch this far over noise and texture calls for a search,
_SEARCH_FACTOR = f32(1.5)  # whose find must be this much better
_NOISE_DAMPING, _EDGE_DAMPING = f32(0.1), f32(0.02)
_FURTHEST_SLIDE = 11  # pixels that a patch may move from its node to stay inside both frames


class Level(NamedTuple):
    """One level of both pyramids. Node (i, j) stands for the `stride` x `stride` pixels at (i, j) * stride."""

    guide: Array  # (3, H, W): the reference's brightness and colour
    source: Array  # (H, W)
    stride: int

    @property
    def nodes(self) -> tuple[int, int]:
        return -(-self.source.shape[0] // self.stride), -(-self.source.shape[1] // self.stride)


@inline
def _interpolate(plane: Array, y: f32, x: f32) -> f32:
    y, x = clamp(y, f32(0), f32(plane.shape[0] - 1)), clamp(x, f32(0), f32(plane.shape[1] - 1))
    top, left = np.uintp(np.int32(y)), np.uintp(np.int32(x))
    bottom, right = np.uintp(np.int32(np.ceil(y))), np.uintp(np.int32(np.ceil(x)))
    upper = lerp(plane[top, left], plane[top, right], x - f32(left))
    return lerp(upper, lerp(plane[bottom, left], plane[bottom, right], x - f32(left)), y - f32(top))


@kernel
def _resample_rows(start: int, stop: int, planes: Array, step: f32, origin: f32, gain: f32, result: Array) -> None:
    for index in range(len(planes)):
        plane = planes[index]
        for i in range(start, stop):
            out = result[index, i]
            for j in range(out.size):
                out[j] = gain * _interpolate(plane, origin + f32(i) * step, origin + f32(j) * step)


def resample(planes: Array, shape: tuple[int, int], step: float, origin: float, gain: float = 1.0) -> Array:
    """`gain` times the planes, read bilinearly at `origin + step * index` along both axes."""
    result = np.empty((len(planes), *shape), np.float32)
    split(_resample_rows, shape[0], planes, f32(step), f32(origin), f32(gain), result, cost=2 * result[:, 0].size)
    return result


def to_pixels(grid: Array, level: Level) -> Array:
    return resample(grid, level.source.shape, 1 / level.stride, 0.5 / level.stride - 0.5)


def inherit(coarse: Array, coarse_stride: int, level: Level) -> Array:
    """The next coarser level's flow, at this level's nodes and in its pixels."""
    origin = ((level.stride - 1) / 4 + 0.5) / coarse_stride - 0.5
    return resample(coarse, level.nodes, level.stride / (2 * coarse_stride), origin, gain=2)


@inline
def _search(source: Array, top: int, left: int, radius: int, template: Real, weights: Real) -> tuple[f32, int, int]:
    """The best whole-pixel position within `radius` of (top, left)."""
    least, best_y, best_x = f32(np.inf), top, left
    for y in range(max(top - radius, 0), min(top + radius + 1, source.shape[0] - PATCH)):
        for x in range(max(left - radius, 0), min(left + radius + 1, source.shape[1] - PATCH)):
            cost = variance(load_patch(source, y, x) - template, weights)
            if cost < least:
                least, best_y, best_x = cost, y, x
    return least, best_y, best_x


@inline
def _refine(
    reference: Array, source: Array, top: int, left: int, u: f32, v: f32, weights: Real, steps: int
) -> tuple[f32, ...]:
    """Damped Lucas-Kanade steps from a position that fits; returns a node's measurements, `U` to `VARIANCE`."""
    template = load_patch(reference, top, left)
    slope_x = (load_patch(reference, top, left + 1) - load_patch(reference, top, left - 1)) * 0.5
    slope_y = (load_patch(reference, top + 1, left) - load_patch(reference, top - 1, left)) * 0.5
    slope_x -= total(weights * slope_x)
    slope_y -= total(weights * slope_y)
    weighted_x, weighted_y = weights * slope_x, weights * slope_y
    xx, xy, yy = total(weighted_x * slope_x), total(weighted_x * slope_y), total(weighted_y * slope_y)
    y, x = f32(top), f32(left)
    difference = sample_patch(source, y + v, x + u) - template
    cost = variance(difference, weights)
    damping = _NOISE_DAMPING * abs(cost) + _EDGE_DAMPING * (xx + yy) + f32(1e-3)
    inverse = f32(1) / ((xx + damping) * (yy + damping) - xy * xy)
    for _ in range(steps):
        pull_x, pull_y = total(weighted_x * difference), total(weighted_y * difference)
        du = clamp(((yy + damping) * pull_x - xy * pull_y) * inverse, f32(-1), f32(1))
        dv = clamp(((xx + damping) * pull_y - xy * pull_x) * inverse, f32(-1), f32(1))
        if not fits(source, y + (v - dv), x + (u - du)):
            break
        u, v = u - du, v - dv
        if abs(du) + abs(dv) < f32(0.05):
            break
        difference = sample_patch(source, y + v, x + u) - template
    return u, v, max(variance(difference, weights), f32(0)), xx, xy, yy, variance(template, weights)


@inline
def _guess(prior: Array, found: Array, i: int, j: int, number: int, step: int, band_edge: bool) -> tuple[f32, f32]:
    """The two neighbours just matched, then the prior some way off in each direction."""
    rows, columns = prior.shape[1:]
    if number < 2:
        y, x = (i if band_edge else i - step, j) if number else (i, clamp(j - step, 0, columns - 1))
        return found[U, np.uintp(y), np.uintp(x)], found[V, np.uintp(y), np.uintp(x)]
    reach = _REACH * (1 + (number - 2 >> 2) * 2) * (1 if number & 1 else -1)
    y, x = (clamp(i + reach, 0, rows - 1), j) if number & 2 else (i, clamp(j + reach, 0, columns - 1))
    return prior[U, np.uintp(y), np.uintp(x)], prior[V, np.uintp(y), np.uintp(x)]


@inline
def _place(node: int, stride: int, motion: f32, size: int) -> tuple[int, int]:
    """A patch's first pixel along one axis, slid to fit both frames, and how far it slid."""
    ideal = stride * node + (stride - PATCH) // 2
    first = clamp(clamp(ideal, int(f32(2) - motion), int(f32(size - PATCH - 2) - motion)), 1, size - PATCH - 1)
    return first, abs(first - ideal)


@kernel
def _sweep(
    start: int,
    stop: int,
    level: Level,
    prior: Array,
    colours: Array,
    lost: Array,
    options: tuple[int, ...],
    selectivity: f32,
    caution: f32,
    found: Array,
) -> None:
    guide, source, stride = level
    reference, (rows, columns) = guide[0], prior.shape[1:]
    step, guesses, radius, refinements = options
    lead = 0 if step > 0 else _BAND // 2  # the way back crosses the borders of the way out
    for band in range(start, stop):
        first, last = max(band * _BAND - lead, 0), min((band + 1) * _BAND - lead, rows) - 1
        for row, column in np.ndindex(max(last - first + 1, 0), columns):
            i, j = (first + row, column) if step > 0 else (last - row, columns - 1 - column)
            u, v, prior_u, prior_v = found[U, i, j], found[V, i, j], prior[U, i, j], prior[V, i, j]
            top, slide_y = _place(i, stride, v, source.shape[0])
            left, slide_x = _place(j, stride, u, source.shape[1])
            if slide_y + slide_x > _FURTHEST_SLIDE:
                found[COST, i, j] = np.inf
                continue
            template = load_patch(reference, top, left)
            weights = support(
                guide, top, left, (colours[0, i, j], colours[1, i, j], colours[2, i, j]), _WINDOW, selectivity
            )
            least, fair = f32(np.inf), (_FAIR_MATCH * variance(template, weights) + _FAIR_FLOOR) / caution
            for number in range(-1, guesses):
                new_u, new_v = (
                    (u, v)
                    if number < 0
                    else _guess(prior, found, i, j, number, step, i == (first if step > 0 else last))
                )
                if number < 0 or abs(new_u - u) + abs(new_v - v) > _SAME:
                    cost = mismatch(source, f32(top) + new_v, f32(left) + new_u, template, weights)
                    if number < 0 and found[PRIOR_COST, i, j] == 0:
                        found[PRIOR_COST, i, j] = cost
                    if cost < least and (number < 0 or cost < fair):
                        least, u, v = cost, new_u, new_v
            if lost[i, j]:
                cost, y, x = _search(source, top + round(prior_v), left + round(prior_u), radius, template, weights)
                if cost * _SEARCH_FACTOR < min(least, fair):
                    least, u, v = cost, f32(x - left), f32(y - top)
            if least < np.inf:
                for plane, value in enumerate(_refine(reference, source, top, left, u, v, weights, refinements)):
                    found[plane, i, j] = value
            else:
                found[COST, i, j] = np.inf


def typical_cost(found: Array) -> f32:
    """The mismatch that noise alone leaves."""
    costs = np.sort(found[COST].ravel()[:: 1 + found[COST].size // 2000])
    return f32(0.02) + np.nan_to_num(costs[int(_NOISE_QUANTILE * np.isfinite(costs).sum())], posinf=0)


def _worst_fits(found: Array, share: float) -> Array:
    """The nodes that fit much worse than noise explains, but no more than can be searched for quickly."""
    excess = found[COST] / (typical_cost(found) + _POOR_TEXTURE * (found[XX] + found[YY]))
    excess[np.isinf(excess)] = 0
    allowed = min(int(share * excess.size), excess.size - 1)
    return excess > max(_POOR_FIT, np.partition(excess.ravel(), -allowed - 1)[-allowed - 1])


def match(level: Level, prior: Array, colours: Array, params: Params, caution: float, radius: int) -> Array:
    """(8, rows, columns) measurements. The cost is infinite where a patch has left the source.

    With a `radius`, it sweeps back as well, and on the way searches afresh for what fits worst:
    subjects too small for the coarser level to have seen.
    """
    rows, columns = level.nodes
    found = np.zeros((8, rows, columns), np.float32)
    found[:2] = prior

    def sweep(step: int, guesses: int, lost: Array) -> None:
        options, selectivity = (step, guesses, radius, params.refinements), f32(params.patch_colour_sigma**-2)
        bands = -(-(rows + _BAND // 2) // _BAND)
        split(
            _sweep,
            bands,
            level,
            prior,
            colours,
            lost,
            options,
            selectivity,
            f32(caution),
            found,
            cost=100 * _BAND * columns,
        )

    sweep(1, params.guesses, np.zeros((rows, columns), bool))
    if radius:
        sweep(-1, min(params.guesses, 2), _worst_fits(found, params.rescue_share))
    return found
