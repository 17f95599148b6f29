"""Measures how well a fused picture keeps what the frames of a still bracket show.

The main measure is MEF-SSIM. It builds a desired patch from the frames' patches at each place, and compares the
picture's patch with it by the contrast and structure terms of SSIM. It follows Ma, Zeng and Wang (2015).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from ..._core.frames import Array
from ..scene import grey, to_bytes

# These are the side of a patch and the sigma of its Gaussian window, in pixels.
_PATCH, _SIGMA = 11, 1.5
# This is SSIM's constant for the contrast and structure terms, in squared 8-bit levels.
_STABILIZER = (0.03 * 255) ** 2
# The scales, from the finest, have the first three weights of multi-scale SSIM.
_SCALE_WEIGHTS = np.array([0.0448, 0.2856, 0.3001])
# These are the authors' guards: the greatest exponent of the weights, a term added to every contrast, and a term that
# prevents division by zero. Without them, flat patches and those where the frames agree exactly are undefined.
_STEEPEST, _LEAST_CONTRAST, _EPSILON = 10.0, 1e-3, np.finfo(float).eps
# This many rows are scored at a time, so that memory does not grow with the frame.
_STRIP = 64
# A channel is clipped from the first of these 8-bit levels, and a frame holds its detail under the second.
_CLIPPED, _HELD = 250, 240


def _scatter(planes: Sequence[Array], taps: Array) -> Array:
    """Return the (N, N, h, w) scatter matrices of N planes, for each patch that lies wholly inside them.

    A scatter matrix is the covariance under the separable window `taps`, times that window's total weight.
    """

    def summed(plane: Array) -> Array:
        return cv2.sepFilter2D(plane, -1, taps, taps)[_PATCH // 2 : -(_PATCH // 2), _PATCH // 2 : -(_PATCH // 2)]

    sums, weight = list(map(summed, planes)), taps.sum() ** 2
    scatter = np.empty((len(planes), len(planes), *sums[0].shape))
    for i, j in itertools.combinations_with_replacement(range(len(planes)), 2):
        scatter[i, j] = scatter[j, i] = (weight * summed(planes[i] * planes[j]) - sums[i] * sums[j]) / weight
    return scatter


def _squared_length(mixture: Array, scatter: Array) -> Array:
    """Return the squared norm of each zero-mean patch that the (N, h, w) coefficients `mixture` mix from the planes."""
    return np.einsum("iyx,ijyx,jyx->yx", mixture, scatter, mixture)


def structural_fidelity(frames: Sequence[Array], picture: Array) -> Array:
    """Return one scale's map of MEF-SSIM, for float64 grey planes.

    The desired patch has the greatest contrast of any frame's patch. Its structure is the mean of the frames'
    structures, weighted by a power of their contrast that rises as they agree. That patch is a linear mixture of the
    frames' patches, so the score can be computed from covariances alone.
    """
    plain = _scatter(frames, np.ones(_PATCH))
    lengths = np.sqrt(np.einsum("iiyx->iyx", plain).clip(0))
    consistency = (np.sqrt(plain.sum(axis=(0, 1)).clip(0)) + _EPSILON) / (lengths.sum(axis=0) + _EPSILON)
    exponent = np.minimum(np.tan(np.pi / 2 * consistency.clip(max=1 - _EPSILON)), _STEEPEST)
    contrasts = lengths + _LEAST_CONTRAST
    weights = (contrasts / _PATCH) ** exponent + _EPSILON
    mixture = weights / weights.sum(axis=0) / contrasts
    length = np.sqrt(_squared_length(mixture, plain).clip(0))
    mixture *= np.divide(contrasts.max(axis=0), length, out=np.zeros_like(length), where=length > _EPSILON**0.5)
    windowed = _scatter([*frames, picture], cv2.getGaussianKernel(_PATCH, _SIGMA))
    covariance, variance = (mixture * windowed[-1, :-1]).sum(axis=0), _squared_length(mixture, windowed[:-1, :-1])
    return (2 * covariance + _STABILIZER) / (variance + windowed[-1, -1] + _STABILIZER)


def _mean_fidelity(planes: Sequence[Array]) -> float:
    """Return the mean of one scale's map, computed in strips. The last plane is the picture, after the frames."""
    height, width = (side - _PATCH + 1 for side in planes[0].shape)
    strips = ([plane[top : top + _STRIP + _PATCH - 1] for plane in planes] for top in range(0, height, _STRIP))
    return float(sum(structural_fidelity(strip[:-1], strip[-1]).sum() for strip in strips) / (height * width))


def _halved(plane: Array) -> Array:
    """Return a plane at half its size, by averaging 2x2 blocks. An odd side first has its last pixel repeated."""
    even = np.pad(plane, [(0, side % 2) for side in plane.shape], "edge")
    return (even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]) / 4


def mef_ssim(frames: Sequence[Array], picture: Array) -> float:
    """Return the picture's MEF-SSIM against the frames, over the full size and two halvings.

    The result is NaN if the picture is so small that no patch fits the coarsest scale.
    """
    if min(picture.shape[:2]) < _PATCH * 2 ** (len(_SCALE_WEIGHTS) - 1):
        return float("nan")
    planes, score = [grey(image).astype(float) for image in (*frames, picture)], 1.0
    for weight in _SCALE_WEIGHTS / _SCALE_WEIGHTS.sum():
        score *= max(_mean_fidelity(planes), 0) ** weight
        planes = list(map(_halved, planes))
    return float(score)


def lost_highlights(frames: Sequence[Array], picture: Array) -> float:
    """Return the percentage of pixels with a channel that the picture clips, though some frame does not."""
    held = np.min([to_bytes(frame) for frame in frames], axis=0) < _HELD
    return float(100 * ((to_bytes(picture) >= _CLIPPED) & held).any(axis=2).mean())
