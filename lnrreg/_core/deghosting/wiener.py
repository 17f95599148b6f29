"""Computes, band by band, how far to move the prediction towards the frame: as far as noise explains their difference.

In each band of a Laplacian pyramid, with P the prediction, D the frame's difference from it, E a local energy and N the
energy that counts as noise,

    w = merge weight * min(1, N_D / E_D)^2
    result = P + w * D - (1 - w) * min(1, N_P / E_P) * P

The last term is a second Wiener weight, applied to luma and chroma separately, which denoises what the frame cannot
confirm. The finest band lies within the cells, so its weights are left for `compose` to apply. The changes to all
coarser bands add up to one offset for each cell.

This follows the Wiener merge of Hasinoff et al. (2016), "Burst photography for high dynamic range and low-light imaging
on mobile cameras", but works on a pyramid.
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
from .ghost_mask import mask_ghosts, tolerated_tone_error
from .moments import DIFFERENCE, Moments, level_at, luma_at, mismatch_at
from .noise import Noise, allowances, measure_grain, measure_noise, sample_cells, tone_allowance
from .transfer import Transfer

_BANDS = 4  # The number of bands, including the one within the cells, but not the low-pass residual.
# The factor on the transfer function's squared error in the low-pass residual, where a difference of up to three
# deviations is accepted.
_TONE_MARGIN = 9.0


@portable
def _noise_share(noise: f32, energy: f32) -> f32:
    """Return the share of `energy` that is `noise`, from 0 to 1."""
    return noise / clamp(energy, noise + f32(1e-14), f32(1e3))


@PerPixel
def _band_energies(y: int, x: int, band: Array, energies: Array) -> None:
    """Store the energies of a six-plane `band`: of the difference, and of the prediction's luma and chroma."""
    luma = luma_at(band, 0, y, x)
    red, green, blue = band[0, y, x] - luma, band[1, y, x] - luma, band[2, y, x] - luma
    energies[0, y, x], energies[1, y, x] = mismatch_at(band, y, x), luma * luma
    energies[2, y, x] = (red * red + green * green + blue * blue) * f32(1 / 3)


@PerPixel
def _look_up(y: int, x: int, means: Array, allowed: Array, error: Array, result: Array) -> None:
    """Store the three energies that count as noise at a place's level. The tone `error` adds to the first."""
    level = level_at(means, y, x)
    result[0, y, x], result[1, y, x], result[2, y, x] = (
        allowed[0, level] + error[0, y, x],
        allowed[1, level],
        allowed[2, level],
    )


@PerPixel
def _weigh(y: int, x: int, allowed: Array, merge_weight: Array, energies: Array) -> None:
    """Replace the `energies` with the frame's weight, and with the shares of luma and of chroma to subtract."""
    share = _noise_share(allowed[0, y, x], energies[0, y, x])
    # The share is squared, since a faint ghost looks worse than the same amount of noise.
    weight = share * share * merge_weight[0, y, x]
    energies[0, y, x] = weight
    energies[1, y, x] = (f32(1) - weight) * _noise_share(allowed[1, y, x], energies[1, y, x])
    energies[2, y, x] = (f32(1) - weight) * _noise_share(allowed[2, y, x], energies[2, y, x])


@PerPixel
def _add_change(y: int, x: int, band: Array, weights: Array, sign: f32, change: Array) -> None:
    """Add to `change`, times `sign`, what the `weights` do to the prediction in this `band`."""
    luma, weight, of_luma, of_chroma = luma_at(band, 0, y, x), weights[0, y, x], weights[1, y, x], weights[2, y, x]
    for channel in range(3):
        noise = of_luma * luma + of_chroma * (band[channel, y, x] - luma)
        change[channel, y, x] += sign * (weight * band[DIFFERENCE + channel, y, x] - noise)


@PerPixel
def _change_residual(y: int, x: int, means: Array, error: Array, allowed: Array, change: Array) -> None:
    """Store in `change` the part of the low-pass difference that noise and the tone `error` explain."""
    weight = _noise_share(allowed[level_at(means, y, x)] + f32(_TONE_MARGIN) * error[0, y, x], mismatch_at(means, y, x))
    for channel in range(3):
        change[channel, y, x] = weight * means[DIFFERENCE + channel, y, x]


