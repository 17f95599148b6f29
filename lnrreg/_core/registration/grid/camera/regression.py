"""These functions fit a camera model to the grid's flow, by iteratively reweighted least squares with a Gaussian prior.

Multiplied out, the model is linear in its coefficients. Each round solves for their change, so the sums can be float32.
`gather` copies the nodes into a table with a column for each, and `measure_misfits` and `refit` then alternate on it. A
node's misfit is its squared distance from the model, along the directions that its match constrains.
"""

from __future__ import annotations

import math

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, f32
from ....runtime.jit import inline
from ....runtime.memory import empty
from ....runtime.simd import load, store, zeros
from ....runtime.thread_block import block_range, block_total, group_range, is_first_in_block, sync_block
from ..level import U, V
from ..weeding.weights import MatchWeights, squared_residual
from .model import HOMOGRAPHY, POWERS, Placement

RUN = 16  # One vector holds this many nodes.
# These are the table's rows: the flow in the model's lengths (two rows), the position, the tensor's shape, the camera
# weight, the misfit in squared pixels, the robust weight, and the weighted terms of the coefficient at hand (two rows).
# Then come each coefficient's terms for u and for v, and last the residuals.
_FLOW, X, Y, _XX, _XY, WEIGHT, MISFIT, _ROBUST, _WEIGHTED, _TERMS = 0, 2, 3, 4, 5, 6, 7, 8, 9, 11
# The prior's precision for rotation, zoom and tilt is at most that of `_PRIOR` nodes. It is less at levels whose longer
# side has more than `_PRIOR_PIXELS` pixels, since their matches are more exact.
_PRIOR, _PRIOR_PIXELS = 0.1, 60
# The prior weakens if the inliers' deviation is under this many pixels, so that exact matches get no bias.
_MISFIT_SCALE = 0.1
_SHIFT_PRIOR, _BEND_PRIOR = 0.01, 0.3  # The shift and the polynomial have these shares of the prior's precision.


@inline
def run_of(nodes: Array, row: int, k: int) -> Real:
    """Return `RUN` values of one row of the table, from column `k` on."""
    return load(nodes, row * nodes.shape[1] + k, RUN)


@inline
def _put(nodes: Array, row: int, k: int, values: Real) -> None:
    """Store `RUN` values in one row of the table, from column `k` on."""
    store(nodes, row * nodes.shape[1] + k, values)


def table_for(flow: Array, wanted: int, trials: int, size: int) -> tuple[Array, int]:
    """Return room for each trial's table of about `wanted` evenly spread nodes, and the step between those nodes."""
    rows, columns = flow.shape[1:]
    step = 1 + int(math.sqrt(rows * columns / wanted))
    room = math.ceil(math.ceil(rows / step) * math.ceil(columns / step) / RUN) * RUN
    return empty(flow, (trials, _TERMS + 2 * size + 2, room)), step


