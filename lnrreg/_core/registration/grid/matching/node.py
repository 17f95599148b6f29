"""`match_node` matches one node: it lists candidate flows, keeps the one of least cost, and refines it.

The CPU and the GPU both call it, each from its own loop over a tile. `match` gives the cost and the published methods.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, clamp, f32
from ....runtime.jit import inline
from ....runtime.simd import PATCH, load_patch
from ....runtime.thread_block import is_first_in_group
from ..level import SAME, Level, Measurements, U, V
from .guesses import Guesses, add_frame_guesses, add_neighbour_guesses
from .lucas_kanade import refine
from .patch import compare_patch, support, variance, window
from .statistics import POOR_FIT, REGULARIZATION

_WINDOW = window(3.5, 3.5)  # The spatial weights are a Gaussian with a deviation of 3.5 pixels, centred on the patch.
# Under full regularization, another guess is taken only if its cost is under `_FAIR_MATCH` of the patch's variance,
# plus `_FAIR_FLOOR` squared grey levels.
_FAIR_MATCH, _FAIR_FLOOR = f32(0.4), f32(0.5)
_FAR_FACTOR = f32(1.5)  # A far guess must fit this many times better, or noise would pick it on any plain surface.
_FURTHEST_SLIDE = 11  # A patch may move this many pixels from its node to stay inside both frames.

# A reference patch is its top, its left, its brightness (the template) and its support weights.
_Patch = tuple[int, int, Real, Real]
_Match = tuple[tuple[f32, Real], f32, f32]  # A match is its fit, as `compare_patch` returns it, and its u and v.


class Sweep(NamedTuple):
    """These are the settings of one pass over a level's nodes."""

    step: int  # The step is 1 in the forward sweep, and -1 in the backward one.
    guesses: int  # A node tries the flows of this many neighbours.
    radius: int  # A node that fits poorly is searched for within this many pixels.
    refinements: int  # A node takes at most this many Lucas-Kanade steps.
    colours: Array  # The nodes' colours are (3, rows, columns).
    selectivity: f32  # This is the inverse square of the colour distance that halves a support weight.
    last: Array  # These are the statistics of the level or round before.
    statistics: Array  # In the backward sweep, these are the statistics of the forward one.


@inline
def _slide(node: int, stride: int, motion: f32, size: int) -> tuple[int, int]:
    """Return a patch's first pixel along one axis, slid to fit both frames, and by how many pixels it slid."""
    ideal = stride * node + (stride - PATCH) // 2
    first = clamp(clamp(ideal, int(f32(2) - motion), int(f32(size - PATCH - 2) - motion)), 1, size - PATCH - 1)
    return first, abs(first - ideal)


@inline
def _place_patch(i: int, j: int, stride: int, u: f32, v: f32, source: Array) -> tuple[int, int, bool]:
    """Return the top and the left of node (i, j)'s patch for a flow (u, v), and whether it is still near the node."""
    (top, down), (left, across) = _slide(i, stride, v, source.shape[0]), _slide(j, stride, u, source.shape[1])
    return top, left, down + across <= _FURTHEST_SLIDE


@inline
def _reference_patch(guide: Array, top: int, left: int, sweep: Sweep, y: np.uintp, x: np.uintp) -> _Patch:
    """Return the patch at (top, left), with support weights that favour the colour of node (y, x)."""
    template = load_patch(guide[0], top, left)
    colour = sweep.colours[0, y, x], sweep.colours[1, y, x], sweep.colours[2, y, x]
    return top, left, template, support(guide, top, left, colour, _WINDOW, sweep.selectivity)


@inline
def _try_guesses(
    source: Array, patch: _Patch, best: _Match, guesses: Array, near: int, count: int, most_cost: f32
) -> _Match:
    """Return the best match among `best` and the `count` guesses, of which the first has been tried already.

    A guess must cost less than `most_cost`. Those from index `near` on are far ones, and must win by `_FAR_FACTOR`.
    """
    (top, left, template, weights), (fit, u, v) = patch, best
    for index in range(1, count):
        across, down = guesses[np.uintp(index), U], guesses[np.uintp(index), V]
        other = compare_patch(source, f32(top) + down, f32(left) + across, template, weights)
        if other[0] * (f32(1) if index < near else _FAR_FACTOR) < min(fit[0], most_cost):
            fit, u, v = other, across, down
    return fit, u, v


@inline
def _without_contrast_change(cost: f32, seen: Real, own_variance: f32, weights: Real) -> f32:
    """Return `cost` less what a change of contrast between the reference's patch and the source's, `seen`, explains.

    On a ramp of light, the contrast is all that differs.
    """
    contrast = f32(math.sqrt(abs(variance(seen, weights))) - math.sqrt(abs(own_variance)))
    return max(cost - contrast * contrast, f32(0))


@inline
def _try_camera(
    source: Array, patch: _Patch, best: _Match, camera: tuple[f32, f32], own_variance: f32
) -> tuple[_Match, f32]:
    """Return the better of `best` and the camera's motion, and the cost of that motion without a change of contrast.

    That cost is -1 if `best` is the camera's motion already, or if that motion leaves the source.
    """
    (top, left, template, weights), (fit, u, v), camera_cost = patch, best, f32(-1)
    if abs(u - camera[U]) + abs(v - camera[V]) > SAME:
        other = compare_patch(source, f32(top) + camera[V], f32(left) + camera[U], template, weights)
        if other[0] < np.inf:
            camera_cost = _without_contrast_change(other[0], other[1] + template, own_variance, weights)
        if other[0] < fit[0]:
            fit, (u, v) = other, camera
    return (fit, u, v), camera_cost


