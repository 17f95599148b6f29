"""Homographies in the paper's normalized coordinates (Eq. 3), which all levels share."""

from __future__ import annotations

import numpy as np

from ..frames import Array

IDENTITY = np.eye(3)


def to_normalized(shape: tuple[int, ...]) -> Array:
    """The matrix from pixel centres to x in [-1, 1] and y in [-h/w, h/w] (Eq. 3)."""
    height, width = shape[:2]
    return np.array([[2, 0, 1 - width], [0, 2, 1 - height], [0, 0, width]]) / width


def in_pixels(homography: Array, shape: tuple[int, ...]) -> Array:
    normalize = to_normalized(shape)
    return np.asarray(np.linalg.solve(normalize, homography @ normalize))


def transform(matrix: Array, points: Array) -> Array:
    x, y = points[..., 0], points[..., 1]
    u, v, w = (row[0] * x + row[1] * y + row[2] for row in matrix)
    return np.stack([u / w, v / w], axis=-1)


def fit(points: Array, targets: Array, weights: Array | None = None) -> Array:
    """The least-squares homography of normalized points (Eq. 3).

    A faint pull towards the identity keeps it defined when the points are few or on one line.
    """
    (x, y), (u, v) = points.T, targets.T
    one, zero = np.ones_like(x), np.zeros_like(x)
    rows = np.hstack([[x, y, one, zero, zero, zero, -u * x, -u * y], [zero, zero, zero, x, y, one, -v * x, -v * y]])
    weighted = rows if weights is None else rows * np.tile(weights, 2)
    # einsum, since a matrix product would leave BLAS threads spinning on our cores.
    normal = np.einsum("in,jn->ij", weighted, rows) + 1e-7 * np.eye(8)
    change = np.linalg.solve(normal, np.einsum("in,n->i", weighted, np.concatenate([u - x, v - y])))
    return np.asarray(IDENTITY + np.append(change, 0).reshape(3, 3))


def is_plausible(homography: Array, shape: tuple[int, ...]) -> bool:
    """Whether a hand could have caused it: no horizon near the frame, no flip, no great zoom."""
    tilt = abs(homography[2, 0]) + abs(homography[2, 1]) * shape[0] / shape[1]
    return bool(tilt < 0.5 and 0.4 < np.linalg.det(homography[:2, :2]) < 2.5)


def fit_robustly(points: Array, targets: Array) -> Array:
    """The homography of least absolute error, by reweighting."""
    matrix = fit(points, targets)
    for _ in range(10):
        matrix = fit(points, targets, 1 / (1e-4 + np.abs(transform(matrix, points) - targets).sum(axis=1)))
    return matrix