@PerPixel
def _mask_difference(y: int, x: int, merge_weight: Array, means: Array) -> None:
    """Multiply the difference's planes in `means` by the merge weight."""
    for channel in range(DIFFERENCE, DIFFERENCE + 3):
        means[channel, y, x] *= merge_weight[0, y, x]


def _energies(band: Array) -> Array:
    """Return the three energies of a `band`, averaged over 3 x 3 places."""
    energies = empty(band, (3, *band.shape[1:]))
    _band_energies(band.shape, band, energies)
    return blur(energies, 1 / 3)


def _to_weights(energies: Array, means: Array, allowed: Array, merge_weight: Array, error: Array) -> Array:
    """Turn a band's `energies` into its three weights, in place, and return them."""
    local = empty(energies)
    _look_up(means.shape, means, allowed, error, local)
    _weigh(means.shape, local, merge_weight, energies)
    return energies


class _Bands(NamedTuple):
    """The two finest bands, in which noise is measured."""

    finest: Array  # The energies within the cells.
    band: Array  # The first Laplacian band of the cells' means.
    energies: Array  # The energies of that band.
    coarse: Array  # The cells' means at half the size.


@scheduled
def _finest_bands(moments: Moments) -> _Bands:
    coarse = reduce(moments.means)
    band = band_between(moments.means, coarse)
    return _Bands(blur(moments.energies), band, _energies(band), coarse)


def _coarse_change(means: Array, merge_weight: Array, error: Array, allowed: Array) -> Array:
    """Return the (3, h, w) change to the prediction's `means`, summed recursively over the bands in `allowed`."""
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
    """Return the results of `merge_bands`, once the noise is known."""
    means, (finest, band, energies, coarse), (allowed, tolerated, shoulder) = moments.means, bands, tables
    clipped = reduce(moments.highlights[3:]) if len(moments.highlights) else moments.highlights
    merge_weight, tone_error = mask = mask_ghosts(log_odds, coarse, clipped, tolerated, shoulder, amount)
    # Remove ghosts from the difference first, or coarser bands would smear them beyond their mask.
    _mask_difference(coarse.shape, merge_weight, coarse)
    change = expand(_coarse_change(coarse, merge_weight, tone_error, allowed[2:]), finest.shape)
    merge_weight, error = (expand(plane, (1, *means.shape[1:])) for plane in mask)
    _add_change(means.shape, band, _to_weights(energies, means, allowed[1], merge_weight, error), f32(1), change)
    weights = _to_weights(finest, means, allowed[0], merge_weight, error)
    # The finest band is each pixel less its cell's mean. `compose` applies the weights to whole pixels, so subtract
    # here what they do to the means.
    _add_change(means.shape, means, weights, f32(-1), change)
    return weights, change, mask.merge_weight


def merge_bands(
    moments: Moments, transfer: Transfer, log_odds: Array, amount: float, grain: Array, smoothed: bool = True
) -> tuple[Array, Array, Array]:
    """Return the (3, h, w) weights and offsets for `compose`, and the (1, h / 2, w / 2) merge weight.

    Noise is measured in the two finest bands, and extrapolated to the others. `log_odds` is the network's at the size
    of the merge weight, and `grain` is the anchor's `sample_grain`.
    """
    bands = _finest_bands(moments)
    finest, second, predicted, grain = to_host(
        (*map(sample_cells, (bands.finest, bands.energies, moments.means)), grain)
    )
    noises = [measure_noise(finest, predicted, transfer, measure_grain(grain), smoothed)]
    noises.append(Noise(*np.minimum(measure_noise(second, predicted, transfer), noises[0].coarser())))
    while len(noises) <= _BANDS:  # The last entry is for the low-pass residual.
        noises.append(noises[-1].coarser())
    allowed = allowances(noises, transfer, amount)
    allowed[-1, 0] += _TONE_MARGIN * tone_allowance(transfer)
    return _merge(moments, bands, log_odds, (allowed, tolerated_tone_error(transfer), transfer.shoulder), amount)
