"""Weeding rejects the outliers among sparse matches, which are given in normalised coordinates.

As in RANSAC, each iteration fits a homography to four random matches and finds its inliers. RANSAC keeps the largest
set of inliers. Weeding keeps the union of every set with more than delta members, so matches on several planes survive.
This is Eq. 4 in section 2.3 of Gallo et al. (2015).
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.pixel import f32
from ...runtime.jit import inline, kernel
from ...runtime.threads import split

Triple = tuple[float, float, float]


@inline
def _line(x: Array, y: Array, first: int, second: int) -> Triple:
    """Return the line through the points `first` and `second`, in homogeneous coordinates."""
    x1, y1, x2, y2 = np.float64(x[first]), np.float64(y[first]), np.float64(x[second]), np.float64(y[second])
    return y1 - y2, x2 - x1, x1 * y2 - x2 * y1


@inline
def _through_four(pairs: Array, sample: Array, matrix: Array) -> None:
    """Store the nine entries of the homography through the four matches `sample` in `matrix` (section 2.3).

    The rows of `pairs` are x and y in the reference, and then in the source. Four points form a projective basis, and
    the homography maps the one basis to the other. It is NaN if the sample is degenerate.
    """
    x, y, u, v = pairs[0], pairs[1], pairs[2], pairs[3]
    last = sample[3]
    for entry in range(9):
        matrix[entry] = 0
    for corner in range(3):
        own, first, second = sample[corner], sample[(corner + 1) % 3], sample[(corner + 2) % 3]
        side, image = _line(x, y, first, second), _line(u, v, first, second)
        scale = (image[0] * u[last] + image[1] * v[last] + image[2]) / (side[0] * x[last] + side[1] * y[last] + side[2])
        for column in range(3):
            matrix[column] += scale * u[own] * side[column]
            matrix[3 + column] += scale * v[own] * side[column]
            matrix[6 + column] += scale * side[column]
    for entry in range(9):
        matrix[entry] /= matrix[8]


@kernel
def _test_samples(start: int, stop: int, pairs: Array, samples: Array, distance: f32, inliers: Array) -> None:
    """Store in each row of `inliers` which matches lie within `distance` of that sample's homography (Eq. 4)."""
    matrix = np.empty(9)
    xs, ys, us, vs = pairs[0], pairs[1], pairs[2], pairs[3]
    for index in range(start, stop):
        _through_four(pairs, samples[index], matrix)
        a, b, c, d = f32(matrix[0]), f32(matrix[1]), f32(matrix[2]), f32(matrix[3])
        e, f, g, h = f32(matrix[4]), f32(matrix[5]), f32(matrix[6]), f32(matrix[7])
        out = inliers[index]
        for match in range(out.size):
            x, y = xs[match], ys[match]
            w = g * x + h * y + f32(1)
            dx, dy = a * x + b * y + c - w * us[match], d * x + e * y + f - w * vs[match]
            out[match] = dx * dx + dy * dy < distance * distance * w * w


@kernel
def _count(start: int, stop: int, inliers: Array, support: Array) -> None:
    """Store the size of each set of `inliers` in `support`. Eq. 4 compares it with delta."""
    for index in range(start, stop):
        row, count = inliers[index], np.int32(0)
        for match in range(row.size):
            count = np.int32(count + row[match])
        support[index] = count


def draw_samples(count: int, iterations: int, seed: int) -> Array:
    """Return (iterations, 4) random indices into `count` matches (section 2.3).

    They are all drawn in advance, so that the number of threads cannot change them.
    """
    return np.random.default_rng(seed).integers(count, size=(iterations, 4))


def weed(points: Array, targets: Array, samples: Array, distance: float, support: float) -> tuple[Array, Array]:
    """Return two (N,) masks of the matches from (N, 2) `points` to `targets` (Eq. 4).

    The first marks the inliers of every homography that has more than `support` of them, and the second those of the
    best such homography. Both are all false if there is none. An inlier lies within `distance` of where the homography
    puts it.
    """
    pairs = np.ascontiguousarray(np.hstack([points, targets]).T, np.float32)
    inliers = np.empty((len(samples), len(points)), np.uint8)
    counts = np.empty(len(samples), np.int32)
    split(_test_samples, len(samples), pairs, samples, f32(distance), inliers, cost=len(points) // 2)
    split(_count, len(samples), inliers, counts, cost=len(points) // 8)
    accepted = inliers.view(bool)[counts > support]
    union: Array = np.asarray(accepted.any(axis=0))
    return union, (inliers[counts.argmax()].astype(bool) if len(accepted) else union)
