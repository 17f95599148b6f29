"""A `Seam` lets 360-degree frames be aligned and blended across their left and right edges.

Before processing, each side of a frame is padded with columns from the other side, which "opens" the seam. The columns
around the seam are therefore processed twice. Afterwards the two versions are cross-faded and the padding is cropped,
which "closes" it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .frames import Array, read_only, rounding_of
from .results import Matches

# Each side is padded by this share of the width, which is 45 degrees.
_MARGIN = 1 / 8


class Seam(NamedTuple):
    """This describes the padding of frames that wrap around. With no margin, its methods change nothing."""

    margin: int = 0  # This many columns are added on each side.

    @classmethod
    def of(cls, frame: Array, *, wrap: bool) -> Seam:
        """Return the seam for frames like `frame`. It has a margin only if they `wrap`."""
        return cls(int(frame.shape[1] * _MARGIN) if wrap else 0)

    def opened(self, image: Array) -> Array:
        """Return `image` with each side padded by `margin` columns from the other side."""
        if not self.margin:
            return image
        return read_only(np.pad(image, [(0, 0), (self.margin,) * 2, *[(0, 0)] * (image.ndim - 2)], "wrap"))

    def cropped(self, image: Array) -> Array:
        """Return an opened `image` without its margins."""
        return np.ascontiguousarray(image[:, self.margin : -self.margin]) if self.margin else image

    def closed(self, image: Array) -> Array:
        """Return an opened (H, W, C) `image` without its margins, and cross-faded over the seam by a raised cosine."""
        result, half = self.cropped(image), self.margin // 2
        if half:
            result = result if result.base is None else result.copy()
            left, right = (image[:, edge - half : edge + half] for edge in (self.margin, image.shape[1] - self.margin))
            share = (1 - np.cos(np.linspace(0, np.pi, 2 * half, dtype=np.float32)))[:, None] / 2
            joined = left * share + right * (1 - share) + np.float32(rounding_of(image.dtype))
            result[:, -half:], result[:, :half] = joined[:, :half], joined[:, half:]
        return result

    def inside(self, matches: Matches, width: int) -> Matches:
        """Return the matches that start within the unpadded frame of that `width`, in that frame's coordinates."""
        if not self.margin:
            return matches
        shift = np.array([self.margin, 0], np.float32)
        own = (matches.reference[:, 0] >= self.margin) & (matches.reference[:, 0] < self.margin + width)
        return Matches(matches.reference[own] - shift, matches.source[own] - shift, matches.kept[own])


class OpenedFrames(Sequence[Array]):
    """This sequence pads each frame as it is read. Its `seam` is valid once the first frame has been read."""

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
