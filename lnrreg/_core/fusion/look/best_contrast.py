"""Builds the fine bands of a Laplacian pyramid of luma, each from the frames that show the most contrast in it.

Each band is a weighted mean of the frames' bands. With E a band's local energy, a frame's weight is

    ((1 + E / _FAINT^2)^exponent * quality)^2

`BestContrast.restore` then puts those bands on a smaller picture whose tones have been mapped. At strong outlines it
keeps that picture's own step, so that no rim appears.
"""

from __future__ import annotations

import math

from ...frames import Array
from ...imaging.filters.blur import blur
from ...imaging.filters.pyramid import add_expanded, band_between, expand, reduce
from ...imaging.pixel import f32
from ...imaging.pointwise import PerPixel, copy, power, product, zeros
from ...runtime.memory import empty

_FAINT = f32(1 / 255)  # A band under this level is noise and rounding, which is better averaged over the frames.
_TEXTURE = f32(0.015)  # A band under this level is too slight to ring.
_OUTLINE = 0.28  # A step over this level is a surface's outline, whose height the tone curve has set.


@PerPixel
def _as_weight(y: int, x: int, energy: Array) -> None:
    """Turn a band's `energy`, in place, into a weight that is about 1 wherever the band is faint."""
    energy[0, y, x] = energy[0, y, x] * (f32(1) / (_FAINT * _FAINT)) + f32(1)


@PerPixel
def _add_band(y: int, x: int, band: Array, quality: Array, contrast: Array, sums: Array) -> None:
    """Update the running weighted mean in `sums` with a frame's `band`, and replace `contrast` with its share.

    `quality` decides between frames of equal contrast.
    """
    weight = contrast[0, y, x] * contrast[0, y, x] * quality[0, y, x] * quality[0, y, x]
    sums[1, y, x] += weight
    contrast[0, y, x] = share = weight / sums[1, y, x]
    sums[0, y, x] += share * (band[0, y, x] - sums[0, y, x])


@PerPixel
def _away_from_outlines(y: int, x: int, coarse: Array, outline: f32, share: Array) -> None:
    """Store a `share` that is 1 away from outlines, and falls to 0 on them.

    Outlines are found in the `coarse` picture, where texture has averaged out but a step between two surfaces has not.
    """
    across = coarse[0, y, min(x + 1, coarse.shape[2] - 1)] - coarse[0, y, max(x - 1, 0)]
    down = coarse[0, min(y + 1, coarse.shape[1] - 1), x] - coarse[0, max(y - 1, 0), x]
    step = (across * across + down * down) / (outline * outline)
    share[0, y, x] = f32(1) / (f32(1) + step * step)


@PerPixel
def _swap_band(y: int, x: int, best: Array, gain: Array, own: Array, share: Array, toned: Array, sums: Array) -> None:
    """Replace the `share` of the picture's `own` band in `toned` with the `best` band times its `gain`.

    `sums` receives the product of the resulting band with the wanted one, and the wanted band's square.
    """
    wanted = gain[0, y, x] * best[0, y, x]
    change = (wanted - own[0, y, x]) * share[0, y, x]
    toned[0, y, x] += change
    sums[0, y, x], sums[1, y, x] = (own[0, y, x] + change) * wanted, wanted * wanted


@PerPixel
def _scale_gain(y: int, x: int, sums: Array, gain: Array) -> None:
    """Scale `gain` by the local regression slope of the resulting band on the wanted one.

    An outline that was lowered must be lowered as much in the finer bands, or it rings.
    """
    gain[0, y, x] *= (sums[0, y, x] + _TEXTURE * _TEXTURE) / (sums[1, y, x] + _TEXTURE * _TEXTURE)


def _local_mean(planes: Array) -> Array:
    """Return the planes after two passes of a 3 x 3 box filter."""
    return blur(blur(planes, 1 / 3), 1 / 3)


class BestContrast:
    """Accumulates the finest `levels` bands, one frame at a time. `sums` resumes from an earlier object's state."""

    def __init__(self, levels: int, exponent: float, sums: tuple[Array, ...] = ()) -> None:
        self._levels, self._exponent = levels, exponent
        # Each level has two planes: the weighted mean of the bands so far, and the sum of their weights.
        self.sums = sums

    def add(self, luma: Array, quality: Array) -> Array:
        """Add a frame's (1, h, w) `luma`, and return its share of the finest band among the frames so far."""
        shares = []
        for level in range(self._levels):
            quality, coarse = reduce(quality) if level else quality, reduce(luma)
            band = band_between(luma, coarse)
            contrast = _local_mean(product(band, band))
            _as_weight(band.shape, contrast)
            # An exponent above 1 is replaced by its root, because float32 must hold the square of the result.
            shares.append(power(contrast, min(self._exponent, math.sqrt(self._exponent))))
            if level == len(self.sums):
                self.sums += (zeros(band, (2, *band.shape[1:])),)
            _add_band(band.shape, band, quality, shares[-1], self.sums[level])
            luma = coarse
        return shares[0]

    def coarsest(self, planes: Array) -> Array:
        """Return `planes` reduced to the size of the coarsest band."""
        for _ in range(self._levels - 1):
            planes = reduce(planes)
        return planes

    def restore(self, toned: Array, gain: Array, picture: Array, finest_gain: Array) -> None:
        """Store the tone-mapped picture with the fine bands in `picture`, and their gain in `finest_gain`.

        `toned` is the picture at the size of the coarsest band, and `gain` is the gain of its detail. Both are
        overwritten.
        """
        coarse = reduce(toned)
        own, share, sums = band_between(toned, coarse), empty(coarse), empty(self.sums[-1])
        _away_from_outlines(coarse.shape, coarse, f32(_OUTLINE), share)
        _swap_band(own.shape, self.sums[-1], gain, own, expand(share, own.shape), toned, sums)
        _scale_gain(own.shape, _local_mean(sums), gain)
        for sums in self.sums[-2::-1]:
            gain = expand(gain, sums[:1].shape)
            toned, coarse = product(gain, sums[:1]), toned
            add_expanded(coarse, toned)
        copy(toned, picture)
        copy(gain, finest_gain)
