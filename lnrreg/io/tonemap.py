"""Mantiuk, Myszkowski and Seidel's contrast-domain tone mapping, as OpenCV implements it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core import srgb
from .._core.frames import Array
from .extras import need

_CONTRAST, _SATURATION = 0.9, 1.0
_DEEPEST = 1e-5  # of the brightest pixel: the operator works on logarithms, and black has none
_BURNT = 0.005  # the share of pixels that may clip, so that a lamp does not darken the rest
_LEAST_SIDE = 4


def opencv() -> Any:
    return need("cv2", "tonemap", "tone mapping")


def mantiuk(radiance: Array) -> Array:
    """An sRGB picture in [0, 1] from linear RGB radiance."""
    cv2 = opencv()
    peak = float(radiance.max())
    light = np.maximum(radiance / np.float32(peak or 1), np.float32(_DEEPEST))
    if min(light.shape[:2]) >= _LEAST_SIDE and light.min() < light.max():
        # OpenCV moves the darkest value to zero, and its logarithm then spoils that pixel; so give it one to spoil.
        padded = np.pad(light, [(0, 1), (0, 1), (0, 0)], "edge")
        padded[-1, -1, 0] = 0
        light = np.nan_to_num(cv2.createTonemapMantiuk(1.0, _CONTRAST, _SATURATION).process(padded))[:-1, :-1]
    white = float(np.quantile(light[::2, ::2].max(axis=2), 1 - _BURNT)) if peak else np.inf
    return srgb.encode(np.clip(light / np.float32(white or 1), 0, 1)).astype(np.float32)
