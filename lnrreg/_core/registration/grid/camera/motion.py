"""`fit_camera` finds the camera's own motion, which is the model that the background's flow follows.

A subject may have more texture, but it is compact, and the background surrounds it. So several homographies are fitted
robustly, and the one whose inliers have the greatest moment of inertia wins. The final fit may add the model's cubic
polynomial, called the bend, if the whole frame supports it.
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
from ....runtime.thread_block import (
    block_kernel,
    block_range,
    block_total,
    group_range,
    is_first_in_block,
    serial_kernel,
)
from ....runtime.threads import once, split
from ..weeding.weights import MatchWeights
from .model import COEFFICIENTS, ENTRIES, HOMOGRAPHY, MOVED, SCORE, SUPPORT, Placement, flow_of
from .regression import MISFIT, RUN, WEIGHT, X, Y, gather, measure_misfits, refit, run_of, table_for

_NODES, _FINAL_NODES = 300, 2500  # A fit uses up to about the first number of nodes, and the final fit the second.
_FOLLOWS = f32(1)  # A node within this many pixels of the fit is an inlier, which allows for some parallax.
_CLOSE = f32(0.2)  # A node within this many pixels of the fit is as exact as matching can be.
# A hand zooms, shears and tilts the picture by up to about `_LIKELY_TWIST`, and a fit that distorts it further follows
# noise. It may roll by more: `_LIKELY_ROLL` radians.
_LIKELY_TWIST, _LIKELY_ROLL = 0.04, 0.1
_STILL = 0.12  # A camera counts as still if its mean motion is under this many pixels of the level.
_MATCH_ERROR = 0.5  # The flow of a node of weight 1 has this deviation, in pixels of the level.
# A unit of each of the homography's coefficients moves the frame by this many longer sides on average.
_MEAN_EFFECT = np.array([1, 0.25, 0.25, 1, 0.25, 0.25, 0.08, 0.08])
# A bend is the camera's if `_LEAST_SUPPORT` of the matches' weight follows it closely, which that of a deep scene does
# not, and if it leaves at most `_MOST_LEFT` of the misfit that the homography does. Noise and glare gain far less.
_LEAST_SUPPORT, _MOST_LEFT = 2 / 3, 0.7
# A fit needs this support where the shift is bounded. The background is then known to be nearly still, and a few stray
# matches must not move it.
_SOME_SUPPORT = 1 / 3


class Camera(NamedTuple):
    """The camera's motion is given both as a model and as a flow at a level's nodes."""

    model: Array
    flow: Array  # The (2, rows, columns) flow is zero unless the model's `MOVED` entry is set.


class _Trials(NamedTuple):
    """Each entry of these arrays describes one of several fits that do not depend on each other."""

    sizes: Array  # A fit may change this many coefficients.
    continues: Array  # A fit starts from the last model if this is set, and otherwise from no motion.
    tolerances: Array  # Each round of `refit` has one of these tolerances, in pixels. A zero ends the fit.


# The first list tightens the tolerance around a starting model. The second begins with plain least squares and least
# absolute deviations, which need no start.
_FROM_A_START, _FROM_NOTHING = [1.5, 0.7, 0.35, 0.2, 0, 0, 0], [1e9, -0.1, -0.1, -0.1, -0.1, 0.2, 0.2]
# The search fits three homographies: from the last model, from no motion, and by least absolute deviations.
_SEARCH = _Trials(np.full(3, HOMOGRAPHY), np.arange(3) == 0, np.array([_FROM_A_START, _FROM_A_START, _FROM_NOTHING]))
# The winner then gets one more round.
_ONCE_MORE = _Trials(np.array([HOMOGRAPHY]), np.ones(1, bool), np.array([[0.2]]))
# In the final fit it gets three rounds instead, both without the bend and with it.
_FINAL = _Trials(np.array([HOMOGRAPHY, COEFFICIENTS]), np.ones(2, bool), np.array([[0.2, 0.2, 0.2], [1, 0.4, 0.2]]))


@inline
def _score(nodes: Array, model: Array) -> None:
    """Store the model's `SUPPORT` and its `SCORE`, which is lowered if a hand would not move so."""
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
    if is_first_in_block():
        model[SCORE], model[SUPPORT] = inertia / (1 + unlikely), support


@inline
def _moved(model: Array, inverse: Array, pixels: float) -> bool:
    """Return whether the homography moves the frame by more than noise explains, given the `inverse` normal matrix."""
    effect = 0.0
    for row in range(HOMOGRAPHY):
        # The fewer the reliable nodes, the further from zero noise alone takes the fit.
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
    """Fit and score one of the `models` for each trial, on every `step`-th node.

    `scratch` holds a table of nodes and a system of normal equations for each trial.
    """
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
        if is_first_in_block():
            model[MOVED] = _moved(model, system, place.pixels)


@serial_kernel
def _choose(_start: int, _stop: int, models: Array, sizes: Array, last: Array, longest: float, chosen: Array) -> None:
    """Store in `chosen` the homography of the highest score whose shift is under `longest` longer sides.

    A bent model replaces it if that has enough more support. If no homography qualifies, the `last` model is kept.
    """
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
    """Return the camera's motion, fitted to a (2, rows, columns) `flow` with the nodes' camera weights.

    The `last` model is kept unless one whose shift is under `longest` longer sides has inliers. The `final` fit uses
    more nodes, and may `bend` the homography.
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
