"""A frame together with its working picture."""

from __future__ import annotations

from .frames import Array, read_only
from .shrink import factor_for, shrink


class Picture:
    """`full` is packed RGB; `small` is its (3, h, w) float32 mean over `factor` x `factor` blocks."""

    def __init__(self, full: Array, megapixels: float, small: Array | None = None) -> None:
        self.full = read_only(full)
        self.factor = factor_for(full.shape, megapixels)
        self._small = small

    @property
    def small(self) -> Array:
        if self._small is None:
            self._small = shrink(self.full, self.factor)
        return self._small
