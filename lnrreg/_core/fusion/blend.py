"""These two classes blend aligned (H, W, 3) frames into a picture of the same dtype, for the look "mertens".

`FullBlend` is the exposure fusion of Mertens et al. (2007), with the fourth weight of Gallo et al. (2015), section 2.5.
`CoarseBlend` is a much quicker approximation of exposure fusion.

Both are used in the same way. Call `weigh` and then `add` for each frame, the reference first. After the last frame,
`image` holds the picture.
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

# These are the exponents of contrast, saturation and well-exposedness.
Exponents = tuple[float, float, float]
# This is added to contrast and saturation, with white at 1, so that exposure still decides in flat or grey areas.
WEIGHT_FLOOR = 0.002


class FullBlend:
    """This blend computes its weights and pyramids at full size, so it holds every frame as floats."""

    def __init__(self, exponents: Exponents) -> None:
        self._exponents = exponents
        self._planes: list[Array] = []
        self._weights: list[Array] = []

    def weigh(self, picture: Picture, merge_weight: Array | None) -> None:
        """Store a frame and its quality weight, which is multiplied by the `merge_weight` if there is one."""
        self._planes.append(mertens.to_planes(picture.full))
        weight = mertens.quality_weight(self._planes[-1], self._exponents)
        self._weights.append(weight if merge_weight is None else product(weight, merge_weight))

    def add(self, picture: Picture, last: bool) -> None:
        """Blend all the stored frames into `image` if this one is the `last`, and otherwise do nothing."""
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
    """Store rows `start` to `stop` of what `mix` computes in `result`."""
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
        # Store the row in a loop of its own, since the loop above would not vectorise if `result` were `mixed`.
        for index in range(size):
            out[index] = clamp(line[index], f32(0), white) + rounding


def mix(mixed: Array, frame: Array, share: Field, correction: Field, result: Array) -> None:
    """Store ``mixed + share * (frame - mixed) + correction`` in `result`, clipped to the range from black to white.

    The two fields are enlarged bilinearly. `correction` has white at 1, and may be empty. `result` may be `mixed`.
    """
    limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
    split(_mix_rows, len(frame), read_only(mixed), frame, share, correction, *limits, result, cost=2 * frame.shape[1])


class CoarseBlend:
    """This blend computes its weights and pyramids on the working pictures, and one weighted mean at full size.

    That mean, the mix, is updated frame by frame. It carries the fine detail, but has seams and halos at every larger
    scale. Its low frequencies are known from the working pictures, so the last pass replaces them with the pyramid
    blend of those pictures.
    """

    def __init__(self, exponents: Exponents) -> None:
        self._exponents = exponents
        self._weight_sum: Array
        self._halves: list[Array] = []
        self._weights: list[Array] = []

    def weigh(self, picture: Picture, merge_weight: Array | None) -> None:
        """Compute a frame's quality weight at the working size, and add it to the sum. `merge_weight` is not used."""
        weight = mertens.quality_weight(picture.working, self._exponents, WEIGHT_FLOOR)
        if self._halves:
            add(weight, self._weight_sum)
            self._weights.append(weight)
        else:
            self._weight_sum = weight

    def add(self, picture: Picture, last: bool) -> None:
        """Mix a frame into `image` by its share of the weights so far. With the `last`, correct the low frequencies."""
        frame, shape = picture.full, picture.working.shape
        self._halves.append(reduce(picture.working))
        if len(self._halves) == 1:
            self.image, self._coarse_part = frame, expand(self._halves[0], shape)
            return
        share = blur(quotient(self._weights[-1], self._weight_sum))
        move_towards(expand(self._halves[-1], shape), share, self._coarse_part)
        correction = self._correction() if last else empty(frame, (3, 0, 0))
        # Mix in place from the third frame on. Before that, `image` is the reference, which must not be overwritten.
        result = self.image if len(self._halves) > 2 else empty(frame, dtype=frame.dtype)
        mix(self.image, frame, Field(share, picture.factor), Field(correction, picture.factor), result)
        self.image = result

    def _correction(self) -> Array:
        """Return the pyramid blend minus the mix's low frequencies, at the working size. This overwrites the latter."""
        shares = [reduce(quotient(weight, self._weight_sum)) for weight in self._weights]
        add_expanded(mertens.blend(self._halves, shares), self._coarse_part, keep=-1)
        return self._coarse_part
