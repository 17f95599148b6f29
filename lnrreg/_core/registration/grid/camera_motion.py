"""The camera's own motion: a first guess from thumbnails, and a homography fitted to a level's matches.

In: (3, h, w) working pictures; a (2, rows, columns) flow and its `Evidence`. Out: a shift; a `Camera`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import Real, f32
from ...imaging.pyramid import reduce
from ...runtime.jit import inline, kernel, portable
from ...runtime.threads import split
from .match import U, V
from .weed import Evidence, squared_residual

_REACH = 0.22  # of the longer side
_THUMBNAIL_SIDE = 64
_NODES, _FINAL_NODES = 300, 2500  # that a fit uses
_ROUNDS, _CONVEX_ROUNDS = 7, 5  # of reweighting; the last ones leave outliers out altogether
_STILL = 0.06  # pixels of the level
_TOLERANCE = 0.1  # pixels off the fit at which a node counts half
_CHANCE = 0.5
_MEAN_EFFECT = np.array([1, 0.25, 0.25, 1, 0.25, 0.25, 0.08, 0.08])  # of each coefficient, over the frame
_ISOTROPY = 0.01
_STEEPEST = 0.5  # no hand tilts further between two frames


class Camera(NamedTuple):
    flow: Array  # (2, rows, columns)
    still: bool  # it moved too little to tell, so `flow` is zero


@kernel
def _correlate(start: int, stop: int, reference: Array, source: Array, scores: Array) -> None:
    """The cosine between two (2, H, W) gradient fields where they overlap, for every shift."""
    height, width = reference.shape[1:]
    reach_y, reach_x = scores.shape[0] // 2, scores.shape[1] // 2
    for dy in range(start - reach_y, stop - reach_y):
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


def _directions(planes: Array) -> Array:
    """(n, 2, h, w) gradients, the strong ones capped: no single edge decides, and exposure hardly matters."""
    slopes = np.zeros((len(planes), 2, *planes.shape[1:]), f32)
    slopes[:, 0, 1:-1], slopes[:, 1, :, 1:-1] = planes[:, 2:] - planes[:, :-2], planes[..., 2:] - planes[..., :-2]
    strength = np.sqrt(slopes[:, :1] ** 2 + slopes[:, 1:] ** 2)
    return slopes / (strength + strength.mean(axis=(2, 3), keepdims=True) + f32(1e-6))


def first_guess(reference: Array, source: Array) -> tuple[int, int]:
    """The (dx, dy) that best overlays two working pictures."""
    first, second, scale = reference[1:2], source[1:2], 1
    while max(first.shape) > _THUMBNAIL_SIDE and min(first.shape[1:]) > 16:
        first, second, scale = reduce(first), reduce(second), 2 * scale
    reach_y, reach_x = (min(round(_REACH * max(first.shape)), side // 3, 16) for side in first.shape[1:])
    scores = np.empty((2 * reach_y + 1, 2 * reach_x + 1), np.float32)
    split(_correlate, len(scores), *_directions(np.concatenate([first, second])), scores, cost=first.size)
    y, x = divmod(int(scores.argmax()), scores.shape[1])
    # A repeating pattern fits at many shifts; among equals, none is the likeliest.
    if scores[y, x] <= max(1.05 * scores[reach_y, reach_x], 0.1):
        return 0, 0
    return (x - reach_x) * scale, (y - reach_y) * scale


@inline
def _add_node(u: f32, v: f32, x: float, y: float, xx: f32, xy: f32, weight: float, terms: Array, sums: Array) -> None:
    """u = a + b x + c y - (g x + h y) (x + u), and v likewise: a homography, less the identity, is linear so.

    Lengths are in sides of the frame, from its centre.
    """
    across, down = terms[0], terms[1]
    across[0] = down[3] = 1.0
    across[1] = down[4] = x
    across[2] = down[5] = y
    across[6], across[7], across[8] = -x * (x + u), -y * (x + u), u
    down[6], down[7], down[8] = -x * (y + v), -y * (y + v), v
    wxx, wxy, wyy = weight * (xx + _ISOTROPY), weight * xy, weight * (1 - xx + _ISOTROPY)
    for row in range(8):
        first, second = wxx * across[row] + wxy * down[row], wxy * across[row] + wyy * down[row]
        for column in range(row, 9):
            sums[row, column] += first * across[column] + second * down[column]


@portable
def _flow_at(model: Array, x: Real, y: Real) -> tuple[Real, Real]:
    tilt = model[6] * x + model[7] * y
    u, v = model[0] + model[1] * x + model[2] * y - x * tilt, model[3] + model[4] * x + model[5] * y - y * tilt
    return u / (1 + tilt), v / (1 + tilt)


@inline
def _homography_sums(
    flow: Array, evidence: Evidence, model: Array, options: tuple[int, ...], terms: Array, sums: Array
) -> None:
    """The upper half of the (8, 9) normal equations on a thinned grid, reweighted about `model`."""
    (rows, columns), (stride, step, count) = flow.shape[1:], options
    side = max(rows, columns)
    pixels = side * stride
    for i in range(0, rows, step):
        for j in range(i // step % step, columns, step):
            x, y = (j - columns / 2) / side, (i - rows / 2) / side
            (u, v), xx, xy = _flow_at(model, x, y), evidence.shape_xx[i, j], evidence.shape_xy[i, j]
            residual = squared_residual(xx, xy, f32(u * pixels - flow[U, i, j]), f32(v * pixels - flow[V, i, j]))
            misfit = math.sqrt(residual) / _TOLERANCE if count < _CONVEX_ROUNDS else residual / (2 * _TOLERANCE) ** 2
            weight = evidence.confidence[i, j] / (1 + misfit * (count > 0))
            _add_node(flow[U, i, j] / pixels, flow[V, i, j] / pixels, x, y, xx, xy, weight, terms, sums)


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
def _fit(flow: Array, evidence: Evidence, stride: int, step: int, model: Array, terms: Array, system: Array) -> None:
    """Reweighted least squares. `system` is (8, 17), and ends with the inverse normal matrix in its last eight."""
    for count in range(_ROUNDS):
        for row in range(8):
            for column in range(17):
                system[row, column] = (1e-3 if row < 6 else 1e-2) * (column == row) + (column == 9 + row)
        _homography_sums(flow, evidence, model, (stride, step, count), terms, system)
        for row in range(8):
            for column in range(row):
                system[row, column] = system[column, row]
        _eliminate(system)
        for row in range(8):
            model[row] = system[row, 8]


@kernel
def _draw(model: Array, system: Array, stride: int, flow: Array) -> bool:
    """Fill in the model's flow, or zeros if it is too steep or too slight. Returns whether it is too slight."""
    (rows, columns), effect = flow.shape[1:], 0.0
    side = max(rows, columns)
    for row in range(8):
        # The fewer the confident nodes, the further from zero noise alone takes the fit.
        chance = min(_CHANCE * math.sqrt(abs(system[row, 9 + row])), 1.0)
        effect += _MEAN_EFFECT[row] * max(abs(model[row]) * side * stride - chance, 0.0)
    usable = effect >= 2 * _STILL and abs(model[6]) + abs(model[7]) < _STEEPEST
    for i in range(rows):
        for j in range(columns):
            u, v = _flow_at(model, (j - columns / 2) / side, (i - rows / 2) / side) if usable else (0.0, 0.0)
            flow[U, i, j], flow[V, i, j] = u * side * stride, v * side * stride
    return effect < 2 * _STILL


def fit_camera(flow: Array, evidence: Evidence, stride: int, *, final: bool) -> Camera:
    """The homography that most confident nodes follow."""
    model, system, result = np.zeros(8), np.empty((8, 17)), np.empty_like(flow)
    step = 1 + int(math.sqrt(flow[U].size / (_FINAL_NODES if final else _NODES)))
    _fit(flow, evidence, stride, step, model, np.zeros((2, 9)), system)
    return Camera(result, still=_draw(model, system, stride, result))
