"""Two ways to fuse aligned frames as they arrive: Mertens's own, and a much quicker likeness of it."""

from __future__ import annotations

import numpy as np

from . import mertens
from .blur import blur
from .field import ROWS, Field, reader, rows_around
from .frames import Array, read_only, rounding_of, white_of
from .jit import kernel
from .picture import Picture
from .pixel import clamp, f32, lerp
from .pyramid import add_expanded, reduce
from .threads import split

Exponents = tuple[float, float, float]
_MERIT_FLOOR = 0.002


def _fuse_planes(planes: list[Array], shares: list[Array], bands: int) -> Array:
    """Mertens's blend. The first of `planes` has no entry in `shares`; all of them are overwritten."""
    base, *others = planes
    for other in others:
        other -= base
    base += mertens.blend(zip(others, shares, strict=True), base.shape, bands)
    return base


class FullBlend:
    """Weights and pyramids at full size. It holds every frame as floats."""

    def __init__(self, exponents: Exponents) -> None:
        self._exponents = exponents
        self._planes: list[Array] = []
        self._weights: list[Array] = []

    def weigh(self, picture: Picture, confidence: Array | None) -> None:
        self._dtype = picture.full.dtype
        self._planes.append(mertens.to_planes(picture.full))
        self._weights.append(mertens.merit(self._planes[-1], self._exponents))
        if confidence is not None:
            self._weights[-1] *= confidence

    def add(self, picture: Picture, last: bool) -> None:
        if last:
            weight_sum, *shares = self._weights
            for share in shares:
                weight_sum += share
            for share in shares:
                share /= weight_sum
            fused = _fuse_planes(self._planes, shares, mertens.band_count(weight_sum.shape))
            self.image = mertens.from_planes(fused, self._dtype)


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
    shares, offsets = reader(share, frame.shape[1]), reader(correction, frame.shape[1])
    line = np.empty(size, np.float32)
    for y in range(start, stop):
        above, below, down = rows_around(share, (0, 0, 0), y, y == start, shares)
        if correction.planes.size:
            rows_around(correction, (0, 1, 2), y, y == start, offsets)
        share_above, share_below, offset_above, offset_below = (
            shares[ROWS][above],
            shares[ROWS][below],
            offsets[ROWS][above],
            offsets[ROWS][below],
        )
        old, new, out = mixed[y].reshape(-1), frame[y].reshape(-1), result[y].reshape(-1)
        for index in range(size):
            value = lerp(f32(old[index]), f32(new[index]), lerp(share_above[index], share_below[index], down))
            line[index] = value + white * lerp(offset_above[index], offset_below[index], down)
        # Apart from the loop above, which would not vectorize when `result` is `mixed`.
        for index in range(size):
            out[index] = clamp(line[index], f32(0), white) + rounding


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

    def weigh(self, picture: Picture, confidence: Array | None) -> None:
        weight = mertens.merit(picture.small, self._exponents, _MERIT_FLOOR)
        self._weight_sum = self._weight_sum + weight if self._weights else weight
        self._weights.append(weight)

    def add(self, picture: Picture, last: bool) -> None:
        self._halves.append(reduce(picture.small))
        smoothed = np.zeros_like(picture.small)
        add_expanded(self._halves[-1], smoothed)
        if len(self._halves) == 1:
            self.image, self._coarse_part = picture.full, smoothed
            return
        share = blur((self._weights[-1] / self._weight_sum)[None])
        smoothed -= self._coarse_part
        smoothed *= share
        self._coarse_part += smoothed
        correction = self._correction() if last else np.empty((3, 0, 0), np.float32)
        frame = picture.full
        result = self.image if self.image.flags.writeable else np.empty_like(frame)
        fields = Field(share, picture.factor), Field(correction, picture.factor)
        limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
        split(_mix_rows, len(frame), read_only(self.image), frame, *fields, *limits, result, cost=2 * frame.shape[1])
        self.image = result

    def _correction(self) -> Array:
        shares = [reduce((weight / self._weight_sum)[None])[0] for weight in self._weights[1:]]
        correction = np.negative(self._coarse_part, out=self._coarse_part)
        add_expanded(_fuse_planes(self._halves, shares, mertens.band_count(shares[0].shape)), correction)
        return correction
