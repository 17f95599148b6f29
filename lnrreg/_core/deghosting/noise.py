"""Estimates how much of the difference between a frame and its prediction is noise, from the pair itself.

Cells are sorted into bins by their predicted level. Motion only ever adds energy, so a low quantile of the energies in
a bin is taken as the noise at that level. It is interpolated between the bins. `allowances` then turns the noise into
the energy that `wiener` accepts in each band.

In case every cell has moved, the estimate is bounded by the anchor's *grain*: the variance of the noise in that frame
alone, by the filter of Immerkaer (1996), "Fast Noise Variance Estimation".
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..frames import Array, white_of
from ..imaging.pixel import f32
from ..imaging.pointwise import PerPixel, pick
from ..imaging.samples import quantile
from ..runtime.memory import empty
from .transfer import LEVELS, Transfer

_SAMPLES, _BINS = 3000, 6  # The rough number of places that are sampled, and the number of bins of level.
# The quantiles of a bin's energies that measure noise, and compression, which is worst in busy cells.
_QUIET, _BUSY = 0.05, 0.85
_SMOOTHED = 10.0  # The most noise that a camera's denoising may hide in a flat cell, as a multiple of the grain.
# The most noise that a bin may have, as a multiple of the median bin's. A bin that seems noisier has moved throughout.
_NOISIEST = 2.0
_UNCLIPPED = 0.9  # The level under which a place is safely clear of clipping.
_MARGIN = 4.5  # The factor from the `_QUIET` quantile to an energy that pure noise rarely exceeds.
_ROUNDING = (0.25 / 255) ** 2  # The least energy allowed in the finest band, for rounding to 8 bits.
_FALL = 0.35  # The ratio of the noise in a band to that in the next finer one. It would be 0.25 for white noise.


class Noise(NamedTuple):
    """One band's noise energies at each of `LEVELS`, in the darker frame's units, where noise is about even."""

    difference: Array  # The noise in the difference between the frame and its prediction.
    luma: Array  # The noise in the luma of the anchor alone.
    chroma: Array  # The noise in the chroma of the anchor alone.
    compression: Array  # The energy of the difference in busy places.

    def coarser(self) -> Noise:
        """Return the most noise that the next coarser band can hold."""
        return Noise(_FALL * self.difference, _FALL * self.luma, _FALL * self.chroma, _FALL**2 * self.compression)


@PerPixel
def _sample_grain(i: int, j: int, image: Array, step: int, scale: f32, energies: Array) -> None:
    """Store the squared response of one 3 x 3 block to the filter (1, -2, 1) along both axes.

    Dividing by 108, for three channels and the filter's energy of 36, makes its expected value the noise's variance.
    """
    total = peak = f32(0)
    for channel in range(3):
        response = f32(0)
        for tap in range(9):
            value = f32(image[i * step + tap // 3, j * step + tap % 3, channel]) * scale
            response += value * (f32(1) if tap % 2 == 0 else f32(-2)) * (f32(4) if tap == 4 else f32(1))
            peak = max(peak, value)
        total += response * response
    energies[i, j] = total * f32(1 / 108) if f32(0) < peak < f32(_UNCLIPPED) else f32(-1)


def sample_grain(image: Array) -> Array:
    """Return the energy of Immerkaer's filter at a few thousand places of an (H, W, 3) frame.

    The filter passes little of any texture. A place that is black or nearly clipped is marked by -1.
    """
    if min(image.shape[:2]) < 3:
        return np.full((1, 1), -1, f32)
    step = max(1, round((image.shape[0] * image.shape[1] / _SAMPLES) ** 0.5))
    energies = empty(image, ((image.shape[0] - 3) // step + 1, (image.shape[1] - 3) // step + 1))
    _sample_grain(energies.shape, image, step, f32(1 / white_of(image.dtype)), energies, cost=30)
    return energies


def measure_grain(samples: Array) -> float:
    """Return the variance of one frame's noise, as the median of its `sample_grain`, or infinity if none is valid."""
    return quantile(samples[samples >= 0]) if samples.max() >= 0 else np.inf


