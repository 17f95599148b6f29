"""Measures how far the colours of a fused picture depart from those of its frames.

Colours are compared in OKLab, a perceptually uniform space. Its coordinates are multiplied by 100 throughout.
"""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from ..scene import to_bytes

# These two matrices define Ottosson's OKLab (2020). The first takes linear sRGB to cone responses. The second takes
# their cube roots to lightness and two axes of colour.
_RGB_TO_CONES = np.array(
    [[0.4122215, 0.5363325, 0.0514460], [0.2119035, 0.6806995, 0.1073970], [0.0883025, 0.2817188, 0.6299787]]
)
_CONES_TO_LAB = np.array(
    [[0.2104543, 0.7936178, -0.0040720], [1.9779985, -2.4285922, 0.4505937], [0.0259040, 0.7827718, -0.8086758]]
)
# This table gives the linear light of each 8-bit sRGB level.
_LINEAR_LIGHT = srgb.decode(np.linspace(0, 1, 256)).astype(np.float32)
# This difference, in OKLab times 100, is just noticeable.
_NOTICEABLE = 2.0
# Pictures are blurred by a Gaussian of this sigma, in pixels, since noise and subsampled colour are finer.
_BLUR = 1.5
# A colour may have this many times a frame's chroma, since a more vivid colour is still the same colour.
_MOST_SATURATION = 1.5
# Under this lightness, in OKLab times 100, a frame's colour is too coarse to be scaled up in full.
_DARK = 15.0
# A frame shows a colour well if no channel reaches the 8-bit level `_CLIPPING`, and if its lowest and its highest
# channel exceed the two levels of `_WELL_EXPOSED`.
_CLIPPING, _WELL_EXPOSED = 245, (25, 75)
# Anyone would notice a hue that turns by this angle, or a chroma that falls under this share of the true one.
_TURNED, _BLEACHED = np.radians(15), 0.5
# These (36, 2) unit vectors point to evenly spaced hues in OKLab's plane of colour.
_HUES = np.exp(2j * np.pi * np.arange(36) / 36).astype(np.complex64).view(np.float32).reshape(-1, 2)


def perceived(picture: Array) -> Array:
    """Return the slightly blurred picture as (H, W, 3) OKLab times 100, in which 2 is just noticeable."""
    light = cv2.LUT(cv2.GaussianBlur(to_bytes(picture), (0, 0), _BLUR), _LINEAR_LIGHT)
    return cv2.transform(np.cbrt(cv2.transform(light, _RGB_TO_CONES)), 100 * _CONES_TO_LAB)


def foreign_colour(frames: Sequence[Array], picture: Array) -> Array:
    """Return how far the picture's colour lies outside the convex hull of grey and the frames' colours there.

    The distance is in OKLab times 100, and is given for every second pixel of every second row. Where the picture is
    lighter than a frame, that frame's chroma is first scaled up in proportion.
    """
    shown, *frame_colours = (perceived(image)[::2, ::2] for image in (picture, *frames))
    # `extent` holds how far the hull extends towards each hue.
    extent = np.zeros((*shown.shape[:2], len(_HUES)), np.float32)
    for lab in frame_colours:
        gain = _MOST_SATURATION * np.maximum(shown[..., :1] / np.maximum(lab[..., :1], _DARK), 1)
        np.maximum(extent, (gain * lab[..., 1:]) @ _HUES.T, out=extent)
    return (shown[..., 1:] @ _HUES.T - extent).max(axis=2).clip(0)


def foreign_share(frames: Sequence[Array], picture: Array) -> float:
    """Return the percentage of the picture whose colour is noticeably far from every mix of the frames' colours."""
    return float(100 * (foreign_colour(frames, picture) > _NOTICEABLE).mean())


def turned_and_bleached_shares(frames: Sequence[Array], picture: Array) -> tuple[float, float]:
    """Return the percentages of the picture whose hue is turned, and whose chroma is lost, where a frame clips.

    The `frames` are ordered from the darkest. Only clearly coloured pixels near which the brightest frame clips are
    scored. The true colour is that of the brightest frame that shows it well.
    """
    # Colours are held as complex numbers, so a ratio of two gives the change of hue and of chroma.
    true, clips = np.zeros(picture.shape[:2], complex), np.zeros(picture.shape[:2], bool)
    for frame in frames:
        levels, lab = cv2.GaussianBlur(to_bytes(frame), (0, 0), _BLUR), perceived(frame)
        clips = cv2.dilate(levels, np.ones((5, 5))).max(axis=2) >= _CLIPPING
        well_exposed = ~clips & (levels.min(axis=2) > _WELL_EXPOSED[0]) & (levels.max(axis=2) > _WELL_EXPOSED[1])
        true = np.where(well_exposed, lab[..., 1] + 1j * lab[..., 2], true)
    scored, lab = clips & (np.abs(true) > 2 * _NOTICEABLE), perceived(picture)
    shown = lab[..., 1][scored] + 1j * lab[..., 2][scored]
    ratio = shown / true[scored]
    turned = (np.abs(np.angle(ratio)) > _TURNED) & (np.abs(ratio.imag * true[scored]) > _NOTICEABLE)
    return 100 * float(turned.sum()) / scored.size, 100 * float((ratio.real < _BLEACHED).sum()) / scored.size
