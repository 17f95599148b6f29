"""Matches small patches on a regular grid, starting from the coarser level's flow.

Each node is refined by inverse-compositional Lucas-Kanade, as in DIS (Kroeger et al., 2016). Within a small tile, a
node also tries what its neighbours just found, as in PatchMatch (Barnes et al., 2009). Tiles are independent.

In: a `Level` and the (2, rows, columns) prior flow. Out: `Measurements` at each node.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, clamp, f32
from ....params import Params
from ....runtime.jit import inline, kernel, portable
from ....runtime.memory import empty
from ....runtime.simd import PATCH, load_patch, total
from ....runtime.threads import split
from ..level import SAME, Level, Measurements, U, V
from .patch import compare_patch, fits, sample_patch, support, variance, window
from .statistics import POOR_FIT, REGULARIZATION, summarize

LEAST_SIDE = PATCH + 4
_TILE = 8  # the side of a square of nodes that pass guesses on to each other
_WINDOW = window(3.5, 3.5)
_STRAIGHT, _DIAGONAL = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]), np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)])
_AROUND = np.concatenate([3 * _STRAIGHT, 9 * _STRAIGHT, 4 * _DIAGONAL, 12 * _DIAGONAL, 22 * _STRAIGHT, _DIAGONAL])
_AROUND_COUNT, _TWICE_AROUND = len(_AROUND), np.tile(_AROUND, (2, 1))
# Under full regularization, another guess is taken only if its cost is under this share of the variance.
_FAIR_MATCH, _FAIR_FLOOR = f32(0.4), f32(0.5)
_FAR_FACTOR = f32(1.5)  # how much better a far guess must fit, or noise would pick it on any plain surface
_NOISE_DAMPING = f32(0.1)  # the share of a patch's cost that damps a Lucas-Kanade step
_LINEAR = f32(0.2)  # after a step of under so many pixels, the linear model gives the cost, and refinement ends
_FURTHEST_SLIDE = 11  # pixels that a patch may move from its node to stay inside both frames


class Guesses(NamedTuple):
    """The motions that a level's nodes try, besides each other's."""

    prior: Array  # (2, rows, columns)
    camera: Array  # the same
    shifts: Array  # (n, 2): far ones for the whole frame, or NaN
    scale: f32 = f32(1)  # from those to pixels of the level
    round: int = 1  # a later one has less to find, so it tries fewer neighbours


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
    planes: tuple[Array, Array], top: int, left: int, u: f32, v: f32, fit: tuple[f32, Real], weights: Real, steps: int
) -> tuple[f32, ...]:
    """Take damped Lucas-Kanade steps from a position with that `fit`; return u, v, the cost and the tensor."""
    (reference, source), (cost, difference) = planes, fit
    slope_x = (load_patch(reference, top, left + 1) - load_patch(reference, top, left - 1)) * 0.5
    slope_y = (load_patch(reference, top + 1, left) - load_patch(reference, top - 1, left)) * 0.5
    weighted_x, weighted_y = weights * slope_x, weights * slope_y
    mean_x, mean_y = total(weighted_x), total(weighted_y)
    xx, yy = abs(total(weighted_x * slope_x) - mean_x * mean_x), abs(total(weighted_y * slope_y) - mean_y * mean_y)
    xy = total(weighted_x * slope_y) - mean_x * mean_y
    y, x, damping = f32(top), f32(left), _NOISE_DAMPING * abs(cost) + f32(1e-3) * (f32(1) + mean_x**2 + mean_y**2)
    inverse = f32(1) / ((xx + damping) * (yy + damping) - xy * xy)
    for _ in range(steps):
        mean = total(weights * difference)
        pull_x, pull_y = total(weighted_x * difference) - mean_x * mean, total(weighted_y * difference) - mean_y * mean
        du = clamp(((yy + damping) * pull_x - xy * pull_y) * inverse, f32(-1), f32(1))
        dv = clamp(((xx + damping) * pull_y - xy * pull_x) * inverse, f32(-1), f32(1))
        if not fits(source, y + (v - dv), x + (u - du)):
            break
        u, v = u - du, v - dv
        if abs(du) + abs(dv) < _LINEAR:
            cost -= du * (f32(2) * pull_x - xx * du - xy * dv) + dv * (f32(2) * pull_y - xy * du - yy * dv)
            break
        difference = sample_patch(source, y + v, x + u) - load_patch(reference, top, left)
        cost = variance(difference, weights)
    return u, v, max(cost, f32(0)), xx, xy, yy


@inline
def _offer(u: f32, v: f32, count: int, guesses: Array) -> int:
    """Add a guess to the `count` so far, unless it is much like the first or the last."""
    guesses[np.uintp(count), U], guesses[np.uintp(count), V] = u, v
    last = np.uintp(count - 1)
    new = min(abs(u - guesses[0, U]) + abs(v - guesses[0, V]), abs(u - guesses[last, U]) + abs(v - guesses[last, V]))
    return count + int(new > SAME)


@inline
def _collect_guesses(
    prior: Array, flow: Array, i: int, j: int, behind: tuple[int, int], wanted: int, guesses: Array
) -> int:
    """The node's own flow and those that differ from it: two neighbours just matched, then the prior further off."""
    (rows, columns), row, column = prior.shape[1:], np.uintp(i), np.uintp(j)
    guesses[0, U], guesses[0, V], count = flow[U, row, column], flow[V, row, column], 1
    if wanted > 0:
        count = _offer(flow[U, row, np.uintp(behind[1])], flow[V, row, np.uintp(behind[1])], count, guesses)
    if wanted > 1:
        count = _offer(flow[U, np.uintp(behind[0]), column], flow[V, np.uintp(behind[0]), column], count, guesses)
    # Neighbours look in different places, and pass on what they find.
    turn = np.uint32(i + j) % np.uint32(3) * np.uint32(_AROUND_COUNT // 3)
    for number in range(wanted - 2):
        at = np.uintp(turn + number)
        y, x = clamp(i + _TWICE_AROUND[at, 0], 0, rows - 1), clamp(j + _TWICE_AROUND[at, 1], 0, columns - 1)
        count = _offer(prior[U, np.uintp(y), np.uintp(x)], prior[V, np.uintp(y), np.uintp(x)], count, guesses)
    return count


@inline
def _slide(node: int, stride: int, motion: f32, size: int) -> tuple[int, int]:
    """A patch's first pixel along one axis, slid to fit both frames, and how far it slid."""
    ideal = stride * node + (stride - PATCH) // 2
    first = clamp(clamp(ideal, int(f32(2) - motion), int(f32(size - PATCH - 2) - motion)), 1, size - PATCH - 1)
    return first, abs(first - ideal)


@inline
def _place(i: int, j: int, stride: int, u: f32, v: f32, source: Array) -> tuple[int, int, bool]:
    (top, down), (left, across) = _slide(i, stride, v, source.shape[0]), _slide(j, stride, u, source.shape[1])
    return top, left, down + across <= _FURTHEST_SLIDE


@inline
def _forgiving_contrast(cost: f32, seen: Real, own_variance: f32, weights: Real) -> f32:
    """Return a cost less what a change of contrast explains: on a ramp of light, that is all that differs."""
    contrast = f32(math.sqrt(abs(variance(seen, weights))) - math.sqrt(abs(own_variance)))
    return max(cost - contrast * contrast, f32(0))


@portable
def _tiles_along(nodes: int) -> int:
    """Return how many tiles cover that many nodes in either sweep."""
    return (nodes + _TILE // 2 + _TILE - 1) // _TILE


@inline
def _span(tile: int, lead: int, nodes: int) -> tuple[int, int]:
    """Return a tile's first and last node along one axis."""
    return max(tile * _TILE - lead, 0), min((tile + 1) * _TILE - lead, nodes) - 1


@inline
def _store(found: Measurements, y: np.uintp, x: np.uintp, values: tuple[f32, ...]) -> None:
    found.flow[U, y, x], found.flow[V, y, x], found.cost[y, x], found.xx[y, x], found.xy[y, x], found.yy[y, x] = values


@kernel
def _sweep(
    start: int,
    stop: int,
    level: Level,
    given: Guesses,
    colours: Array,
    options: tuple[int, ...],
    selectivity: f32,
    statistics: tuple[Array, Array],
    found: Measurements,
) -> None:
    (guide, source, stride), (prior, camera, shifts, scale, _) = level, given
    reference, (rows, columns) = guide[0], prior.shape[1:]
    step, wanted, radius, refinements = options
    regularization, poor_fit = statistics[0][REGULARIZATION], statistics[1][POOR_FIT]
    guesses = np.empty((len(_AROUND) + 4 + len(shifts), 2), np.float32)
    lead = 0 if step > 0 else _TILE // 2  # the way back crosses the borders of the way out
    for tile in range(start, stop):
        tile_row, tile_column = divmod(tile, _tiles_along(columns))
        (first_i, last_i), (first_j, last_j) = _span(tile_row, lead, rows), _span(tile_column, lead, columns)
        for row, column in np.ndindex(max(last_i - first_i + 1, 0), max(last_j - first_j + 1, 0)):
            i, j = (first_i + row, first_j + column) if step > 0 else (last_i - row, last_j - column)
            y, x, nothing = np.uintp(i), np.uintp(j), f32(0)
            if step > 0:
                _store(found, y, x, (prior[U, y, x], prior[V, y, x], f32(np.inf), nothing, nothing, nothing))
                found.variance[y, x] = found.prior_cost[y, x] = found.camera_cost[y, x] = nothing
            lost = step < 0 and poor_fit < found.cost[y, x] < np.inf
            behind = (i - step if row else i), (j - step if column else j)
            near = count = _collect_guesses(prior, found.flow, i, j, behind, wanted, guesses)
            if step < 0 and count == 1 and not lost:
                continue
            camera_u, camera_v = camera[U, y, x], camera[V, y, x]
            if step > 0:
                for index in range(len(shifts)):
                    count = _offer(scale * shifts[index, U], scale * shifts[index, V], count, guesses)
                # No motion at all is tried too, in case the camera's was fitted to a subject by mistake.
                if radius and max(abs(camera_u), abs(camera_v)) > 1:
                    count = _offer(nothing, nothing, count, guesses)
            u, v = guesses[0, U], guesses[0, V]
            top, left, inside = _place(i, j, stride, u, v, source)
            if not inside:  # the camera's motion may be
                u, v = camera_u, camera_v
                top, left, inside = _place(i, j, stride, u, v, source)
            found.cost[y, x] = np.inf
            if not inside:
                continue
            template = load_patch(reference, top, left)
            weights = support(
                guide, top, left, (colours[0, y, x], colours[1, y, x], colours[2, y, x]), _WINDOW, selectivity
            )
            fit = compare_patch(source, f32(top) + v, f32(left) + u, template, weights)
            found.variance[y, x] = own_variance = variance(template, weights)
            if step > 0:
                found.prior_cost[y, x] = fit[0]
            fair = (_FAIR_MATCH * own_variance + _FAIR_FLOOR) / regularization
            for index in range(1, count):
                across, down = guesses[np.uintp(index), U], guesses[np.uintp(index), V]
                other = compare_patch(source, f32(top) + down, f32(left) + across, template, weights)
                if other[0] * (f32(1) if index < near else _FAR_FACTOR) < min(fit[0], fair):
                    fit, u, v = other, across, down
            found.camera_cost[y, x] = -1
            if abs(u - camera_u) + abs(v - camera_v) > SAME:
                other = compare_patch(source, f32(top) + camera_v, f32(left) + camera_u, template, weights)
                if other[0] < np.inf:
                    found.camera_cost[y, x] = _forgiving_contrast(other[0], other[1] + template, own_variance, weights)
                if other[0] < fit[0]:
                    fit, u, v = other, camera_u, camera_v
            if lost:
                centre = top + round(prior[V, y, x]), left + round(prior[U, y, x])
                cost, best_y, best_x = _search(source, centre[0], centre[1], radius, template, weights)
                if cost * _FAR_FACTOR < min(fit[0], fair):
                    fit, u, v = (
                        (cost, load_patch(source, best_y, best_x) - template),
                        f32(best_x - left),
                        f32(best_y - top),
                    )
            if fit[0] < np.inf:
                _store(found, y, x, _refine((reference, source), top, left, u, v, fit, weights, refinements))


def match(level: Level, given: Guesses, colours: Array, params: Params, last: Array, radius: int) -> Measurements:
    """Match every node of a level, from the `given` guesses, the nodes' colours and the `last` statistics.

    With a `radius`, it sweeps back as well, and on the way searches afresh for what fits worst:
    subjects too small for the coarser level to have seen.
    """
    found = Measurements(empty(given.prior), *empty(given.prior, (7, *level.nodes)))

    def sweep(step: int, guesses: int, statistics: Array) -> None:
        options, selectivity = (step, guesses, radius, params.refinements), f32(params.patch_colour_sigma**-2)
        arguments = level, given, colours, options, selectivity, (last, statistics), found
        split(_sweep, math.prod(map(_tiles_along, level.nodes)), *arguments, cost=100 * _TILE**2)

    sweep(1, params.guesses // given.round, last)
    if radius:
        sweep(-1, min(params.guesses, 2), summarize(found, last, params.rescue_share))
    return found
