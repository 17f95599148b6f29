"""These functions fit and apply homographies, which are 3 x 3 matrices.

They are fitted in the normalised coordinates of Gallo et al. (2015), Eq. 3. Those have their origin at the centre of
the frame and do not depend on its resolution, so all levels of a pyramid share one homography.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array

IDENTITY = np.eye(3)


def to_normalized(shape: tuple[int, ...]) -> Array:
    """Return the matrix that maps pixel coordinates to x in [-1, 1] and y in [-h/w, h/w] (Eq. 3)."""
    height, width = shape[:2]
    return np.array([[2, 0, 1 - width], [0, 2, 1 - height], [0, 0, width]]) / width


def in_pixels(homography: Array, shape: tuple[int, ...]) -> Array:
    """Return a `homography` of normalised coordinates as one of the pixels of a frame of that `shape`."""
    normalize = to_normalized(shape)
    return np.asarray(np.linalg.solve(normalize, homography @ normalize))


def transform(matrix: Array, points: Array) -> Array:
    """Return (..., 2) `points`, given as (x, y), mapped through the homography `matrix`."""
    x, y = points[..., 0], points[..., 1]
    u, v, w = (row[0] * x + row[1] * y + row[2] for row in matrix)
    return np.stack([u / w, v / w], axis=-1)


def fit(points: Array, targets: Array, weights: Array | None = None) -> Array:
    """Return the homography from (N, 2) normalised `points` to their `targets`, by weighted linear least squares.

    The unknowns are the eight differences from the identity. A faint ridge penalty on them keeps the fit defined when
    the points are few or lie on one line.
    """
    (x, y), (u, v) = points.T, targets.T
    one, zero = np.ones_like(x), np.zeros_like(x)
    rows = np.hstack([[x, y, one, zero, zero, zero, -u * x, -u * y], [zero, zero, zero, x, y, one, -v * x, -v * y]])
    weighted = rows if weights is None else rows * np.tile(weights, 2)
    # Form the normal equations with einsum, since a matrix product would leave BLAS threads spinning on our cores.
    normal = np.einsum("in,jn->ij", weighted, rows) + 1e-7 * np.eye(8)
    change = np.linalg.solve(normal, np.einsum("in,n->i", weighted, np.concatenate([u - x, v - y])))
    return np.asarray(IDENTITY + np.append(change, 0).reshape(3, 3))


def is_plausible(homography: Array, shape: tuple[int, ...]) -> bool:
    """Return whether hand shake could have caused a `homography` of normalised coordinates.

    It must put no horizon near the frame, must not flip the frame, and must not zoom it greatly.
    """
    tilt = abs(homography[2, 0]) + abs(homography[2, 1]) * shape[0] / shape[1]
    return bool(tilt < 0.5 and 0.4 < np.linalg.det(homography[:2, :2]) < 2.5)


def fit_robustly(points: Array, targets: Array) -> Array:
    """Return the homography of least absolute error, found by iteratively reweighted least squares."""
    matrix = fit(points, targets)
    for _ in range(10):
        matrix = fit(points, targets, 1 / (1e-4 + np.abs(transform(matrix, points) - targets).sum(axis=1)))
    return matrix
