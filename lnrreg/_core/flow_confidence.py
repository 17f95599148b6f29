"""`FlowConfidence` keeps the inputs of a flow's confidence, so that it can be computed later, and only if needed.

Those inputs are small, and none is an array that the caller could change. `registration/confidence.py` has the method.
"""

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
    """This holds a flow and the two pictures that it leads between."""

    flow: Field
    reference: Array  # This and `source` are the (3, h, w) working pictures.
    source: Array
    factor: int  # The frames are this many times as wide as the working pictures.
    shape: tuple[int, ...]  # This is the frames' shape, with the seam's margins.
    seam: Seam

    @classmethod
    def of(cls, flow: Array | Field, reference: Picture, source: Picture, seam: Seam) -> FlowConfidence:
        """Return what is needed for the confidence in `flow`. A full-size flow is subsampled to the working size."""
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
