"""The camera's own motion: the model that the background follows.

A subject may have more texture, but it is compact, and the background surrounds it. So of several homographies the one
wins whose inliers have the greatest moment of inertia. The last fit may bend it, if the whole frame bears that out.

In: a (2, rows, columns) flow and its `MatchWeights`. Out: a `Camera`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import f32
from ....runtime.jit import inline
from ....runtime.memory import empty
from ....runtime.simd import zeros
from ....runtime.thread_block import block_kernel, block_range, block_total, group_range, leads_block, serial_kernel
from ....runtime.threads import once, split
from ..weed import MatchWeights
from .model import COEFFICIENTS, ENTRIES, HOMOGRAPHY, MOVED, SCORE, SUPPORT, Placement, flow_of
from .regression import MISFIT, RUN, WEIGHT, X, Y, gather, measure_misfits, refit, run_of, table_for

_NODES, _FINAL_NODES = 300, 2500  # that a fit uses
_FOLLOWS = f32(1)  # pixels off the fit within which a node is an inlier, for all its parallax
_CLOSE = f32(0.2)  # and within which it is as exact as matching can be
# A hand zooms, shears and tilts the picture by up to about the first. A fit that bends it further chases noise. It may
# roll by more, in radians.
_LIKELY_TWIST, _LIKELY_ROLL = 0.04, 0.1
_STILL = 0.12  # the mean motion under which a camera counts as still, in pixels of the level
_MATCH_ERROR = 0.5  # the deviation of a node of weight 1, in pixels of the level
_MEAN_EFFECT = np.array([1, 0.25, 0.25, 1, 0.25, 0.25, 0.08, 0.08])  # of each coefficient, over the frame
# A bend is the camera's if most matches follow it closely, which those of a deep scene do not, and if it leaves at most
# this share of the misfit that the homography does. Noise and glare gain far less.
_LEAST_SUPPORT, _MOST_LEFT = 2 / 3, 0.7
# Where the shift is bounded, the background is known to be nearly still, and a few stray matches must not move it.
_SOME_SUPPORT = 1 / 3


class Camera(NamedTuple):
    model: Array
    flow: Array  # (2, rows, columns); zero unless it `MOVED`


class _Trials(NamedTuple):
    """Fits that do not depend on each other."""

    sizes: Array  # the coefficients that each may change
    continues: Array  # whether it starts from the last model, or from no motion
    tolerances: Array  # of each round of `refit`; zero for no more rounds


# From the last model, from no motion, and by least absolute deviations, which need no start.
_FROM_A_START, _FROM_NOTHING = [1.5, 0.7, 0.35, 0.2, 0, 0, 0], [1e9, -0.1, -0.1, -0.1, -0.1, 0.2, 0.2]
_SEARCH = _Trials(np.full(3, HOMOGRAPHY), np.arange(3) == 0, np.array([_FROM_A_START, _FROM_A_START, _FROM_NOTHING]))
_ONCE_MORE = _Trials(np.array([HOMOGRAPHY]), np.ones(1, bool), np.array([[0.2]]))
_FINAL = _Trials(np.array([HOMOGRAPHY, COEFFICIENTS]), np.ones(2, bool), np.array([[0.2, 0.2, 0.2], [1, 0.4, 0.2]]))


@inline
def _score(nodes: Array, model: Array) -> None:
    """Store the model's support, and its inliers' moment of inertia, made smaller if a hand would not move so."""
    weights = close = inliers = across = down = squares = zeros(RUN)
    for k in group_range(nodes.shape[1], RUN):
        weight, misfit, x, y = (
            run_of(nodes, WEIGHT, k),
            run_of(nodes, MISFIT, k),
            run_of(nodes, X, k),
            run_of(nodes, Y, k),
        )
        weights, close = weights + weight, close + weight / (f32(1) + misfit * (f32(1) / (_CLOSE * _CLOSE)))
        misfit *= f32(1) / (_FOLLOWS * _FOLLOWS)
        share = weight / (f32(1) + misfit * misfit)
        inliers, across, down = inliers + share, across + share * x, down + share * y
        squares += share * (x * x + y * y)
    inertia = block_total(squares) - (block_total(across) ** 2 + block_total(down) ** 2) / (block_total(inliers) + 1e-9)
    zoom, shear, roll = model[1] ** 2 + model[5] ** 2, (model[2] + model[4]) ** 2 / 2, (model[4] - model[2]) / 2
    unlikely = (zoom + shear + model[6] ** 2 + model[7] ** 2) / _LIKELY_TWIST**2 + (roll / _LIKELY_ROLL) ** 2
    support = block_total(close) / (block_total(weights) + 1e-9)
    if leads_block():
        model[SCORE], model[SUPPORT] = inertia / (1 + unlikely), support


@inline
def _moved(model: Array, inverse: Array, pixels: float) -> bool:
    effect = 0.0
    for row in range(HOMOGRAPHY):
        # The fewer the confident nodes, the further from zero noise alone takes the fit.
        chance = min(_MATCH_ERROR * math.sqrt(abs(inverse[row, row])), 1.0)
        effect += _MEAN_EFFECT[row] * max(abs(model[row]) * pixels - chance, 0.0)
    return effect >= _STILL


@block_kernel
def _fit_trials(
    start: int,
    stop: int,
    flow: Array,
    weights: MatchWeights,
    place: Placement,
    step: int,
    last: Array,
    trials: _Trials,
    scratch: tuple[Array, Array],
    models: Array,
) -> None:
    for trial in range(start, stop):
        size, model, tolerances = trials.sizes[trial], models[trial], trials.tolerances[trial]
        nodes, system = scratch[0][trial], scratch[1][trial]
        for row in block_range(COEFFICIENTS):
            model[row] = last[row] * (trials.continues[trial] and row < size)
        gather(flow, weights, place, step, size, nodes)
        for number in range(len(tolerances) + 1):
            measure_misfits(nodes, model, size, place.pixels)
            if number == len(tolerances) or tolerances[number] == 0:
                break
            refit(nodes, tolerances[number], place.pixels, model, size, system)
        _score(nodes, model)
        if leads_block():
            model[MOVED] = _moved(model, system, place.pixels)


@serial_kernel
def _choose(_start: int, _stop: int, models: Array, sizes: Array, last: Array, longest: float, chosen: Array) -> None:
    """Take the best homography whose shift is under `longest`, or the `last` one if none has inliers; or its bend."""
    best, highest, moved = -1, 0.0, last[MOVED]
    for trial in range(len(models)):
        model = models[trial]
        if sizes[trial] == HOMOGRAPHY:
            allowed = longest == np.inf or (
                model[0] ** 2 + model[3] ** 2 < longest**2 and model[SUPPORT] > _SOME_SUPPORT
            )
            if allowed and model[SCORE] > highest:
                best, highest, moved = trial, model[SCORE], model[MOVED]
        elif best >= 0 and model[SUPPORT] > max(_LEAST_SUPPORT, 1 - _MOST_LEFT * (1 - models[best, SUPPORT])):
            best = trial
    for entry in range(ENTRIES):
        chosen[entry] = last[entry] if best < 0 else models[best, entry]
    chosen[MOVED] = moved


def fit_camera(
    flow: Array, weights: MatchWeights, place: Placement, last: Array, longest: float, *, final: bool, bend: bool = True
) -> Camera:
    """Fit the camera's motion. The `last` model stands unless one whose shift is under `longest` has inliers.

    The `final` fit uses more nodes, and may `bend` the homography.
    """
    closing = _Trials(*(part[: 1 + bend] for part in _FINAL)) if final else _ONCE_MORE
    for wanted, trials in (_NODES, _SEARCH), (_FINAL_NODES if final else _NODES, closing):
        models, chosen = empty(last, (len(trials.sizes), ENTRIES), last.dtype), empty(last, dtype=last.dtype)
        size = int(trials.sizes.max())
        tables, step = table_for(flow, wanted, len(models), size)
        scratch = tables, empty(last, (len(models), size + 1, size + 1), last.dtype)
        split(_fit_trials, len(models), flow, weights, place, step, last, trials, scratch, models, cost=30 * wanted)
        once(_choose, models, trials.sizes, last, longest, chosen)
        last = chosen
    return Camera(last, flow_of(last, place, flow.shape[1:]))
