"""Lets 360-degree frames align and blend across their left and right edges.

Each side is continued with the columns of the other. The columns that are then worked on twice are cross-faded.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .frames import Array, read_only, rounding_of
from .results import Matches

_MARGIN = 1 / 8  # of the width: 45 degrees


class Seam(NamedTuple):
    margin: int = 0  # the columns added on each side; none if the frames do not wrap

    @classmethod
    def of(cls, frame: Array, *, wrap: bool) -> Seam:
        return cls(int(frame.shape[1] * _MARGIN) if wrap else 0)

    def opened(self, image: Array) -> Array:
        if not self.margin:
            return image
        return read_only(np.pad(image, [(0, 0), (self.margin,) * 2, *[(0, 0)] * (image.ndim - 2)], "wrap"))

    def cropped(self, image: Array) -> Array:
        return np.ascontiguousarray(image[:, self.margin : -self.margin]) if self.margin else image

    def closed(self, image: Array) -> Array:
        """Undo `opened`, on an (H, W, C) result."""
        result, half = self.cropped(image), self.margin // 2
        if half:
            result = result if result.base is None else result.copy()
            left, right = (image[:, edge - half : edge + half] for edge in (self.margin, image.shape[1] - self.margin))
            share = (1 - np.cos(np.linspace(0, np.pi, 2 * half, dtype=np.float32)))[:, None] / 2
            joined = left * share + right * (1 - share) + np.float32(rounding_of(image.dtype))
            result[:, -half:], result[:, :half] = joined[:, :half], joined[:, half:]
        return result

    def inside(self, matches: Matches, width: int) -> Matches:
        """The matches that start within the frame's own `width`, in its own coordinates."""
        if not self.margin:
            return matches
        shift = np.array([self.margin, 0], np.float32)
        own = (matches.reference[:, 0] >= self.margin) & (matches.reference[:, 0] < self.margin + width)
        return Matches(matches.reference[own] - shift, matches.source[own] - shift, matches.kept[own])


class OpenedFrames(Sequence[Array]):
    """Frames that are opened as they are read. The `seam` is known from the first one on."""

    def __init__(self, frames: Sequence[Array], *, wrap: bool) -> None:
        self._frames, self._wrap, self.seam = frames, wrap, Seam()

    def __len__(self) -> int:
        return len(self._frames)

    def __iter__(self) -> Iterator[Array]:
        return map(self._open, self._frames)

    def __getitem__(self, number: int) -> Array:  # type: ignore[override]
        return self._open(self._frames[number])

    def _open(self, frame: Array) -> Array:
        self.seam = Seam.of(frame, wrap=self._wrap)
        return self.seam.opened(frame)