@inline
def _search(source: Array, top: int, left: int, radius: int, template: Real, weights: Real) -> tuple[f32, int, int]:
    """Return the least cost at any whole-pixel position within `radius` of (top, left), and that position's y and x."""
    least, best_y, best_x = f32(np.inf), top, left
    for y in range(max(top - radius, 0), min(top + radius + 1, source.shape[0] - PATCH)):
        for x in range(max(left - radius, 0), min(left + radius + 1, source.shape[1] - PATCH)):
            cost = variance(load_patch(source, y, x) - template, weights)
            if cost < least:
                least, best_y, best_x = cost, y, x
    return least, best_y, best_x


@inline
def _try_search(
    source: Array, patch: _Patch, best: _Match, prior: tuple[f32, f32], radius: int, most_cost: f32
) -> _Match:
    """Return the better of `best` and an exhaustive search around the `prior`, whose result counts as a far guess."""
    (top, left, template, weights), (fit, u, v) = patch, best
    cost, best_y, best_x = _search(source, top + round(prior[V]), left + round(prior[U]), radius, template, weights)
    if cost * _FAR_FACTOR < min(fit[0], most_cost):
        fit, u, v = (cost, load_patch(source, best_y, best_x) - template), f32(best_x - left), f32(best_y - top)
    return fit, u, v


@inline
def _match_patch(
    level: Level,
    given: Guesses,
    sweep: Sweep,
    node: tuple[np.uintp, np.uintp],
    start: tuple[int, int, f32, f32],
    guesses: tuple[Array, int, int],
    search: bool,
) -> tuple[tuple[f32, ...], tuple[f32, f32, f32]]:
    """Choose the best candidate for a patch that lies inside both frames, and refine it.

    `start` is the patch's top and left, and the (u, v) to try first. `guesses` is the list, how many of its entries are
    near ones, and its length. An exhaustive `search` is tried last, if asked for.

    Return (u, v, cost, xx, xy, yy), and the node's (variance, prior_cost, camera_cost). If every candidate leaves the
    source, the flow is the first of the list and the cost is infinite.
    """
    (guide, source, _), (y, x), (top, left, u, v), (flows, near, count) = level, node, start, guesses
    patch = _reference_patch(guide, top, left, sweep, y, x)
    _, _, template, weights = patch
    fit = compare_patch(source, f32(top) + v, f32(left) + u, template, weights)
    own_variance, prior_cost = variance(template, weights), fit[0]
    most_cost = (_FAIR_MATCH * own_variance + _FAIR_FLOOR) / sweep.last[REGULARIZATION]
    best = _try_guesses(source, patch, (fit, u, v), flows, near, count, most_cost)
    best, camera_cost = _try_camera(source, patch, best, (given.camera[U, y, x], given.camera[V, y, x]), own_variance)
    if search:
        best = _try_search(source, patch, best, (given.prior[U, y, x], given.prior[V, y, x]), sweep.radius, most_cost)
    fit, u, v = best
    result: tuple[f32, ...] = flows[0, U], flows[0, V], f32(np.inf), f32(0), f32(0), f32(0)
    if fit[0] < np.inf:
        result = refine((guide[0], source), top, left, u, v, fit, weights, sweep.refinements)
    return result, (own_variance, prior_cost, camera_cost)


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
    """Match node (i, j), and store its measurements in `found`.

    `behind` holds the row and the column that were matched just before, or i and j themselves at the edge of a tile.
    `guesses` is scratch space for the list of candidates.
    """
    y, x, forward = np.uintp(i), np.uintp(j), sweep.step > 0
    start, camera = given.prior if forward else found.flow, (given.camera[U, y, x], given.camera[V, y, x])
    u, v = guesses[0, U], guesses[0, V] = start[U, y, x], start[V, y, x]
    fits_poorly = not forward and sweep.statistics[POOR_FIT] < found.cost[y, x] < np.inf
    near = count = add_neighbour_guesses(given.prior, found.flow, i, j, behind, sweep.guesses, guesses)
    if forward:
        count = add_frame_guesses(given, sweep.radius, camera, count, guesses)
    elif count == 1 and not fits_poorly:
        return  # There is nothing new to try.

    # These values stand if the patch cannot be placed inside both frames.
    result: tuple[f32, ...] = u, v, f32(np.inf), f32(0), f32(0), f32(0)
    own_variance = prior_cost = camera_cost = f32(0)
    top, left, inside = _place_patch(i, j, level.stride, u, v, level.source)
    if not inside:  # The camera's motion may still keep the patch inside the source.
        u, v = camera
        top, left, inside = _place_patch(i, j, level.stride, u, v, level.source)
    if inside:
        result, extras = _match_patch(
            level, given, sweep, (y, x), (top, left, u, v), (guesses, near, count), fits_poorly
        )
        own_variance, prior_cost, camera_cost = extras

    # The forward sweep stores everything. The backward sweep always stores its cost, and otherwise only what it
    # could measure.
    if is_first_in_group():
        found.cost[y, x] = result[2]
        if forward:
            found.prior_cost[y, x] = prior_cost
        if forward or inside:
            found.variance[y, x], found.camera_cost[y, x] = own_variance, camera_cost
        if forward or result[2] < np.inf:
            found.flow[U, y, x], found.flow[V, y, x], _, found.xx[y, x], found.xy[y, x], found.yy[y, x] = result
