"""Band by band, moves the prediction towards the frame as far as noise explains their difference.

That is the Wiener merge of Hasinoff et al. (2016), on a Laplacian pyramid. What the frame cannot
confirm is shrunk by a second Wiener weight, which denoises it.

In: `Moments`, the `Transfer` and the log odds of a ghost. Out: (3, h, w) weights and (3, h, w) offsets for `compose`,
and the ghost mask's merge_weight at half that size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array
from ..imaging.filters.blur import blur
from ..imaging.filters.pyramid import band_between, expand, reduce
from ..imaging.pixel import clamp, f32
from ..imaging.pointwise import PerPixel
from ..runtime.jit import portable
from ..runtime.memory import empty, to_host
from ..runtime.schedules.schedule import scheduled
from .ghost_mask import granted_tones, mask_ghosts
from .moments import DIFFERENCE, Moments, level_at, luma_at, mismatch_at
from .noise import Noise, allowances, measure_grain, measure_noise, sample_cells, tone_allowance
from .transfer import Transfer

_BANDS = 4  # with the one inside the cells
_TONE_MARGIN = 9.0  # the residual is taken up to three deviations of the transfer function's error


@portable
def _share(noise: f32, energy: f32) -> f32:
    """How much of `energy` is `noise`."""
    return noise / clamp(energy, noise + f32(1e-14), f32(1e3))


@PerPixel
def _band_energies(y: int, x: int, band: Array, energies: Array) -> None:
    luma = luma_at(band, 0, y, x)
    red, green, blue = band[0, y, x] - luma, band[1, y, x] - luma, band[2, y, x] - luma
    energies[0, y, x], energies[1, y, x] = mismatch_at(band, y, x), luma * luma
    energies[2, y, x] = (red * red + green * green + blue * blue) * f32(1 / 3)


@PerPixel
def _look_up(y: int, x: int, means: Array, allowed: Array, error: Array, result: Array) -> None:
    level = level_at(means, y, x)
    result[0, y, x], result[1, y, x], result[2, y, x] = (
        allowed[0, level] + error[0, y, x],
        allowed[1, level],
        allowed[2, level],
    )


@PerPixel
def _weigh(y: int, x: int, allowed: Array, merge_weight: Array, energies: Array) -> None:
    """Replace the energies with the frame's weight, and the shares of luma and of chroma to take off."""
    share = _share(allowed[0, y, x], energies[0, y, x])
    weight = share * share * merge_weight[0, y, x]  # squared, since a faint ghost is worse than as much noise
    energies[0, y, x] = weight
    energies[1, y, x] = (f32(1) - weight) * _share(allowed[1, y, x], energies[1, y, x])
    energies[2, y, x] = (f32(1) - weight) * _share(allowed[2, y, x], energies[2, y, x])


@PerPixel
def _add_change(y: int, x: int, band: Array, weights: Array, sign: f32, change: Array) -> None:
    luma, weight, of_luma, of_chroma = luma_at(band, 0, y, x), weights[0, y, x], weights[1, y, x], weights[2, y, x]
    for channel in range(3):
        noise = of_luma * luma + of_chroma * (band[channel, y, x] - luma)
        change[channel, y, x] += sign * (weight * band[DIFFERENCE + channel, y, x] - noise)


@PerPixel
def _change_residual(y: int, x: int, means: Array, error: Array, allowed: Array, change: Array) -> None:
    weight = _share(allowed[level_at(means, y, x)] + f32(_TONE_MARGIN) * error[0, y, x], mismatch_at(means, y, x))
    for channel in range(3):
        change[channel, y, x] = weight * means[DIFFERENCE + channel, y, x]


@PerPixel
def _mask(y: int, x: int, merge_weight: Array, means: Array) -> None:
    for channel in range(DIFFERENCE, DIFFERENCE + 3):
        means[channel, y, x] *= merge_weight[0, y, x]


def _energies(band: Array) -> Array:
    energies = empty(band, (3, *band.shape[1:]))
    _band_energies(band.shape, band, energies)
    return blur(energies, 1 / 3)


def _to_weights(energies: Array, means: Array, allowed: Array, merge_weight: Array, error: Array) -> Array:
    local = empty(energies)
    _look_up(means.shape, means, allowed, error, local)
    _weigh(means.shape, local, merge_weight, energies)
    return energies


class _Bands(NamedTuple):
    """The two finest bands, in which noise is measured."""

    finest: Array  # the energies inside the cells
    band: Array  # the first band of the cells' means
    energies: Array  # of that
    coarse: Array  # the means under it


@scheduled
def _analyse(moments: Moments) -> _Bands:
    coarse = reduce(moments.means)
    band = band_between(moments.means, coarse)
    return _Bands(blur(moments.energies), band, _energies(band), coarse)


def _coarse_change(means: Array, merge_weight: Array, error: Array, allowed: Array) -> Array:
    """(3, h, w): what to add to the prediction's means, from the bands that are left in `allowed`."""
    if len(allowed) == 1:
        change = empty(means, (3, *means.shape[1:]))
        _change_residual(means.shape, means, error, allowed[0, 0], change)
        return change
    coarse = reduce(means)
    band = band_between(means, coarse)
    weights = _to_weights(_energies(band), means, allowed[0], merge_weight, error)
    change = expand(_coarse_change(coarse, reduce(merge_weight), reduce(error), allowed[1:]), weights.shape)
    _add_change(means.shape, band, weights, f32(1), change, cost=2)
    return change


@scheduled
def _merge(
    moments: Moments, bands: _Bands, log_odds: Array, tables: tuple[Array, Array, Array], amount: float
) -> tuple[Array, Array, Array]:
    means, (finest, band, energies, coarse), (allowed, granted, shoulder) = moments.means, bands, tables
    clipped = reduce(moments.highlights[3:]) if len(moments.highlights) else moments.highlights
    merge_weight, tone_error = mask = mask_ghosts(log_odds, coarse, clipped, granted, shoulder, amount)
    _mask(coarse.shape, merge_weight, coarse)  # or coarser bands would smear a ghost past its mask
    change = expand(_coarse_change(coarse, merge_weight, tone_error, allowed[2:]), finest.shape)
    merge_weight, error = (expand(plane, (1, *means.shape[1:])) for plane in mask)
    _add_change(means.shape, band, _to_weights(energies, means, allowed[1], merge_weight, error), f32(1), change)
    weights = _to_weights(finest, means, allowed[0], merge_weight, error)
    # The finest band is each pixel less its cell's mean, so the means' part is taken off here.
    _add_change(means.shape, means, weights, f32(-1), change)
    return weights, change, mask.merge_weight


def merge_bands(
    moments: Moments, transfer: Transfer, log_odds: Array, amount: float, grain: Array, smoothed: bool = True
) -> tuple[Array, Array, Array]:
    """Measure the noise in the two finest bands, and merge all bands by it. `grain` is the anchor's samples."""
    bands = _analyse(moments)
    finest, second, predicted, grain = to_host(
        (*map(sample_cells, (bands.finest, bands.energies, moments.means)), grain)
    )
    noises = [measure_noise(finest, predicted, transfer, measure_grain(grain), smoothed)]
    noises.append(Noise(*np.minimum(measure_noise(second, predicted, transfer), noises[0].coarser())))
    while len(noises) <= _BANDS:  # the last is the residual's
        noises.append(noises[-1].coarser())
    allowed = allowances(noises, transfer, amount)
    allowed[-1, 0] += _TONE_MARGIN * tone_allowance(transfer)
    return _merge(moments, bands, log_odds, (allowed, granted_tones(transfer), transfer.shoulder), amount)
