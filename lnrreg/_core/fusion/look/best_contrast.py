"""The fine bands of a Laplacian pyramid, each from the frames that show the most contrast in it.

In: each frame's (1, h, w) luma. Out: those bands, on a picture whose tones are mapped.
"""

from __future__ import annotations

import math

from ...frames import Array
from ...imaging.filters.blur import blur
from ...imaging.filters.pyramid import add_expanded, band_between, expand, reduce
from ...imaging.pixel import f32
from ...imaging.pointwise import PerPixel, copy, power, product, zeros
from ...runtime.memory import empty

_FAINT = f32(1 / 255)  # a band under this is noise and rounding, which the frames had better average
_TEXTURE = f32(0.015)  # a band under this is too slight to ring
_OUTLINE = 0.28  # a step over this is a surface's outline, whose height the tone curve has set


@PerPixel
def _as_weight(y: int, x: int, energy: Array) -> None:
    energy[0, y, x] = energy[0, y, x] * (f32(1) / (_FAINT * _FAINT)) + f32(1)


@PerPixel
def _add_band(y: int, x: int, band: Array, quality: Array, contrast: Array, sums: Array) -> None:
    """`contrast` leaves as the frame's share. `quality` breaks ties."""
    weight = contrast[0, y, x] * contrast[0, y, x] * quality[0, y, x] * quality[0, y, x]
    sums[1, y, x] += weight
    contrast[0, y, x] = share = weight / sums[1, y, x]
    sums[0, y, x] += share * (band[0, y, x] - sums[0, y, x])


@PerPixel
def _off_outlines(y: int, x: int, coarse: Array, outline: f32, share: Array) -> None:
    """Texture averages out at a coarser size, and a step between two surfaces does not."""
    across = coarse[0, y, min(x + 1, coarse.shape[2] - 1)] - coarse[0, y, max(x - 1, 0)]
    down = coarse[0, min(y + 1, coarse.shape[1] - 1), x] - coarse[0, max(y - 1, 0), x]
    step = (across * across + down * down) / (outline * outline)
    share[0, y, x] = f32(1) / (f32(1) + step * step)


@PerPixel
def _swap_band(y: int, x: int, best: Array, gain: Array, own: Array, share: Array, toned: Array, sums: Array) -> None:
    wanted = gain[0, y, x] * best[0, y, x]
    change = (wanted - own[0, y, x]) * share[0, y, x]
    toned[0, y, x] += change
    sums[0, y, x], sums[1, y, x] = (own[0, y, x] + change) * wanted, wanted * wanted


@PerPixel
def _follow(y: int, x: int, sums: Array, gain: Array) -> None:
    """An outline that was lowered must be as low in the finer bands, or it rings."""
    gain[0, y, x] *= (sums[0, y, x] + _TEXTURE * _TEXTURE) / (sums[1, y, x] + _TEXTURE * _TEXTURE)


def _around(planes: Array) -> Array:
    return blur(blur(planes, 1 / 3), 1 / 3)


class BestContrast:
    def __init__(self, levels: int, exponent: float, sums: tuple[Array, ...] = ()) -> None:
        self._levels, self._exponent = levels, exponent
        self.sums = sums  # per level: the weighted mean of the bands so far, and their weights

    def add(self, luma: Array, quality: Array) -> Array:
        """Returns the frame's share of the finest band, among the frames so far."""
        shares = []
        for level in range(self._levels):
            quality, coarse = reduce(quality) if level else quality, reduce(luma)
            band = band_between(luma, coarse)
            contrast = _around(product(band, band))
            _as_weight(band.shape, contrast)
            # Above 1, the exponent's root: float32 must hold the square of the result.
            shares.append(power(contrast, min(self._exponent, math.sqrt(self._exponent))))
            if level == len(self.sums):
                self.sums += (zeros(band, (2, *band.shape[1:])),)
            _add_band(band.shape, band, quality, shares[-1], self.sums[level])
            luma = coarse
        return shares[0]

    def coarsest(self, planes: Array) -> Array:
        """`planes` at the size of the coarsest band."""
        for _ in range(self._levels - 1):
            planes = reduce(planes)
        return planes

    def restore(self, toned: Array, gain: Array, picture: Array, finest_gain: Array) -> None:
        """From `toned` and the `gain` of its detail, at the coarsest size, fill the last two at the finest."""
        coarse = reduce(toned)
        own, share, sums = band_between(toned, coarse), empty(coarse), empty(self.sums[-1])
        _off_outlines(coarse.shape, coarse, f32(_OUTLINE), share)
        _swap_band(own.shape, self.sums[-1], gain, own, expand(share, own.shape), toned, sums)
        _follow(own.shape, _around(sums), gain)
        for sums in self.sums[-2::-1]:
            gain = expand(gain, sums[:1].shape)
            toned, coarse = product(gain, sums[:1]), toned
            add_expanded(coarse, toned)
        copy(toned, picture)
        copy(gain, finest_gain)
