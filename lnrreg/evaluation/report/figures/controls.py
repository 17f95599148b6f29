"""Draws the figure that shows each control of the natural look over its range."""

from __future__ import annotations

import cv2
import numpy as np
import skimage.data
from matplotlib.figure import Figure

import lnrreg

from ...._core.frames import Array
from ...camera import expose, linearize
from ...scene import pixel_grid
from .style import picture_grid, show

# Each control is shown at these values. Brightness is in stops.
_RANGES = {"brightness": (-2, -1, 0, 1, 2), "saturation": (0, 0.5, 1, 1.5, 2), "strength": (0, 0.5, 1, 1.5, 2)}


def _lit_garage() -> Array:
    """Return the linear light of a photograph, lit from its upper right by a light that falls off over seven stops."""
    light = linearize(cv2.resize(skimage.data.stereo_motorcycle()[0], (556, 375), interpolation=cv2.INTER_AREA))
    distances = np.linalg.norm(pixel_grid(light.shape) - (450, 70), axis=2, keepdims=True)
    return (light * 12 / (1 + (distances / 110) ** 2) ** 1.6).astype("f4")


def controls() -> Figure:
    """Return a figure of one bracket, fused with a row for each control and a column for each value."""
    frames = [expose(_lit_garage(), stops, np.random.default_rng(0), noise=0.3) for stops in (-3, -1, 1)]
    figure, axes = picture_grid(len(_RANGES), 5, frames[0].shape)
    for row, (name, values) in zip(axes, _RANGES.items(), strict=True):
        for place, value in zip(row, values, strict=True):
            params = lnrreg.Params().replace(**{name: value})
            show(place, lnrreg.fuse(frames, preset=params, align=False).image, f"{name} {value:g}")
    return figure