def sample_cells(planes: Array) -> Array:
    """Return the first three planes at a few thousand cells, as (3, n)."""
    step = max(1, round((planes.shape[1] * planes.shape[2] / _SAMPLES) ** 0.5))
    return pick(planes[:3], step, step).reshape(3, -1)


def measure_noise(
    energy: Array, predicted: Array, transfer: Transfer, grain: float = np.inf, smoothed: bool = True
) -> Noise:
    """Return a band's noise, from the `sample_cells` of its energies and of the prediction's means.

    The anchor's `grain` bounds it, for when no cell is quiet: in a forest in the wind, or beside a blurred frame.
    The bound is looser if the anchor may have been `smoothed` by its camera.
    """
    # Leave out cells near clipping. Where both frames clip they agree exactly, which says nothing about noise.
    usable = (predicted < np.minimum(transfer.shoulder[:, :1], _UNCLIPPED)).all(axis=0)
    level = (predicted.mean(axis=0)[usable].clip(0, 1) * 255).astype(np.uint8)
    size = len(level) // _BINS
    if not size:
        return Noise(*np.zeros((4, len(LEVELS))))
    # Sort the cells into bins of equal size by level, and each bin by its energy in the darker frame's units.
    bins = np.argsort(level, kind="stable")[: size * _BINS].reshape(_BINS, size)
    to_darker = (1 / (1 + transfer.slope**2)).astype(f32)[level[bins]]
    ranked = np.sort(energy.take(np.flatnonzero(usable)[bins], axis=1) * to_darker).clip(0)
    quiet = ranked[..., int(_QUIET * size)]
    # Cameras smooth their noise, so the grain is too low a bound. Loosen it, unless even the flattest cells are
    # textured.
    flatness = grain / ((quiet[1] + quiet[2]).min() + 1e-12)
    most = grain * max(1, _SMOOTHED * flatness) if smoothed else grain
    quiet[0] = np.minimum(quiet[0], min(_NOISIEST * np.sort(quiet[0])[_BINS // 2], most))
    quiet[1:] = np.minimum(quiet[1:], np.minimum(quiet[0], most / 2))
    centres = LEVELS[level[bins[:, size // 2]]]
    return Noise(*(np.interp(LEVELS, centres, row) for row in (*quiet, ranked[0, :, int(_BUSY * size)])))


def _tolerated_share(transfer: Transfer) -> Array:
    """Return the share of the transfer function's squared error that a frame may keep, at each of `LEVELS`.

    Against a badly underexposed anchor it keeps all of it.
    """
    return np.maximum(transfer.underexposure, transfer.tone_tolerance)


def tone_allowance(transfer: Transfer) -> Array:
    """Return the squared difference that is put down to the transfer function's error, at each of `LEVELS`."""
    return np.maximum(transfer.error**2 * _tolerated_share(transfer), transfer.crushed**2)


def allowances(noises: Sequence[Noise], transfer: Transfer, amount: float) -> Array:
    """Return the (bands, 3, levels) float32 energies that count as noise, in the frame's units, finest band first.

    The three energies are of the difference, and of the prediction's luma and chroma. Doubling the `amount` halves the
    difference that is allowed.
    """
    noise, fall = Noise(*np.swapaxes(noises, 0, 1)), _FALL ** np.arange(len(noises))[:, None]
    gain, underexposure, tolerated = transfer.slope**2, transfer.underexposure, _tolerated_share(transfer)
    of_anchor = _ROUNDING * fall + _MARGIN * (noise.difference + underexposure**2 * noise.compression)
    # For radiance the margin is halved: a slight misalignment is an error there, as much as noise is.
    difference = gain * of_anchor * (1 + tolerated) / 2 + tone_allowance(transfer) / 2
    # Denoise with a third of the margin, since shrinking real detail costs more than leaving grain. A picture is
    # denoised more than radiance is, because it looks better so.
    strength = gain * _MARGIN / 3 * (1 + fall * tolerated)
    chroma = strength * noise.chroma + fall * underexposure * transfer.error**2
    return np.stack([difference / amount**2, strength * noise.luma, chroma], axis=1, dtype=f32)
