"""The `natural` look: each band from the frames that show the most contrast in it, fitted into the display's range.

In: aligned (H, W, 3) frames, the reference first. Out: the (H, W, 3) picture, in their dtype.
"""

from __future__ import annotations

import math

import numpy as np

from ..frames import Array
from ..imaging.blur import blur
from ..imaging.field import Field
from ..imaging.picture import Picture
from ..imaging.pixel import f32, luminance
from ..imaging.pointwise import PerPixel, move_towards, product, quotient, zeros
from ..imaging.pyramid import band_between, expand, reduce
from ..runtime.memory import device_of, empty, to_device, to_host
from .base_layer import blend_residual, settle_base
from .blend import WEIGHT_FLOOR, Exponents, mix
from .dynamic_range import fit_into_range, note_extremes
from .mertens import quality_weight

# The longer sides, in samples, under which a level is fitted into the range, and is the base layer.
_FITTED_SIDE, _BASE_SIDE = 400, 90
_KNEE = 0.93  # from which what is too fine to be fitted is clipped softly
_BASE_BANDS = 3  # coarser ones are Mertens's, whose weights set the overall exposure


@PerPixel
def _contrast(y: int, x: int, band: Array, energy: Array) -> None:
    grey = luminance(band[0, y, x], band[1, y, x], band[2, y, x])
    energy[0, y, x] = f32(1e3) * grey * grey + f32(1e-3)  # scaled so that float32 holds its fourth power


@PerPixel
def _raise(y: int, x: int, exponent: f32, values: Array) -> None:
    values[0, y, x] = f32(math.pow(values[0, y, x], exponent))


@PerPixel
def _add_band(y: int, x: int, band: Array, quality: Array, weight: Array, sums: Array) -> None:
    """`weight` comes as the contrast, and leaves times the fourth root of Mertens's own."""
    value = weight[0, y, x] * f32(math.sqrt(f32(math.sqrt(quality[0, y, x]))))
    weight[0, y, x] = value
    for channel in range(3):
        sums[channel, y, x] += value * band[channel, y, x]
    sums[3, y, x] += value


@PerPixel
def _add_mean(y: int, x: int, sums: Array, planes: Array) -> None:
    for channel in range(3):
        planes[channel, y, x] += sums[channel, y, x] / sums[3, y, x]


@PerPixel
def _add_scaled_mean(y: int, x: int, sums: Array, gain: Array, planes: Array) -> None:
    for channel in range(3):
        planes[channel, y, x] += gain[0, y, x] * sums[channel, y, x] / sums[3, y, x]


@PerPixel
def _take_off(y: int, x: int, coarse_part: Array, gain: Array, planes: Array) -> None:
    for channel in range(3):
        planes[channel, y, x] -= gain[0, y, x] * coarse_part[channel, y, x]


class ContrastBlend:
    """Pyramids from half the working size down. One running mix at full size carries what is finer."""

    def __init__(self, exponents: Exponents, *, full_size: bool) -> None:
        self._exponents, self._full_size = exponents, full_size
        self._sums: list[Array] = []  # per level: the weighted bands, and their weights
        self._extremes: Array | None = None
        self._bases: list[Array] = []  # per frame, on the host: its colour and its weight at the base level

    def weigh(self, picture: Picture, confidence: Array | None) -> None:
        self._picture = Picture(picture.full, math.inf) if self._full_size else picture
        self._half = reduce(self._picture.working)
        self._quality = quality_weight(self._half, self._exponents, WEIGHT_FLOOR)
        self._confidence = None if confidence is None else reduce(confidence.reshape(1, *confidence.shape))

    def add(self, picture: Picture, last: bool) -> None:
        frame, shape, factor = picture.full, self._picture.working.shape, self._picture.factor
        weight = self._add_pyramid()
        if len(self._bases) == 1:
            self.image, self._mixed_half = frame, self._half
            return
        share = quotient(weight, self._sums[0][3:])
        move_towards(self._half, share, self._mixed_half)
        gain = correction = empty(frame, (3, 0, 0))
        if last:
            half, gain = self._collapse()
            correction, gain = expand(half, shape), expand(gain, (1, *shape[1:]))
            _take_off(shape, expand(self._mixed_half, shape), gain, correction)
        # The first mix is the reference itself, which is not ours to overwrite.
        result = self.image if len(self._bases) > 2 else empty(frame, dtype=frame.dtype)
        share = expand(share, (1, *shape[1:]))
        fields = Field(share, factor), Field(gain, factor), Field(correction, factor)
        mix(self.image, frame, *fields, result, knee=_KNEE if last else 1)
        self.image = result

    def _add_pyramid(self) -> Array:
        """Add the newest frame's bands to the sums, and return its weight in the finest."""
        planes, quality, confidence, weights = self._half, self._quality, self._confidence, []
        self._fitted_level, self._base_level = (
            max(0, math.ceil(math.log2(max(planes.shape[1:]) / side))) for side in (_FITTED_SIDE, _BASE_SIDE)
        )
        for level in range(self._base_level + _BASE_BANDS):
            if level == self._fitted_level:
                self._extremes = note_extremes(planes, self._extremes)
            if level == self._base_level:
                trusted = quality if confidence is None else product(quality, confidence)
                self._bases.append(np.concatenate([to_host(planes), to_host(trusted)]))
            coarse = reduce(planes)
            weights.append(self._add_level(level, band_between(planes, coarse), quality, confidence))
            planes, quality, confidence = coarse, reduce(quality), None if confidence is None else reduce(confidence)
        return weights[0]

    def _add_level(self, level: int, band: Array, quality: Array, confidence: Array | None) -> Array:
        weight = empty(quality)
        _contrast(band.shape, band, weight)
        weight = blur(blur(weight, 1 / 3), 1 / 3)
        if self._exponents[0] != 1:
            _raise(band.shape, f32(self._exponents[0]), weight)
        weight = weight if confidence is None else product(weight, confidence)
        if level == len(self._sums):
            self._sums.append(zeros(band, (4, *band.shape[1:])))
        _add_band(band.shape, band, quality, weight, self._sums[level])
        return weight

    def _collapse(self) -> tuple[Array, Array]:
        """The picture at half the working size, and the gain for what is finer."""
        device, gain = device_of(self._half), None
        planes = to_device(blend_residual(self._bases, _BASE_BANDS), device)
        for level, sums in reversed(list(enumerate(self._sums))):
            planes = expand(planes, (3, *sums.shape[1:]))
            if gain is None:
                _add_mean(planes.shape, sums, planes)
            else:
                gain = expand(gain, (1, *sums.shape[1:]))
                _add_scaled_mean(planes.shape, sums, gain, planes)
            if level == self._base_level:
                planes = to_device(settle_base(to_host(planes), self._bases), device)
            if level == self._fitted_level and self._extremes is not None:
                gain = fit_into_range(planes, self._extremes)
        assert gain is not None
        return planes, gain
