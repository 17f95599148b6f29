"""The `mertens` look in two ways: his own blend (section 2.5), and a much quicker likeness of it.

In: aligned (H, W, 3) frames, the reference first. Out: the (H, W, 3) picture, in their dtype.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array, read_only, rounding_of, white_of
from ..imaging.field import ROWS, Field, reader, rows_around
from ..imaging.filters.blur import blur
from ..imaging.filters.pyramid import add_expanded, expand, reduce
from ..imaging.picture import Picture
from ..imaging.pixel import clamp, f32, lerp
from ..imaging.pointwise import add, move_towards, product, quotient
from ..runtime.jit import kernel
from ..runtime.memory import empty
from ..runtime.threads import split
from . import mertens

Exponents = tuple[float, float, float]
WEIGHT_FLOOR = 0.002


class FullBlend:
    """Weights and pyramids at full size. It holds every frame as floats."""

    def __init__(self, exponents: Exponents) -> None:
        self._exponents = exponents
        self._planes: list[Array] = []
        self._weights: list[Array] = []

    def weigh(self, picture: Picture, merge_weight: Array | None) -> None:
        self._planes.append(mertens.to_planes(picture.full))
        weight = mertens.quality_weight(self._planes[-1], self._exponents)
        self._weights.append(weight if merge_weight is None else product(weight, merge_weight))

    def add(self, picture: Picture, last: bool) -> None:
        if last:
            weight_sum, *weights = self._weights
            for weight in weights:
                add(weight, weight_sum)
            self.image = mertens.from_planes(mertens.blend(self._planes, weights, weight_sum), picture.full.dtype)


@kernel
def _mix_rows(
    start: int,
    stop: int,
    mixed: Array,
    frame: Array,
    share: Field,
    correction: Field,
    white: f32,
    rounding: f32,
    result: Array,
) -> None:
    size = 3 * frame.shape[1]
    shares, offsets, line = (
        reader(share, frame.shape[1]),
        reader(correction, frame.shape[1]),
        np.empty(size, np.float32),
    )
    for y in range(start, stop):
        above, below, down = rows_around(share, (0, 0, 0), y, y == start, shares)
        if correction.planes.size:
            rows_around(correction, (0, 1, 2), y, y == start, offsets)
        share_above = shares[ROWS][above]
        share_below = shares[ROWS][below]
        offset_above = offsets[ROWS][above]
        offset_below = offsets[ROWS][below]
        old, new, out = mixed[y].reshape(-1), frame[y].reshape(-1), result[y].reshape(-1)
        for index in range(size):
            value = lerp(f32(old[index]), f32(new[index]), lerp(share_above[index], share_below[index], down))
            line[index] = value + white * lerp(offset_above[index], offset_below[index], down)
        # Apart from the loop above, which would not vectorize when `result` is `mixed`.
        for index in range(size):
            out[index] = clamp(line[index], f32(0), white) + rounding


def mix(mixed: Array, frame: Array, share: Field, correction: Field, result: Array) -> None:
    """Move `mixed` by `share` towards `frame`, then add the `correction`, unless it is empty."""
    limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
    split(_mix_rows, len(frame), read_only(mixed), frame, share, correction, *limits, result, cost=2 * frame.shape[1])


class CoarseBlend:
    """Weights and pyramids on the working pictures; one running mix at full size.

    The mix carries the fine detail, but has seams and halos at every larger scale. Its coarse part
    is known from the working pictures, so the last pass swaps that for their proper blend.
    """

    def __init__(self, exponents: Exponents) -> None:
        self._exponents = exponents
        self._weight_sum: Array
        self._halves: list[Array] = []
        self._weights: list[Array] = []

    def weigh(self, picture: Picture, merge_weight: Array | None) -> None:
        weight = mertens.quality_weight(picture.working, self._exponents, WEIGHT_FLOOR)
        if self._halves:
            add(weight, self._weight_sum)
            self._weights.append(weight)
        else:
            self._weight_sum = weight

    def add(self, picture: Picture, last: bool) -> None:
        frame, shape = picture.full, picture.working.shape
        self._halves.append(reduce(picture.working))
        if len(self._halves) == 1:
            self.image, self._coarse_part = frame, expand(self._halves[0], shape)
            return
        share = blur(quotient(self._weights[-1], self._weight_sum))
        move_towards(expand(self._halves[-1], shape), share, self._coarse_part)
        correction = self._correction() if last else empty(frame, (3, 0, 0))
        # The first mix is the reference itself, which is not ours to overwrite.
        result = self.image if len(self._halves) > 2 else empty(frame, dtype=frame.dtype)
        mix(self.image, frame, Field(share, picture.factor), Field(correction, picture.factor), result)
        self.image = result

    def _correction(self) -> Array:
        shares = [reduce(quotient(weight, self._weight_sum)) for weight in self._weights]
        add_expanded(mertens.blend(self._halves, shares), self._coarse_part, keep=-1)
        return self._coarse_part
