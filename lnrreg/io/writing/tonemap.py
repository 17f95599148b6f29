"""This module tone-maps radiance to an sRGB picture.

The contrasts of the log luminance are scaled down by OpenCV's implementation of Mantiuk, Myszkowski and Seidel, "A
perceptual framework for contrast processing of high dynamic range images" (ACM Transactions on Applied Perception,
2006). Around that operator, this module chooses the scale from the scene's range, suppresses the noise near black,
restores the colours and sets the brightness.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from ..extras import import_extra

_SHOWN_STOPS = 8.0  # The scene's range is compressed to about this many stops.
_SAFE_STOPS = 12.0  # OpenCV is given at most this many stops, since it flattens whatever is 13 under the peak.
_SATURATION = 0.8  # Each colour's ratio to the luminance is raised to this power.
_TRANSDUCER = 0.4185  # The operator scales this power of each contrast, rather than the contrast itself.
# Under this share of its white, in linear light, the brightest frame holds little but noise.
_NOISE = float(srgb.decode(np.array(10 / 255)))
_CLIPPED_SHARE = 0.005  # This share of the pixels may clip, so that a lamp does not darken the rest.
# These quantiles of the luminance are raised towards these linear values: the median towards middle grey, and the
# upper quartile towards a stop more, as for a sky.
_QUANTILES, _KEYS = (0.5, 0.75), np.array([0.18, 0.36])
_MOST_GAIN = 20.0  # That raises the shadows by at most this factor.
_LEAST_SIDE = 4  # A picture with a side of fewer pixels than this is not given to the operator.


def opencv() -> Any:
    """Return the `cv2` module, or raise InputError if the extra `tonemap` is not installed."""
    return import_extra("cv2", "tonemap", "tone mapping")


def _compress(cv2: Any, grey: Array) -> Array:
    """Return the (H, W) linear luminance `grey`, whose peak is 1, with its contrasts reduced by the operator."""
    floor, low, high = np.log2(np.quantile(grey[::2, ::2], [_CLIPPED_SHARE, 0.05, 1 - _CLIPPED_SHARE]))
    wanted = float(np.clip(_SHOWN_STOPS / max(high - low, 1), 0.3, 0.9))
    # OpenCV flattens whatever is 13 stops under the peak, so a power first brings the range within that.
    power = min(1, _SAFE_STOPS / max(-float(floor), 1))
    # OpenCV also moves the darkest value to zero, which spoils that pixel. So it is given an extra row and column with
    # a black sample in them, which are cropped off afterwards.
    padded = np.dstack([np.pad(grey ** np.float32(power), (0, 1), "edge")] * 3)
    padded[-1, -1, 0] = 0
    operator = cv2.createTonemapMantiuk(1.0, min(wanted / power, 1) ** _TRANSDUCER, 1.0)
    return np.nan_to_num(operator.process(padded))[:-1, :-1, 1].clip(0)


def _set_brightness(tones: Array, colours: Array, lit: Array) -> None:
    """Scale the (H, W) luminance `tones` in place so that few pixels clip, and then raise its mid-tones.

    `colours` holds each channel's ratio to the luminance. Only the pixels of the mask `lit` are measured, which
    covers every second row and column.
    """
    tones /= np.float32(max(np.quantile((tones * colours.max(axis=2))[::2, ::2][lit], 1 - _CLIPPED_SHARE), 1e-9))
    levels = np.clip(np.quantile(tones[::2, ::2][lit], _QUANTILES), 1e-9, _KEYS)
    gain = np.float32(min((_KEYS * (1 - levels) / (levels * (1 - _KEYS))).max(), _MOST_GAIN))
    tones *= gain / (1 + (gain - 1) * tones)  # This curve has the slope `gain` at black, and leaves white at 1.


def mantiuk(radiance: Array, longest: float) -> Array:
    """Return a float32 sRGB picture in [0, 1], tone-mapped from (H, W, 3) linear RGB `radiance`.

    The bracket's brightest frame clipped at `longest` stops under a radiance of 1, which sets the noise floor.
    """
    cv2, noise = opencv(), np.float32(_NOISE * 2.0**-longest)
    # The operator works on logarithms, in which noise near black has a huge contrast. So the noise floor is added
    # first, and is taken out at the end by the factor `signal`, which falls to 0 at black.
    light = radiance.clip(0) + noise
    grey = light @ np.array([0.2126, 0.7152, 0.0722], np.float32)
    signal, tones = (1 - noise / grey).clip(0) ** 1.5, grey / grey.max()
    if min(grey.shape) >= _LEAST_SIDE and tones.min() < 1:
        tones = _compress(cv2, tones)
    colours = (light / grey[..., None]) ** np.float32(_SATURATION)
    lit = signal[::2, ::2] > 0.5
    if lit.any():
        _set_brightness(tones, colours, lit)
    return srgb.encode(np.clip(colours * (tones * signal)[..., None], 0, 1)).astype(np.float32)
