"""Keeps what it takes to say later where a flow can be trusted, which is little and none of it the caller's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .frames import Array
from .imaging.field import Field, as_field
from .imaging.picture import Picture
from .imaging.strips import strips
from .registration.confidence import confidence_in, confidence_of_rows
from .runtime.memory import to_host
from .seam import Seam


class FlowConfidence(NamedTuple):
    flow: Field
    reference: Array  # the working pictures
    source: Array
    factor: int
    shape: tuple[int, ...]
    seam: Seam

    @classmethod
    def of(cls, flow: Array | Field, reference: Picture, source: Picture, seam: Seam) -> FlowConfidence:
        pictures = reference.working, source.working
        return cls(as_field(flow, reference.factor), *pictures, reference.factor, reference.shape, seam)

    def confidence_by_strips(self) -> Iterator[Array]:
        """Yield the confidence of each of the frame's `strips`, without the seam's margins. The CPU computes it."""
        flow, reference, source = to_host((self.flow, self.reference, self.source))
        coarse = confidence_in(flow, reference, source, self.factor)
        for rows in strips(self.shape):
            yield self.seam.cropped(confidence_of_rows(coarse, flow, rows, self.shape))

    def confidence(self) -> Array:
        """Return the (H, W) confidence, from 0 to 1."""
        whole = np.empty((self.shape[0], self.shape[1] - 2 * self.seam.margin), np.float32)
        for rows, strip in zip(strips(self.shape), self.confidence_by_strips(), strict=True):
            whole[rows] = strip
        return whole
