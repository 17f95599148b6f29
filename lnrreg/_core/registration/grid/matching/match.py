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
from ....runtime.thread_block import leads_group, private_flows
from ....runtime.threads import split
from ..level import SAME, Level, Measurements, U, V
from .patch import compare_patch, fits, sample_patch, support, variance, window
from .statistics import POOR_FIT, REGULARIZATION, summarize

LEAST_SIDE = PATCH + 4
TILE = 8  # the side of a square of nodes that pass guesses on to each other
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


class Sweep(NamedTuple):
    """The settings of one pass over a level's nodes."""

    step: int  # 1 on the way out, and -1 on the way back
    guesses: int  # the neighbours that a node tries
    radius: int  # of the search for a node that fits poorly
    refinements: int
    colours: Array  # (3, rows, columns): of the nodes
    selectivity: f32  # of a patch's support
    last: Array  # the statistics of the level before
    statistics: Array  # on the way back, those of the way out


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
    """Add the flows that differ from the node's own first guess: of two neighbours just matched, then of the prior."""
    (rows, columns), row, column, count = prior.shape[1:], np.uintp(i), np.uintp(j), 1
    if wanted > 0 and behind[1] != j:
        count = _offer(flow[U, row, np.uintp(behind[1])], flow[V, row, np.uintp(behind[1])], count, guesses)
    if wanted > 1 and behind[0] != i:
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
def tiles_along(nodes: int) -> int:
    """Return how many tiles cover that many nodes in either sweep."""
    return (nodes + TILE // 2 + TILE - 1) // TILE


@inline
def span_of_tile(tile: int, step: int, nodes: int) -> tuple[int, int]:
    """Return the node at which a sweep enters a tile along one axis, and how many nodes the tile has there."""
    lead = 0 if step > 0 else TILE // 2  # the way back crosses the borders of the way out
    first, last = max(tile * TILE - lead, 0), min((tile + 1) * TILE - lead, nodes) - 1
    return first if step > 0 else last, last - first + 1


@inline
def _add_frame_guesses(given: Guesses, sweep: Sweep, camera: tuple[f32, f32], count: int, guesses: Array) -> int:
    """Add the subjects' shifts; and no motion at all, in case the camera's was fitted to a subject by mistake."""
    for index in range(len(given.shifts)):
        count = _offer(given.scale * given.shifts[index, U], given.scale * given.shifts[index, V], count, guesses)
    if sweep.radius and max(abs(camera[U]), abs(camera[V])) > 1:
        count = _offer(f32(0), f32(0), count, guesses)
    return count


@inline
def match_node(
    level: Level,
    given: Guesses,
    sweep: Sweep,
    i: int,
    j: int,
    behind: tuple[int, int],
    guesses: Array,
    found: Measurements,
) -> None:
    """Try a node's guesses, refine the best, and store it. `behind` are the row and column matched before."""
    (guide, source, stride), y, x, outward, nothing = level, np.uintp(i), np.uintp(j), sweep.step > 0, f32(0)
    start, camera = given.prior if outward else found.flow, (given.camera[U, y, x], given.camera[V, y, x])
    u, v = guesses[0, U], guesses[0, V] = start[U, y, x], start[V, y, x]
    lost = not outward and sweep.statistics[POOR_FIT] < found.cost[y, x] < np.inf
    near = count = _collect_guesses(given.prior, found.flow, i, j, behind, sweep.guesses, guesses)
    if outward:
        count = _add_frame_guesses(given, sweep, camera, count, guesses)
    elif count == 1 and not lost:
        return
    result: tuple[f32, ...] = u, v, f32(np.inf), nothing, nothing, nothing
    own_variance = prior_cost = camera_cost = nothing
    top, left, inside = _place(i, j, stride, u, v, source)
    if not inside:  # the camera's motion may be
        u, v = camera
        top, left, inside = _place(i, j, stride, u, v, source)
    if inside:
        template, colour = (
            load_patch(guide[0], top, left),
            (sweep.colours[0, y, x], sweep.colours[1, y, x], sweep.colours[2, y, x]),
        )
        weights = support(guide, top, left, colour, _WINDOW, sweep.selectivity)
        fit = compare_patch(source, f32(top) + v, f32(left) + u, template, weights)
        own_variance, prior_cost, camera_cost = variance(template, weights), fit[0], f32(-1)
        fair = (_FAIR_MATCH * own_variance + _FAIR_FLOOR) / sweep.last[REGULARIZATION]
        for index in range(1, count):
            across, down = guesses[np.uintp(index), U], guesses[np.uintp(index), V]
            other = compare_patch(source, f32(top) + down, f32(left) + across, template, weights)
            if other[0] * (f32(1) if index < near else _FAR_FACTOR) < min(fit[0], fair):
                fit, u, v = other, across, down
        if abs(u - camera[U]) + abs(v - camera[V]) > SAME:
            other = compare_patch(source, f32(top) + camera[V], f32(left) + camera[U], template, weights)
            if other[0] < np.inf:
                camera_cost = _forgiving_contrast(other[0], other[1] + template, own_variance, weights)
            if other[0] < fit[0]:
                fit, (u, v) = other, camera
        if lost:
            centre = top + round(given.prior[V, y, x]), left + round(given.prior[U, y, x])
            cost, best_y, best_x = _search(source, centre[0], centre[1], sweep.radius, template, weights)
            if cost * _FAR_FACTOR < min(fit[0], fair):
                fit, u, v = (cost, load_patch(source, best_y, best_x) - template), f32(best_x - left), f32(best_y - top)
        if fit[0] < np.inf:
            result = _refine((guide[0], source), top, left, u, v, fit, weights, sweep.refinements)
    if leads_group():
        found.cost[y, x] = result[2]
        if outward:
            found.prior_cost[y, x] = prior_cost
        if outward or inside:
            found.variance[y, x], found.camera_cost[y, x] = own_variance, camera_cost
        if outward or result[2] < np.inf:
            found.flow[U, y, x], found.flow[V, y, x], _, found.xx[y, x], found.xy[y, x], found.yy[y, x] = result


@kernel
def _sweep_tiles(start: int, stop: int, level: Level, given: Guesses, sweep: Sweep, found: Measurements) -> None:
    (rows, columns), step, guesses = found.cost.shape, sweep.step, private_flows()
    for tile in range(start, stop):
        tile_row, tile_column = divmod(tile, tiles_along(columns))
        (top, height), (left, width) = span_of_tile(tile_row, step, rows), span_of_tile(tile_column, step, columns)
        for row in range(height):
            for column in range(width):
                i, j = top + step * row, left + step * column
                match_node(
                    level, given, sweep, i, j, (i - step if row else i, j - step if column else j), guesses, found
                )


def match(level: Level, given: Guesses, colours: Array, params: Params, last: Array, radius: int) -> Measurements:
    """Match every node of a level, from the `given` guesses, the nodes' colours and the `last` statistics.

    With a `radius`, it sweeps back as well, and on the way searches afresh for what fits worst:
    subjects too small for the coarser level to have seen.
    """
    found = Measurements(empty(given.prior), *empty(given.prior, (7, *level.nodes)))
    tiles, selectivity = math.prod(map(tiles_along, level.nodes)), f32(params.patch_colour_sigma**-2)
    out = Sweep(1, params.guesses // given.round, radius, params.refinements, colours, selectivity, last, last)
    split(_sweep_tiles, tiles, level, given, out, found, cost=100 * TILE**2)
    if radius:
        back = out._replace(
            step=-1, guesses=min(params.guesses, 2), statistics=summarize(found, last, params.rescue_share)
        )
        split(_sweep_tiles, tiles, level, given, back, found, cost=100 * TILE**2)
    return found
