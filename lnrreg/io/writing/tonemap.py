"""Mantiuk, Myszkowski and Seidel's contrast-domain tone mapping, as OpenCV implements it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from ..extras import need

_SHOWN_STOPS, _SAFE_STOPS, _SATURATION = 6.0, 12.0, 0.8
_TRANSDUCER = 0.4185  # the operator scales this power of each contrast
_DEEPEST = 1e-8  # of the brightest pixel: the operator works on logarithms, and black has none
_BURNT = 0.005  # the share of pixels that may clip, so that a lamp does not darken the rest
_LEAST_SIDE = 4


def opencv() -> Any:
    return need("cv2", "tonemap", "tone mapping")


def _compress(cv2: Any, light: Array) -> Array:
    grey = light.mean(axis=2, keepdims=True)
    floor, low, high = np.log2(np.quantile(grey[::2, ::2], [_BURNT, 0.05, 1 - _BURNT]))
    wanted = float(np.clip(_SHOWN_STOPS / max(high - low, 1), 0.3, 0.9))
    # OpenCV flattens whatever is 13 stops under the peak, so a power first brings the range within that.
    power = min(1, _SAFE_STOPS / max(-float(floor), 1))
    # It also moves the darkest value to zero, which spoils that pixel; so it is given one to spoil.
    padded = np.pad(light * grey ** np.float32(power - 1), [(0, 1), (0, 1), (0, 0)], "edge")
    padded[-1, -1, 0] = 0
    operator = cv2.createTonemapMantiuk(1.0, min(wanted / power, 1) ** _TRANSDUCER, _SATURATION)
    return np.nan_to_num(operator.process(padded))[:-1, :-1]


def mantiuk(radiance: Array) -> Array:
    """An sRGB picture in [0, 1] from linear RGB radiance."""
    cv2 = opencv()
    peak = float(radiance.max())
    light = np.maximum(radiance / np.float32(peak or 1), np.float32(_DEEPEST))
    if min(light.shape[:2]) >= _LEAST_SIDE and light.min() < light.max():
        light = _compress(cv2, light) * (radiance.max(axis=2, keepdims=True) > 0)  # black stays black
    white = float(np.quantile(light[::2, ::2].max(axis=2), 1 - _BURNT)) if peak else np.inf
    return srgb.encode(np.clip(light / np.float32(white or 1), 0, 1)).astype(np.float32)
