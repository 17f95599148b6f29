"""The camera's own motion: the homography that the background follows.

A subject may have more texture, but it is compact, and the background surrounds it. So of several fits the one wins
whose inliers have the greatest moment of inertia. A Gaussian prior holds the fit where the frames share little.

In: a (2, rows, columns) flow and its `Evidence`. Out: a `Camera`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import Real, f32
from ...runtime.jit import inline, kernel, portable
from ...runtime.memory import empty
from ...runtime.threads import once, split
from .level import U, V
from .weed import Evidence, squared_residual

_NODES, _FINAL_NODES = 300, 2500  # that a fit uses
# Per round of reweighting, the pixels off the fit at which a node counts half.
# A negative one stands for least absolute deviations, which need no start, and zero for no more rounds.
_FROM_A_START, _FROM_NOTHING = [1.5, 0.7, 0.35, 0.2, 0, 0, 0], [1e9, -0.1, -0.1, -0.1, -0.1, 0.2, 0.2]
_TRIALS = np.array(
    [_FROM_A_START, _FROM_A_START, _FROM_NOTHING]
)  # from the last model, from none, from all nodes alike
_ONCE_MORE, _FINAL = np.full((1, 1), 0.2), np.full((1, 3), 0.2)
_FOLLOWS = 1.0  # pixels off the fit within which a node is an inlier, for all its parallax
# A hand zooms, shears and tilts the picture by up to about the first. A fit that bends it further chases noise. It may
# roll by more, in radians.
_LIKELY_TWIST, _LIKELY_ROLL = 0.04, 0.1
# The prior's precision for rotation, zoom and tilt, in nodes. It is at most the first, and less at levels of more
# pixels than the second, whose matches are more exact.
_PRIOR, _PRIOR_PIXELS = 0.1, 60
_MISFIT_SCALE = 0.1  # pixels: the prior weakens if the inliers' deviation is under this, so exact matches get no bias
_SHIFT_PRIOR = 0.01  # the share of that precision that the shift has
_STILL = 0.12  # the mean motion under which a camera counts as still, in pixels of the level
_MATCH_ERROR = 0.5  # the deviation of a node of weight 1, in pixels of the level
_MEAN_EFFECT = np.array([1, 0.25, 0.25, 1, 0.25, 0.25, 0.08, 0.08])  # of each coefficient, over the frame
# A model is a homography less the identity, and then these two entries.
MOVED = 8  # 1, or 0 if the camera moved too little to tell
_SCORE = 9  # the moment of inertia of its inliers
_ENTRIES = 10
_WEIGHT, _MISFIT = 6, 7  # rows of the gathered nodes


class Placement(NamedTuple):
    """Where a level's nodes lie. The model's lengths are in longer sides of the frame, from its centre."""

    left: float
    top: float
    step: float
    pixels: float  # of the level, to a side

    @classmethod
    def of(cls, size: tuple[int, ...], index: int, stride: int) -> Placement:
        """For level `index` of working pictures of that `size`."""
        pixels = max(size) / 2**index
        top, left = ((stride - 1) / 2 / pixels - (side - 1) / 2 / max(size) for side in size)
        return cls(left, top, stride / pixels, pixels)


class Camera(NamedTuple):
    model: Array
    flow: Array  # (2, rows, columns); zero unless it `MOVED`


@portable
def _flow_at(model: tuple[float, ...], x: Real, y: Real) -> tuple[Real, Real]:
    tilt = model[6] * x + model[7] * y
    u, v = model[0] + model[1] * x + model[2] * y - x * tilt, model[3] + model[4] * x + model[5] * y - y * tilt
    return u / (1 + tilt), v / (1 + tilt)


@inline
def _as_tuple(model: Array) -> tuple[float, ...]:
    """A loop that reads an array beside the one that it writes does not vectorize."""
    return model[0], model[1], model[2], model[3], model[4], model[5], model[6], model[7]


@inline
def _gather(flow: Array, evidence: Evidence, place: Placement, wanted: int, nodes: Array) -> int:
    """About `wanted` nodes, evenly spread. The rows: x, y, u and v in the model's lengths, then shape and weight."""
    (rows, columns), count = flow.shape[1:], 0
    step = 1 + int(math.sqrt(rows * columns / wanted))
    for i in range(0, rows, step):
        for j in range(i // step % step, columns, step):
            nodes[0, count], nodes[1, count] = place.left + j * place.step, place.top + i * place.step
            nodes[2, count], nodes[3, count] = flow[U, i, j] / place.pixels, flow[V, i, j] / place.pixels
            nodes[4, count], nodes[5, count] = evidence.shape_xx[i, j], evidence.shape_xy[i, j]
            nodes[_WEIGHT, count] = evidence.camera_weight[i, j]
            count += evidence.camera_weight[i, j] > 0 and count + 1 < nodes.shape[1]
    return count


@inline
def _squared_misfits(nodes: Array, count: int, model: Array, pixels: float) -> None:
    xs, ys, us, vs, xxs, xys, out = nodes[0], nodes[1], nodes[2], nodes[3], nodes[4], nodes[5], nodes[_MISFIT]
    fixed = _as_tuple(model)
    for k in range(count):
        u, v = _flow_at(fixed, xs[k], ys[k])
        out[k] = squared_residual(f32(xxs[k]), f32(xys[k]), f32((u - us[k]) * pixels), f32((v - vs[k]) * pixels))


@inline
def _linearize(nodes: Array, count: int, terms: Array) -> None:
    """u = a + b x + c y - (g x + h y) (x + u), and v likewise: a homography, less the identity, is linear so.

    `terms` is (4, 9, n): the equations of u and of v, and then both as each node's shape weighs them.
    """
    for k in range(count):
        x, y, u, v = nodes[0, k], nodes[1, k], nodes[2, k], nodes[3, k]
        xx, xy, yy = nodes[4, k], nodes[5, k], 1 - nodes[4, k]
        across = 1.0, x, y, 0.0, 0.0, 0.0, -x * (x + u), -y * (x + u), u
        down = 0.0, 0.0, 0.0, 1.0, x, y, -x * (y + v), -y * (y + v), v
        for row in range(9):
            terms[0, row, k], terms[1, row, k] = across[row], down[row]
            terms[2, row, k], terms[3, row, k] = xx * across[row] + xy * down[row], xy * across[row] + yy * down[row]


@inline
def _sum_equations(terms: Array, weights: Array, system: Array) -> None:
    for row in range(8):
        first, second = terms[2, row], terms[3, row]
        for column in range(row, 9):
            across, down, total = terms[0, column], terms[1, column], 0.0
            for k in range(weights.size):
                total += weights[k] * (first[k] * across[k] + second[k] * down[k])
            system[row, column] += total


@inline
def _eliminate(system: Array) -> None:
    """Gauss-Jordan elimination in place. The system is positive definite, so it needs no pivoting."""
    for pivot in range(8):
        scale = 1 / system[pivot, pivot]
        for column in range(17):
            system[pivot, column] *= scale
        for row in range(8):
            factor = system[row, pivot] if row != pivot else 0.0
            for column in range(17):
                system[row, column] -= factor * system[pivot, column]


@inline
def _refit(
    nodes: Array, count: int, tolerances: Array, pixels: float, model: Array, terms: Array, system: Array
) -> None:
    """Reweighted least squares. `system` is (8, 17), and ends with the inverse normal matrix in its last eight."""
    for tolerance in tolerances:
        if tolerance == 0:
            break
        _squared_misfits(nodes, count, model, pixels)
        own, weights, squares, total = nodes[_WEIGHT], nodes[_MISFIT][:count], 0.0, 1e-9
        for k in range(count):
            misfit = weights[k] / tolerance**2
            weight = own[k] / (1 + (misfit if tolerance > 0 else math.sqrt(misfit)))
            inlier = weight / (1 + misfit)
            squares, total, weights[k] = squares + inlier * weights[k], total + inlier, weight
        prior = min(squares / total / _MISFIT_SCALE**2 + 0.01, 1.0) / (1 / _PRIOR + (pixels / _PRIOR_PIXELS) ** 2)
        for row in range(8):
            for column in range(17):
                system[row, column] = column == 9 + row
            system[row, row] = prior * (_SHIFT_PRIOR if row == 0 or row == 3 else 1)
        _sum_equations(terms, weights, system)
        for row in range(8):
            for column in range(row):
                system[row, column] = system[column, row]
        _eliminate(system)
        for row in range(8):
            model[row] = system[row, 8]


@inline
def _inertia(nodes: Array, count: int, model: Array, pixels: float) -> float:
    """Return the moment of inertia of a model's inliers, made smaller if it bends more than a hand would."""
    weight = 1e-9
    across = down = squares = 0.0
    _squared_misfits(nodes, count, model, pixels)
    for k in range(count):
        share, x, y = nodes[_WEIGHT, k] / (1 + (nodes[_MISFIT, k] / _FOLLOWS**2) ** 2), nodes[0, k], nodes[1, k]
        weight, across, down = weight + share, across + share * x, down + share * y
        squares += share * (x * x + y * y)
    zoom, shear, roll = model[1] ** 2 + model[5] ** 2, (model[2] + model[4]) ** 2 / 2, (model[4] - model[2]) / 2
    unlikely = (zoom + shear + model[6] ** 2 + model[7] ** 2) / _LIKELY_TWIST**2 + (roll / _LIKELY_ROLL) ** 2
    return float((squares - (across**2 + down**2) / weight) / (1 + unlikely))


@inline
def _moved(model: Array, system: Array, pixels: float) -> bool:
    effect = 0.0
    for row in range(8):
        # The fewer the confident nodes, the further from zero noise alone takes the fit.
        chance = min(_MATCH_ERROR * math.sqrt(abs(system[row, 9 + row])), 1.0)
        effect += _MEAN_EFFECT[row] * max(abs(model[row]) * pixels - chance, 0.0)
    return effect >= _STILL


@kernel
def _fit_trials(
    start: int,
    stop: int,
    flow: Array,
    evidence: Evidence,
    place: Placement,
    wanted: int,
    last: Array,
    tolerances: Array,
    models: Array,
) -> None:
    """Fit one model for each row of `tolerances`. The first starts from the `last` one, and the others from zero."""
    room = wanted * 5 // 4
    nodes, terms, system = np.empty((8, room)), np.empty((4, 9, room)), np.empty((8, 17))
    count = _gather(flow, evidence, place, wanted, nodes)
    _linearize(nodes, count, terms)
    for trial in range(start, stop):
        model = models[trial]
        for row in range(8):
            model[row] = last[row] * (trial == 0)
        _refit(nodes, count, tolerances[trial], place.pixels, model, terms, system)
        model[MOVED], model[_SCORE] = _moved(model, system, place.pixels), _inertia(nodes, count, model, place.pixels)


@kernel
def _choose(_start: int, _stop: int, models: Array, last: Array, longest: float, chosen: Array) -> None:
    """Take the model with the best score whose shift is under `longest`, or the `last` one if none has inliers."""
    best, highest = -1, 0.0
    for trial in range(len(models)):
        if models[trial, _SCORE] > highest and models[trial, 0] ** 2 + models[trial, 3] ** 2 < longest**2:
            best, highest = trial, models[trial, _SCORE]
    for entry in range(_ENTRIES):
        chosen[entry] = last[entry] if best < 0 else models[best, entry]


@kernel
def _draw_rows(start: int, stop: int, model: Array, place: Placement, always: bool, flow: Array) -> None:
    fixed, gain = _as_tuple(model), place.pixels * (always or model[MOVED] > 0)
    for i in range(start, stop):
        for j in range(flow.shape[2]):
            u, v = _flow_at(fixed, place.left + j * place.step, place.top + i * place.step)
            flow[U, i, j], flow[V, i, j] = u * gain, v * gain


@kernel
def _as_model(_start: int, _stop: int, shift: Array, side: int, model: Array) -> None:
    for entry in range(_ENTRIES):
        model[entry] = 0
    model[0], model[3], model[MOVED] = shift[0] / side, shift[1] / side, shift[0] != 0 or shift[1] != 0


def shifted(shift: Array, size: tuple[int, ...]) -> Array:
    """Return the model of a float32 (dx, dy) shift of working pictures of that `size`."""
    model = empty(shift, (_ENTRIES,), np.float64)
    once(_as_model, shift, max(size), model)
    return model


def flow_of(model: Array, place: Placement, nodes: tuple[int, ...], *, always: bool = False) -> Array:
    """Return a model's (2, rows, columns) flow. Unless `always`, it is zero if the camera moved too little to tell."""
    flow = empty(model, (2, *nodes))
    split(_draw_rows, nodes[0], model, place, always, flow, cost=nodes[1])
    return flow


def fit_camera(
    flow: Array, evidence: Evidence, place: Placement, last: Array, longest: float, *, final: bool
) -> Camera:
    """Fit the camera's motion. The `last` model stands unless one whose shift is under `longest` has inliers."""
    for wanted, tolerances in (_NODES, _TRIALS), ((_FINAL_NODES, _FINAL) if final else (_NODES, _ONCE_MORE)):
        models, chosen = empty(last, (len(tolerances), _ENTRIES), last.dtype), empty(last, dtype=last.dtype)
        split(_fit_trials, len(models), flow, evidence, place, wanted, last, tolerances, models, cost=100 * wanted)
        once(_choose, models, last, longest, chosen)
        last = chosen
    return Camera(last, flow_of(last, place, flow.shape[1:]))