@inline
def gather(flow: Array, weights: MatchWeights, place: Placement, step: int, size: int, nodes: Array) -> None:
    """Fill a table with every `step`-th node, for a model of `size` coefficients. Spare places get no weight."""
    (rows, columns), scale, values = flow.shape[1:], f32(1 / place.pixels), nodes.reshape(-1)
    for entry in block_range(values.size):
        values[entry] = 0
    sync_block()
    for number in range((rows + step - 1) // step):
        i, left, first = number * step, number % step, number * ((columns + step - 1) // step)
        for index in block_range((columns - left + step - 1) // step):
            j, at = np.uintp(left + index * step), np.uintp(first + index)
            nodes[X, at], nodes[Y, at] = place.left + j * place.step, place.top + i * place.step
            nodes[_FLOW + U, at], nodes[_FLOW + V, at] = scale * flow[U, i, j], scale * flow[V, i, j]
            nodes[_XX, at], nodes[_XY, at] = weights.shape_xx[i, j], weights.shape_xy[i, j]
            nodes[WEIGHT, at] = weights.camera_weight[i, j]
    sync_block()
    for k in group_range(nodes.shape[1], RUN):
        x, y = run_of(nodes, X, k), run_of(nodes, Y, k)
        affine, powers = (zeros(RUN) + f32(1), x, y), (x * x, y * y, x * x * x, x * x * y, x * y * y, y * y * y)
        for axis in range(2):
            landing = f32(0) - run_of(nodes, X + axis, k) - run_of(nodes, _FLOW + axis, k)
            for index in range(3):
                _put(nodes, _TERMS + 2 * (3 * axis + index) + axis, k, affine[index])
            for index in range(2):
                _put(nodes, _TERMS + 2 * (6 + index) + axis, k, affine[1 + index] * landing)
            for index in range(POWERS if size > HOMOGRAPHY else 0):
                _put(nodes, _TERMS + 2 * (HOMOGRAPHY + POWERS * axis + index) + axis, k, powers[index])


@inline
def measure_misfits(nodes: Array, model: Array, size: int, pixels: float) -> None:
    """Fill the table's rows of residuals and of misfits, for the first `size` coefficients of `model`."""
    last = _TERMS + 2 * size
    for k in group_range(nodes.shape[1], RUN):
        u, v = run_of(nodes, _FLOW + U, k), run_of(nodes, _FLOW + V, k)
        for row in range(_TERMS, last, 2):
            coefficient = f32(model[(row - _TERMS) // 2])
            u, v = u - coefficient * run_of(nodes, row + U, k), v - coefficient * run_of(nodes, row + V, k)
        _put(nodes, last + U, k, u)
        _put(nodes, last + V, k, v)
        _put(nodes, MISFIT, k, squared_residual(run_of(nodes, _XX, k), run_of(nodes, _XY, k), u, v) * f32(pixels**2))


@inline
def _reweigh(nodes: Array, tolerance: float) -> float:
    """Store the nodes' robust weights, and return the inliers' mean misfit.

    The weights are Cauchy's for a positive `tolerance`, and those of least absolute deviations for a negative one.
    """
    squares = inliers = zeros(RUN)
    for k in group_range(nodes.shape[1], RUN):
        misfit = run_of(nodes, MISFIT, k) * f32(1 / tolerance**2)
        weight = run_of(nodes, WEIGHT, k) / (f32(1) + (misfit if tolerance > 0 else math.sqrt(misfit)))
        _put(nodes, _ROBUST, k, weight)
        weight /= f32(1) + misfit
        squares, inliers = squares + weight * run_of(nodes, MISFIT, k), inliers + weight
    return float(block_total(squares) / (block_total(inliers) + 1e-9))


@inline
def _sum_equations(nodes: Array, size: int, system: Array) -> None:
    """Store the normal matrix in `system`, and in the column after it the right side, from the residuals."""
    for row in range(size):
        for k in group_range(nodes.shape[1], RUN):
            u, v = run_of(nodes, _TERMS + 2 * row + U, k), run_of(nodes, _TERMS + 2 * row + V, k)
            weight, xx, xy = run_of(nodes, _ROBUST, k), run_of(nodes, _XX, k), run_of(nodes, _XY, k)
            _put(nodes, _WEIGHTED + U, k, weight * (xx * u + xy * v))
            _put(nodes, _WEIGHTED + V, k, weight * (xy * u + (f32(1) - xx) * v))
        for column in range(row, size + 1):
            across = down = zeros(RUN)
            for k in group_range(nodes.shape[1], RUN):
                across += run_of(nodes, _WEIGHTED + U, k) * run_of(nodes, _TERMS + 2 * column + U, k)
                down += run_of(nodes, _WEIGHTED + V, k) * run_of(nodes, _TERMS + 2 * column + V, k)
            entry = block_total(across + down)
            if is_first_in_block():
                system[row, column] = system[column, row] = entry
    sync_block()


@inline
def _invert(size: int, system: Array) -> None:
    """Replace the matrix with its inverse, and the column after it with the solution, by Gauss-Jordan elimination.

    The matrix is positive definite, so it needs no pivoting.
    """
    for pivot in range(size):
        own = system[pivot]
        sync_block()
        if is_first_in_block():
            scale, own[pivot] = 1 / own[pivot], 1
            for column in range(size + 1):
                own[column] *= scale
        sync_block()
        for row in block_range(size):
            if row != pivot:
                other, factor = system[row], system[row, pivot]
                other[pivot] = 0
                for column in range(size + 1):
                    other[column] -= factor * own[column]
    sync_block()


@inline
def refit(nodes: Array, tolerance: float, pixels: float, model: Array, size: int, system: Array) -> None:
    """Update `model` by one round from the measured misfits, and leave the inverse normal matrix in `system`.

    A node counts half at `tolerance` pixels. If that is negative, the round is one of least absolute deviations.
    `system` is square, with at least one row more than the model's `size`.
    """
    prior = min(_reweigh(nodes, tolerance) / _MISFIT_SCALE**2 + 0.01, 1.0) / (
        1 / _PRIOR + (pixels / _PRIOR_PIXELS) ** 2
    )
    _sum_equations(nodes, size, system)
    for row in block_range(size):
        precision = prior * (_SHIFT_PRIOR if row == 0 or row == 3 else 1 if row < HOMOGRAPHY else _BEND_PRIOR)
        # Float32 sums could make a nearly singular matrix indefinite, so each step is damped a little.
        system[row, row] = system[row, row] * (1 + 1e-5) + precision
        system[row, size] -= precision * model[row]
    _invert(size, system)
    for row in block_range(size):
        model[row] += system[row, size]
    sync_block()
