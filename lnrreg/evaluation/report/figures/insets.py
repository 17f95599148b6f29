"""Chooses and draws the enlarged insets of a figure. They are chosen by rule, so that none is picked by eye."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ...._core.frames import Array
from ...scene import grey
from .style import show


class Window(NamedTuple):
    """Describes a rectangle of a picture, in pixels."""

    left: int
    top: int
    width: int
    height: int

    def of(self, image: Array) -> Array:
        """Return the part of `image` inside this window."""
        return image[self.top : self.top + self.height, self.left : self.left + self.width]


def peaks(score: Array, count: int, share: float = 0.14) -> list[Window]:
    """Return the `count` separate windows with the greatest mean score, each spanning `share` of the frame's sides."""
    height, width = (max(2, round(side * share)) for side in score.shape)
    means = cv2.boxFilter(np.nan_to_num(score).astype("f4"), -1, (width, height), anchor=(0, 0))
    means, windows = means[: score.shape[0] - height + 1, : score.shape[1] - width + 1].copy(), []
    for _ in range(count):
        top, left = divmod(int(means.argmax()), means.shape[1])
        windows.append(Window(left, top, width, height))
        means[max(0, top - height) : top + height, max(0, left - width) : left + width] = -np.inf
    return windows


def detail(picture: Array) -> Array:
    """Return a picture's grey levels without their noise and overall tone."""
    plane, scale = grey(picture).astype("f4"), max(1.0, picture.shape[1] / 1000)
    return cv2.GaussianBlur(plane, (0, 0), scale) - cv2.blur(plane, (int(25 * scale),) * 2)


def disagreement(pictures: Iterable[Array]) -> Array:
    """Return the (H, W) variance of the pictures' detail, which is high where they differ."""
    return np.var(list(map(detail, pictures)), axis=0)


def mark(axes: Axes, window: Window, colour: str) -> None:
    """Outline a window on the picture in `axes`."""
    axes.add_patch(
        Rectangle((window.left, window.top), window.width, window.height, fill=False, color=colour, linewidth=1.2)
    )


def enlarge(axes: Axes, image: Array, window: Window, colour: str, title: str = "") -> None:
    """Show a window of `image` in `axes`, with its pixels unsmoothed and a frame in `colour`."""
    show(axes, window.of(image), title, interpolation="nearest")
    axes.spines[:].set(visible=True, color=colour, linewidth=1.5)
