"""How much of a band of the difference is noise, level by level, measured from the pair itself.

In: a band's (3, h, w) energies, and the (6, h, w) means at its size. Out: a `Noise`, and from it the `allowances`.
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

_SAMPLES, _BINS = 3000, 6
# Motion only ever adds energy, so noise is what the quietest cells show. Compression is worst in busy ones.
_QUIET, _BUSY = 0.05, 0.85
_SMOOTHED = 10.0  # the most noise that a flat cell may hide, in grains
_NOISIEST = 2.0  # times the median level's: a level that seems noisier has moved throughout
_UNCLIPPED = 0.9
_MARGIN = 4.5  # from that quantile to what pure noise rarely exceeds
_ROUNDING = (0.25 / 255) ** 2
_FALL = 0.35  # of noise from one band to the next: 0.25 if it were white


class Noise(NamedTuple):
    """Energies at `LEVELS`, in the darker frame's units, where noise is about even."""

    difference: Array
    luma: Array  # of the anchor alone
    chroma: Array
    compression: Array  # the difference in busy places

    def coarser(self) -> Noise:
        """The most that the next band can hold."""
        return Noise(_FALL * self.difference, _FALL * self.luma, _FALL * self.chroma, _FALL**2 * self.compression)


@PerPixel
def _sample_grain(i: int, j: int, image: Array, step: int, scale: f32, energies: Array) -> None:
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
    """Return samples of the energy of Immerkaer's (1996) filter, which passes little of any texture; -1 if clipped."""
    if min(image.shape[:2]) < 3:
        return np.full((1, 1), -1, f32)
    step = max(1, round((image.shape[0] * image.shape[1] / _SAMPLES) ** 0.5))
    energies = empty(image, ((image.shape[0] - 3) // step + 1, (image.shape[1] - 3) // step + 1))
    _sample_grain(energies.shape, image, step, f32(1 / white_of(image.dtype)), energies, cost=30)
    return energies


def measure_grain(samples: Array) -> float:
    """Return the variance of one frame's noise, from its `sample_grain`."""
    return quantile(samples[samples >= 0]) if samples.max() >= 0 else np.inf


def sample_cells(planes: Array) -> Array:
    """Return a few thousand cells of the first three planes, as (3, n)."""
    step = max(1, round((planes.shape[1] * planes.shape[2] / _SAMPLES) ** 0.5))
    return pick(planes[:3], step, step).reshape(3, -1)


def measure_noise(
    energy: Array, predicted: Array, transfer: Transfer, grain: float = np.inf, smoothed: bool = True
) -> Noise:
    """Return a band's noise, from the `sample_cells` of its energies and of the prediction's means.

    The anchor's `grain` bounds it, for when no cell is quiet: in a forest in the wind, or beside a blurred frame.
    The bound is looser if the anchor may have been `smoothed` by its camera.
    """
    # Where both frames clip they agree exactly, which says nothing about noise.
    usable = (predicted < np.minimum(transfer.shoulder[:, :1], _UNCLIPPED)).all(axis=0)
    level = (predicted.mean(axis=0)[usable].clip(0, 1) * 255).astype(np.uint8)
    size = len(level) // _BINS
    if not size:
        return Noise(*np.zeros((4, len(LEVELS))))
    bins = np.argsort(level, kind="stable")[: size * _BINS].reshape(_BINS, size)
    to_darker = (1 / (1 + transfer.slope**2)).astype(f32)[level[bins]]
    ranked = np.sort(energy.take(np.flatnonzero(usable)[bins], axis=1) * to_darker).clip(0)
    quiet = ranked[..., int(_QUIET * size)]
    # Cameras smooth their noise, so the grain is too low a bound, unless even the flattest cells are textured.
    flatness = grain / ((quiet[1] + quiet[2]).min() + 1e-12)
    most = grain * max(1, _SMOOTHED * flatness) if smoothed else grain
    quiet[0] = np.minimum(quiet[0], min(_NOISIEST * np.sort(quiet[0])[_BINS // 2], most))
    quiet[1:] = np.minimum(quiet[1:], np.minimum(quiet[0], most / 2))
    centres = LEVELS[level[bins[:, size // 2]]]
    return Noise(*(np.interp(LEVELS, centres, row) for row in (*quiet, ranked[0, :, int(_BUSY * size)])))


def _granted(transfer: Transfer) -> Array:
    """The share of the transfer function's squared error that a frame is granted. A poor anchor grants it all."""
    return np.maximum(transfer.poorness, transfer.leeway)


def tone_allowance(transfer: Transfer) -> Array:
    return np.maximum(transfer.error**2 * _granted(transfer), transfer.crushed**2)


def allowances(noises: Sequence[Noise], transfer: Transfer, amount: float) -> Array:
    """Return the (bands, 3, levels) float32 energies that count as noise, in the frame's units, from the finest band.

    They are of the difference, and of the prediction's luma and chroma. Twice the `amount` allows half the difference.
    """
    noise, fall = Noise(*np.swapaxes(noises, 0, 1)), _FALL ** np.arange(len(noises))[:, None]
    gain, poorness, granted = transfer.slope**2, transfer.poorness, _granted(transfer)
    of_anchor = _ROUNDING * fall + _MARGIN * (noise.difference + poorness**2 * noise.compression)
    # For radiance the margin is halved: a slight misalignment is an error there, as much as noise is.
    difference = gain * of_anchor * (1 + granted) / 2 + tone_allowance(transfer) / 2
    # A third of the margin, since shrinking real detail costs more than leaving grain; more for a picture's looks.
    strength = gain * _MARGIN / 3 * (1 + fall * granted)
    chroma = strength * noise.chroma + fall * poorness * transfer.error**2
    return np.stack([difference / amount**2, strength * noise.luma, chroma], axis=1, dtype=f32)
