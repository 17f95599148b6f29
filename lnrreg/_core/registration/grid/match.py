"""Matches small patches on a regular grid, starting from the coarser level's flow.

In: a `Level` and the (2, rows, columns) prior flow. Out: `Measurements` at each node.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import Real, clamp, f32
from ...imaging.resample import resample
from ...params import Params
from ...runtime.jit import inline, kernel
from ...runtime.simd import PATCH, load_patch, total
from ...runtime.threads import split
from .patch import fits, patch_cost, sample_patch, support, variance, window

U, V = 0, 1  # the axes of a flow
LEAST_SIDE = PATCH + 4
_BAND = 8  # rows of nodes that pass guesses on to each other; fixed, so threads change nothing
_WINDOW = window(3.5, 3.5)
SAME = f32(0.5)  # guesses nearer than this lead to the same minimum
_STRAIGHT, _DIAGONAL = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]), np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)])
_AROUND = np.concatenate([3 * _STRAIGHT, 9 * _STRAIGHT, 4 * _DIAGONAL, 12 * _DIAGONAL, 22 * _STRAIGHT, _DIAGONAL])
_AROUND_COUNT = len(_AROUND)
# Under full regularization, another guess is taken only if its cost is under this share of the variance.
_FAIR_MATCH, _FAIR_FLOOR = f32(0.4), f32(0.5)
_FAR_FACTOR = f32(1.5)  # how much better a far guess must fit, or noise would pick it on any plain surface
_NOISE_DAMPING = f32(0.1)  # the share of a patch's cost that damps a Lucas-Kanade step
_FURTHEST_SLIDE = 11  # pixels that a patch may move from its node to stay inside both frames


class Level(NamedTuple):
    """One level of both pyramids. Node (i, j) stands for the `stride` x `stride` pixels at (i, j) * stride."""

    guide: Array  # (3, H, W): the reference's brightness and colour
    source: Array  # (H, W)
    stride: int

    @property
    def nodes(self) -> tuple[int, int]:
        return -(-self.source.shape[0] // self.stride), -(-self.source.shape[1] // self.stride)


class Measurements(NamedTuple):
    """What matching found at each node of a level, as (rows, columns) float32 planes."""

    flow: Array  # (2, rows, columns)
    cost: Array  # infinite where the patch has left the source
    xx: Array  # the patch's structure tensor
    xy: Array
    yy: Array
    variance: Array  # the patch's own
    prior_cost: Array  # of the flow that the search started from
    camera_cost: Array  # of the camera's motion, whatever the contrast; negative where the node follows it
    noise: f32  # the cost that noise alone leaves


class Guesses(NamedTuple):
    """The motions that a level's nodes try, besides each other's."""

    prior: Array  # (2, rows, columns)
    camera: Array  # the same
    shifts: Array  # (n, 2): far ones, for the whole frame
    round: int = 1  # a later one has less to find, so it tries fewer neighbours


def to_blocks(grid: Array, level: Level, step: int, gain: float) -> Array:
    """`gain` times the nodes' flow, at the centre of each block of `step` x `step` pixels."""
    shape, spacing = tuple(-(-side // step) for side in level.source.shape), step / level.stride
    return resample(grid, shape, spacing, spacing / 2 - 0.5, gain)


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
    reference: Array, source: Array, top: int, left: int, u: f32, v: f32, cost: f32, weights: Real, steps: int
) -> tuple[f32, ...]:
    """Damped Lucas-Kanade steps from a position that fits; returns u, v, the cost and the structure tensor."""
    template = load_patch(reference, top, left)
    slope_x = (load_patch(reference, top, left + 1) - load_patch(reference, top, left - 1)) * 0.5
    slope_y = (load_patch(reference, top + 1, left) - load_patch(reference, top - 1, left)) * 0.5
    slope_x -= total(weights * slope_x)
    slope_y -= total(weights * slope_y)
    weighted_x, weighted_y = weights * slope_x, weights * slope_y
    xx, xy, yy = total(weighted_x * slope_x), total(weighted_x * slope_y), total(weighted_y * slope_y)
    y, x = f32(top), f32(left)
    difference = sample_patch(source, y + v, x + u) - template
    damping = _NOISE_DAMPING * abs(cost) + f32(1e-3)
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
    return u, v, max(variance(difference, weights), f32(0)), xx, xy, yy


@inline
def _offer(u: f32, v: f32, count: int, guesses: Array) -> int:
    """Add a guess to the `count` so far, unless it is much like the first or the last."""
    guesses[np.uintp(count), U], guesses[np.uintp(count), V] = u, v
    last = np.uintp(count - 1)
    new = min(abs(u - guesses[0, U]) + abs(v - guesses[0, V]), abs(u - guesses[last, U]) + abs(v - guesses[last, V]))
    return count + int(new > SAME)


@inline
def _collect_guesses(
    prior: Array, found: Measurements, i: int, j: int, behind: tuple[int, int], wanted: int, guesses: Array
) -> int:
    """The node's own flow and those that differ from it: two neighbours just matched, then the prior further off."""
    rows, columns = prior.shape[1:]
    guesses[0, U], guesses[0, V], count = found.flow[U, i, j], found.flow[V, i, j], 1
    turn = (i + j) % 3 * (_AROUND_COUNT // 3)  # neighbours look in different places, and pass on what they find
    for number in range(wanted):
        if number < 2:
            y, x = (behind[0], j) if number else (i, behind[1])
            u, v = found.flow[U, np.uintp(y), np.uintp(x)], found.flow[V, np.uintp(y), np.uintp(x)]
        else:
            at = np.uintp(number - 2 + turn) % np.uintp(_AROUND_COUNT)
            y, x = clamp(i + _AROUND[at, 0], 0, rows - 1), clamp(j + _AROUND[at, 1], 0, columns - 1)
            u, v = prior[U, np.uintp(y), np.uintp(x)], prior[V, np.uintp(y), np.uintp(x)]
        count = _offer(u, v, count, guesses)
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
def _camera_costs(source: Array, top: f32, left: f32, template: Real, weights: Real) -> tuple[f32, f32]:
    """As it is, and with a change of contrast forgiven: on a ramp of light, that is all that differs."""
    seen = sample_patch(source, top, left)
    cost = variance(seen - template, weights)
    contrast = f32(math.sqrt(abs(variance(seen, weights))) - math.sqrt(abs(variance(template, weights))))
    return cost, max(cost - contrast * contrast, f32(0))


@kernel
def _sweep(
    start: int,
    stop: int,
    level: Level,
    given: Guesses,
    colours: Array,
    lost: Array,
    options: tuple[int, ...],
    selectivity: f32,
    regularization: f32,
    found: Measurements,
) -> None:
    (guide, source, stride), (prior, camera, shifts, _) = level, given
    reference, (rows, columns) = guide[0], prior.shape[1:]
    step, wanted, radius, refinements = options
    guesses = np.empty((len(_AROUND) + 3 + len(shifts), 2), np.float32)
    lead = 0 if step > 0 else _BAND // 2  # the way back crosses the borders of the way out
    for band in range(start, stop):
        first, last = max(band * _BAND - lead, 0), min((band + 1) * _BAND - lead, rows) - 1
        for row, column in np.ndindex(max(last - first + 1, 0), columns):
            i, j = (first + row, column) if step > 0 else (last - row, columns - 1 - column)
            behind = (i - step if row else i), (j - step if column else j)
            count = _collect_guesses(prior, found, i, j, behind, wanted, guesses)
            if step < 0 and count == 1 and not lost[i, j]:
                continue
            near = count
            for index in range(len(shifts) * (step > 0)):
                count = _offer(shifts[index, U], shifts[index, V], count, guesses)
            u, v = guesses[0, U], guesses[0, V]
            top, left, inside = _place(i, j, stride, u, v, source)
            if not inside:  # the camera's motion may be
                u, v = guesses[0, U], guesses[0, V] = camera[U, i, j], camera[V, i, j]
                top, left, inside = _place(i, j, stride, u, v, source)
            if not inside:
                found.cost[i, j] = np.inf
                continue
            colour = colours[0, i, j], colours[1, i, j], colours[2, i, j]
            template = load_patch(reference, top, left)
            weights = support(guide, top, left, colour, _WINDOW, selectivity)
            least = patch_cost(source, f32(top) + v, f32(left) + u, template, weights)
            found.variance[i, j] = variance(template, weights)
            if step > 0:
                found.prior_cost[i, j] = least
            fair, best = (_FAIR_MATCH * found.variance[i, j] + _FAIR_FLOOR) / regularization, 0
            for index in range(1, count):
                cost = patch_cost(
                    source, f32(top) + guesses[index, V], f32(left) + guesses[index, U], template, weights
                )
                better = cost * (f32(1) if index < near else _FAR_FACTOR) < min(least, fair)
                least, best = (cost if better else least), (index if better else best)
            u, v = guesses[best, U], guesses[best, V]
            across, down, found.camera_cost[i, j] = camera[U, i, j], camera[V, i, j], -1
            if abs(u - across) + abs(v - down) > SAME and fits(source, f32(top) + down, f32(left) + across):
                cost, found.camera_cost[i, j] = _camera_costs(
                    source, f32(top) + down, f32(left) + across, template, weights
                )
                if cost < least:
                    least, u, v = cost, across, down
            if lost[i, j]:
                cost, y, x = _search(
                    source, top + round(prior[V, i, j]), left + round(prior[U, i, j]), radius, template, weights
                )
                if cost * _FAR_FACTOR < min(least, fair):
                    least, u, v = cost, f32(x - left), f32(y - top)
            if least < np.inf:
                u, v, cost, xx, xy, yy = _refine(reference, source, top, left, u, v, least, weights, refinements)
                found.flow[U, i, j], found.flow[V, i, j], found.cost[i, j] = u, v, cost
                found.xx[i, j], found.xy[i, j], found.yy[i, j] = xx, xy, yy
            else:
                found.cost[i, j] = np.inf


def typical_cost(found: Measurements) -> f32:
    """The cost that noise alone leaves."""
    costs = found.cost.ravel()[:: 1 + found.cost.size // 2000].copy()
    costs.sort()
    finite = costs.searchsorted(f32(np.inf))
    return f32(0.02 + (costs[finite // 2] if finite else 0))


def _worst_fits(found: Measurements, share: float) -> Array:
    """Return a mask of the `share` of the nodes that have the highest cost."""
    costs = np.where(np.isinf(found.cost), 0, found.cost)
    allowed = min(int(share * costs.size), costs.size - 1)
    return costs > np.partition(costs.ravel(), -allowed - 1)[-allowed - 1]


def match(
    level: Level, given: Guesses, colours: Array, params: Params, regularization: float, radius: int
) -> Measurements:
    """Match every node of a level, from the `given` guesses and the nodes' colours.

    With a `radius`, it sweeps back as well, and on the way searches afresh for what fits worst:
    subjects too small for the coarser level to have seen.
    """
    rows, columns = level.nodes
    cost, xx, xy, yy, spread, prior_cost, camera_cost = np.zeros((7, rows, columns), np.float32)
    found = Measurements(given.prior.copy(), cost, xx, xy, yy, spread, prior_cost, camera_cost, f32(0))

    def sweep(step: int, guesses: int, lost: Array) -> None:
        options, selectivity = (step, guesses, radius, params.refinements), f32(params.patch_colour_sigma**-2)
        bands = -(-(rows + _BAND // 2) // _BAND)
        arguments = level, given, colours, lost, options, selectivity, f32(regularization), found
        split(_sweep, bands, *arguments, cost=100 * _BAND * columns)

    sweep(1, params.guesses // given.round, np.zeros((rows, columns), bool))
    if radius:
        sweep(-1, min(params.guesses, 2), _worst_fits(found, params.rescue_share))
    return found._replace(noise=typical_cost(found))
