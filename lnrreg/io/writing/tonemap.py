"""Mantiuk, Myszkowski and Seidel's contrast-domain tone mapping, as OpenCV implements it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from ..extras import need

_SHOWN_STOPS, _SAFE_STOPS, _SATURATION = 8.0, 12.0, 0.8
_TRANSDUCER = 0.4185  # the operator scales this power of each contrast
_NOISE = float(srgb.decode(np.array(10 / 255)))  # the light under which the brightest frame holds little else
_BURNT = 0.005  # the share of pixels that may clip, so that a lamp does not darken the rest
# The median is raised towards middle grey, and the upper quartile towards a stop more, as for a sky.
_RANKS, _KEYS, _MOST_GAIN = (0.5, 0.75), np.array([0.18, 0.36]), 20.0
_LEAST_SIDE = 4


def opencv() -> Any:
    return need("cv2", "tonemap", "tone mapping")


def _compress(cv2: Any, grey: Array) -> Array:
    """(H, W) light whose peak is 1, with its contrasts reduced."""
    floor, low, high = np.log2(np.quantile(grey[::2, ::2], [_BURNT, 0.05, 1 - _BURNT]))
    wanted = float(np.clip(_SHOWN_STOPS / max(high - low, 1), 0.3, 0.9))
    # OpenCV flattens whatever is 13 stops under the peak, so a power first brings the range within that.
    power = min(1, _SAFE_STOPS / max(-float(floor), 1))
    # It also moves the darkest value to zero, which spoils that pixel; so it is given one to spoil.
    padded = np.dstack([np.pad(grey ** np.float32(power), (0, 1), "edge")] * 3)
    padded[-1, -1, 0] = 0
    operator = cv2.createTonemapMantiuk(1.0, min(wanted / power, 1) ** _TRANSDUCER, 1.0)
    return np.nan_to_num(operator.process(padded))[:-1, :-1, 1].clip(0)


def mantiuk(radiance: Array, longest: float) -> Array:
    """An sRGB picture in [0, 1] from linear RGB radiance, whose brightest frame clipped at `longest` stops under 1."""
    cv2, noise = opencv(), np.float32(_NOISE * 2.0**-longest)
    # The operator works on logarithms, in which noise near black is all contrast. So it is covered, then taken out.
    light = radiance.clip(0) + noise
    grey = light @ np.array([0.2126, 0.7152, 0.0722], np.float32)
    signal, tones = (1 - noise / grey).clip(0) ** 1.5, grey / grey.max()
    if min(grey.shape) >= _LEAST_SIDE and tones.min() < 1:
        tones = _compress(cv2, tones)
    colours = (light / grey[..., None]) ** np.float32(_SATURATION)
    lit = signal[::2, ::2] > 0.5
    if lit.any():
        tones /= np.float32(max(np.quantile((tones * colours.max(axis=2))[::2, ::2][lit], 1 - _BURNT), 1e-9))
        levels = np.clip(np.quantile(tones[::2, ::2][lit], _RANKS), 1e-9, _KEYS)
        gain = np.float32(min((_KEYS * (1 - levels) / (levels * (1 - _KEYS))).max(), _MOST_GAIN))
        tones *= gain / (1 + (gain - 1) * tones)  # white stays white
    return srgb.encode(np.clip(colours * (tones * signal)[..., None], 0, 1)).astype(np.float32)
