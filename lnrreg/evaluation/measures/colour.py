"""Colour as it is seen, and how far a picture's strays from its frames'."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from ..scene import to_bytes

# Ottosson's OKLab (2020): linear sRGB to cones, and their cube roots to lightness and two axes of colour.
_CONES = np.array(
    [[0.4122215, 0.5363325, 0.0514460], [0.2119035, 0.6806995, 0.1073970], [0.0883025, 0.2817188, 0.6299787]]
)
_LAB = np.array(
    [[0.2104543, 0.7936178, -0.0040720], [1.9779985, -2.4285922, 0.4505937], [0.0259040, 0.7827718, -0.8086758]]
)
_LIGHT = srgb.decode(np.linspace(0, 1, 256)).astype(np.float32)
_NOTICEABLE = 2.0  # in OKLab times 100
_BLUR = 1.5  # pixels: noise and subsampled colour are finer
_MOST_SATURATION = 1.5  # times a frame's: a livelier colour is still the same colour
_DARK = 15.0  # the lightness under which a frame's colour is too coarse to be scaled up in full
_CLIPPING, _SOUND = (
    245,
    (25, 75),
)  # a frame shows a colour well if it clips nothing, and its channels reach these levels
_TURNED, _BLEACHED = np.radians(15), 0.5  # the angle of hue, and the share of chroma, that anyone would notice
_HUES = np.exp(2j * np.pi * np.arange(36) / 36).astype(np.complex64).view(np.float32).reshape(-1, 2)


def perceived(picture: Array) -> Array:
    """(H, W, 3) OKLab times 100, in which 2 is just noticeable, of the slightly blurred picture."""
    light = cv2.LUT(cv2.GaussianBlur(to_bytes(picture), (0, 0), _BLUR), _LIGHT)
    return cv2.transform(np.cbrt(cv2.transform(light, _CONES)), 100 * _LAB)


def foreign_colour(frames: Sequence[Array], picture: Array) -> Array:
    """At every second pixel, the distance from the convex hull of grey and the frames' colours there.

    A frame's colour grows as it is brightened to the picture's lightness.
    """
    shown, *offered = (perceived(image)[::2, ::2] for image in (picture, *frames))
    reach = np.zeros((*shown.shape[:2], len(_HUES)), np.float32)  # of the hull, towards each hue
    for lab in offered:
        gain = _MOST_SATURATION * np.maximum(shown[..., :1] / np.maximum(lab[..., :1], _DARK), 1)
        np.maximum(reach, (gain * lab[..., 1:]) @ _HUES.T, out=reach)
    return (shown[..., 1:] @ _HUES.T - reach).max(axis=2).clip(0)


def foreign_share(frames: Sequence[Array], picture: Array) -> float:
    """The percentage of the picture whose colour is noticeably foreign."""
    return float(100 * (foreign_colour(frames, picture) > _NOTICEABLE).mean())


def turned_and_bleached_shares(frames: Sequence[Array], picture: Array) -> tuple[float, float]:
    """Return the percentages of the picture whose hue is turned, and whose chroma is lost, where a frame clips.

    The true colour is that of the brightest of the `frames` that shows it well. They are ordered from the darkest.
    """
    true, clips = np.zeros(picture.shape[:2], complex), np.zeros(picture.shape[:2], bool)
    for frame in frames:
        levels, lab = cv2.GaussianBlur(to_bytes(frame), (0, 0), _BLUR), perceived(frame)
        clips = cv2.dilate(levels, np.ones((5, 5))).max(axis=2) >= _CLIPPING
        sound = ~clips & (levels.min(axis=2) > _SOUND[0]) & (levels.max(axis=2) > _SOUND[1])
        true = np.where(sound, lab[..., 1] + 1j * lab[..., 2], true)
    judged, lab = clips & (np.abs(true) > 2 * _NOTICEABLE), perceived(picture)
    shown = lab[..., 1][judged] + 1j * lab[..., 2][judged]
    ratio = shown / true[judged]
    turned = (np.abs(np.angle(ratio)) > _TURNED) & (np.abs(ratio.imag * true[judged]) > _NOTICEABLE)
    return 100 * float(turned.sum()) / judged.size, 100 * float((ratio.real < _BLEACHED).sum()) / judged.size
