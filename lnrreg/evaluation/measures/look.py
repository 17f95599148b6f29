"""How well a fused picture keeps what the frames of a still bracket show."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..._core.frames import Array
from ..scene import grey, to_bytes

_SIDE = 640  # larger pictures are scored at this size
_PATCH = 11
_STABILIZER = (0.03 * 255) ** 2
_SCALE_WEIGHTS = np.array([0.0448, 0.2856, 0.3001])  # the first three of multi-scale SSIM
_STEEPEST = 10.0  # caps the exponent, which is infinite where the frames agree exactly
_CLIPPED, _HELD = 250, 240


def _mean(plane: Array) -> Array:
    return cv2.blur(plane, (_PATCH, _PATCH))[_PATCH // 2 : -(_PATCH // 2), _PATCH // 2 : -(_PATCH // 2)]


def structural_fidelity(frames: Sequence[Array], picture: Array) -> float:
    """One scale of MEF-SSIM (Ma, Zeng and Wang, 2015), on float64 grey planes.

    Each patch should have the greatest contrast of any frame's, and their structures weighted by a power of
    their contrast that rises as they agree. All of that follows from the patches' covariances.
    """
    planes = [*frames, picture]
    means, moments = list(map(_mean, planes)), np.empty((len(planes), len(planes), *_mean(picture).shape))
    for i, j in zip(*np.triu_indices(len(planes)), strict=True):
        moments[i, j] = moments[j, i] = _mean(planes[i] * planes[j]) - means[i] * means[j]
    between, contrasts = moments[:-1, :-1], np.sqrt(np.einsum("iiyx->iyx", moments)[:-1].clip(1e-8))
    consistency = (np.sqrt(between.sum(axis=(0, 1)).clip(0)) / contrasts.sum(axis=0)).clip(0, 1 - 1e-9)
    wanted, exponent = contrasts.max(axis=0), np.minimum(np.tan(np.pi / 2 * consistency), _STEEPEST)
    mixture = (contrasts / wanted) ** exponent / contrasts
    length = np.sqrt(np.einsum("iyx,ijyx,jyx->yx", mixture, between, mixture).clip(1e-8))
    covariance = wanted / length * (mixture * moments[-1, :-1]).sum(axis=0)
    return float(np.mean((2 * covariance + _STABILIZER) / (wanted**2 + moments[-1, -1] + _STABILIZER)))


def _scaled(image: Array, scale: float) -> Array:
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def mef_ssim(frames: Sequence[Array], picture: Array) -> float:
    scale = min(1.0, _SIDE / max(picture.shape))
    planes, scores = [_scaled(grey(image), scale).astype(float) for image in (*frames, picture)], list[float]()
    while len(scores) < len(_SCALE_WEIGHTS) and min(planes[0].shape) > _PATCH:
        scores.append(max(structural_fidelity(planes[:-1], planes[-1]), 0))
        planes = [_scaled(plane, 0.5) for plane in planes]
    weights = _SCALE_WEIGHTS[: len(scores)]
    return float(np.prod(np.power(scores, weights / weights.sum()))) if scores else float("nan")


def lost_highlights(frames: Sequence[Array], picture: Array) -> float:
    """The percentage of pixels with a channel that the picture clips, though some frame holds it."""
    held = np.min([to_bytes(frame) for frame in frames], axis=0) < _HELD
    return float(100 * ((to_bytes(picture) >= _CLIPPED) & held).any(axis=2).mean())
