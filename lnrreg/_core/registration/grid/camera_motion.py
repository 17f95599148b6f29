"""The camera's own motion: a first guess from thumbnails, and an affine fit to a level's matches.

In: (3, h, w) working pictures; a (2, rows, columns) flow and its `Evidence`. Out: a shift; a `Camera`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import f32
from ...imaging.pyramid import reduce
from ...runtime.jit import inline, kernel
from .match import U, V
from .weed import Evidence, squared_residual

_REACH = 0.22  # of the longer side
_THUMBNAIL_SIDE = 64
_FIT_NODES, _FIT_ROUNDS = 800, 5
_STILL = 0.06  # pixels of the level
_TOLERANCE = 0.1  # pixels off the fit at which a node counts half
_CHANCE = 0.5
_MEAN_EFFECT = np.array([1, 0.25, 0.25] * 2)  # of each coefficient, over the frame
_ISOTROPY = 0.01
_RIGID = 0.3  # the share of the nodes' weight that the fit keeps in a wholly rigid scene


class Camera(NamedTuple):
    flow: Array  # (2, rows, columns)
    rigidity: float  # from 0 to 1: how much of the scene it explains
    still: bool  # it moved too little to tell, so `flow` is zero


@kernel
def _correlate(reference: Array, source: Array, scores: Array) -> None:
    """The cosine between two (2, H, W) gradient fields where they overlap, for every shift."""
    height, width = reference.shape[1:]
    reach_y, reach_x = scores.shape[0] // 2, scores.shape[1] // 2
    for dy in range(-reach_y, reach_y + 1):
        for dx in range(-reach_x, reach_x + 1):
            product = power_a = power_b = f32(1e-6)
            for y in range(max(0, -dy), min(height, height - dy)):
                for axis in range(2):
                    first, second = reference[axis, y][max(0, -dx) :], source[axis, y + dy][max(0, dx) :]
                    for x in range(width - abs(dx)):
                        product += first[x] * second[x]
                        power_a += first[x] * first[x]
                        power_b += second[x] * second[x]
            overlap = (height - abs(dy)) * (width - abs(dx)) / (height * width)
            scores[dy + reach_y, dx + reach_x] = product * math.sqrt(overlap / (power_a * power_b))


def _directions(plane: Array) -> Array:
    """Gradients, the strong ones capped: no single edge decides, and exposure hardly matters."""
    slopes = np.array(np.gradient(plane))
    strength = np.hypot(*slopes)
    return slopes / (strength + strength.mean() + f32(1e-6))


def first_guess(reference: Array, source: Array) -> tuple[int, int]:
    """The (dx, dy) that best overlays two working pictures."""
    first, second, scale = reference[1:2], source[1:2], 1
    while max(first.shape) > _THUMBNAIL_SIDE and min(first.shape[1:]) > 16:
        first, second, scale = reduce(first), reduce(second), 2 * scale
    reach_y, reach_x = (min(round(_REACH * max(first.shape)), side // 3, 16) for side in first.shape[1:])
    scores = np.empty((2 * reach_y + 1, 2 * reach_x + 1), np.float32)
    _correlate(_directions(first[0]), _directions(second[0]), scores)
    y, x = divmod(int(scores.argmax()), scores.shape[1])
    # A repeating pattern fits at many shifts; among equals, none is the likeliest.
    if scores[y, x] <= max(1.05 * scores[reach_y, reach_x], 0.1):
        return 0, 0
    return (x - reach_x) * scale, (y - reach_y) * scale


@inline
def _affine_sums(flow: Array, evidence: Evidence, model: Array, tolerance: float, sums: Array) -> None:
    """The (6, 7) normal equations of an affine fit on a thinned grid, reweighted about `model`."""
    rows, columns = flow.shape[1:]
    step = 1 + int(math.sqrt(rows * columns / _FIT_NODES))
    for i in range(0, rows, step):
        for j in range(0, columns, step):
            terms = 1.0, j / columns - 0.5, i / rows - 0.5
            u, v, xx, xy = flow[U, i, j], flow[V, i, j], evidence.shape_xx[i, j], evidence.shape_xy[i, j]
            du = model[0] + model[1] * terms[1] + model[2] * terms[2] - u
            dv = model[3] + model[4] * terms[1] + model[5] * terms[2] - v
            weight = evidence.confidence[i, j] / (1 + math.sqrt(squared_residual(xx, xy, f32(du), f32(dv))) / tolerance)
            wxx, wxy, wyy = weight * (xx + _ISOTROPY), weight * xy, weight * (1 - xx + _ISOTROPY)
            for row in range(3):
                for column in range(3):
                    product = terms[row] * terms[column]
                    sums[row, column] += wxx * product
                    sums[row, 3 + column] += wxy * product
                    sums[3 + row, column] += wxy * product
                    sums[3 + row, 3 + column] += wyy * product
                sums[row, 6] += (wxx * u + wxy * v) * terms[row]
                sums[3 + row, 6] += (wxy * u + wyy * v) * terms[row]


@inline
def _eliminate(system: Array) -> None:
    """Gauss-Jordan elimination in place. The system is positive definite, so it needs no pivoting."""
    for pivot in range(len(system)):
        scale = 1 / system[pivot, pivot]
        for column in range(system.shape[1]):
            system[pivot, column] *= scale
        for row in range(len(system)):
            factor = system[row, pivot] if row != pivot else 0.0
            for column in range(system.shape[1]):
                system[row, column] -= factor * system[pivot, column]


@kernel
def _fit(flow: Array, evidence: Evidence, model: Array, system: Array) -> float:
    """Reweighted least squares; returns the share of the weight that the last round keeps.

    `system` is (6, 13) scratch, and ends with the inverse of the normal matrix in its last six columns.
    """
    first = last = 0.0
    for count in range(_FIT_ROUNDS):
        for row in range(6):
            for column in range(13):
                system[row, column] = 1e-3 * (column == row) + (column == 7 + row)
        _affine_sums(flow, evidence, model, _TOLERANCE if count else np.inf, system)
        last = system[0, 0] + system[3, 3]
        first = first if count else last
        _eliminate(system)
        for row in range(6):
            model[row] = system[row, 6]
    return last / first


def fit_affine(flow: Array, evidence: Evidence) -> Camera:
    """The affine motion that most confident nodes follow."""
    model, system = np.zeros(6), np.empty((6, 13))
    rigidity = min(1.0, (_fit(flow, evidence, model, system) / _RIGID) ** 2)
    # The fewer the confident nodes, the further from zero noise alone takes the fit.
    chance = _CHANCE * np.sqrt(np.diag(system, 7))
    if np.maximum(np.abs(model) - np.minimum(chance, 1), 0) @ _MEAN_EFFECT < 2 * _STILL:
        return Camera(np.zeros_like(flow), rigidity, still=True)
    offset, across, down = model.astype(np.float32).reshape(2, 3).T[..., None, None]
    rows, columns = (np.arange(count, dtype=np.float32) / count - 0.5 for count in flow.shape[1:])
    return Camera((offset + down * rows[:, None]) + across * columns, rigidity, still=False)
