"""Compares the thumbnails of two frames: whether they show one view, and how many stops lie between them.

The view is compared by the correlation of the signs of the gradients, which no tone curve changes. It is searched over
the shifts and the rolls that `fuse` can align. The exposures are compared by their quantiles, which need no alignment.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from ...._core.frames import Array
from ...._core.imaging import srgb
from .thumbnails import SIDE

# The similarity that separates unrelated pictures, which seldom exceed 0.3, from frames of one view.
CHANCE_SIMILARITY = 0.38
CLEAR_SIMILARITY = 0.46  # The similarity from which two frames surely show one view, so that the search stops.
# The largest shift that is tried, in a thumbnail's pixels. It is that of registration's first guess.
_LARGEST_SHIFT = round(
    0.22 * SIDE
)  # the largest shift in a thumbnail's pixels, which is that of registration's first guess
# The rotations that are tried, in degrees. A rotation between two of them leaves a corner off by about a pixel.
_ROLLS = (0, 4, -4, 8, -8, 12, -12, 16, -16)
# What is subtracted from the similarity at any roll but zero. Unrelated pictures gain as much from being tried at so
# many rolls.
_ROLL_PENALTY = 0.04
_CLEAR_GRADIENT = 2 / 255  # The difference in level, over two pixels, above which its sign is not due to noise.
_LEAST_SHARED = 150  # The number of clear gradients that two thumbnails must share to be compared.
_QUANTILES = np.linspace(0.02, 0.98, 49)  # The quantiles at which exposures are compared.
_WELL_EXPOSED = (0.03, 0.95)  # The levels between which a quantile is neither crushed nor clipped.


def _spectra(picture: Array, roll: float, size: tuple[int, int]) -> Array:
    """Return the spectra of the gradients' signs in x and y, and of their absolute values, after a `roll`."""
    if roll:
        picture = np.asarray(Image.fromarray(picture).rotate(roll, Image.Resampling.BILINEAR, fillcolor=math.nan))
    gradients = np.array([picture[1:-1, 2:] - picture[1:-1, :-2], picture[2:, 1:-1] - picture[:-2, 1:-1]])
    signs = (gradients > _CLEAR_GRADIENT).astype(np.float32) - (gradients < -_CLEAR_GRADIENT)
    return np.fft.rfft2(np.concatenate([signs, np.abs(signs)]), size)


def _similarity_at_best_shift(products: Array, size: tuple[int, int]) -> float:
    """Return the similarity from the `products` of two thumbnails' spectra, or NaN if too few gradients overlap."""
    shifts = np.arange(-_LARGEST_SHIFT, _LARGEST_SHIFT + 1)
    agreeing, shared = np.fft.irfft2(products[::2] + products[1::2], size)[:, shifts[:, None], shifts]
    if shared.max() < _LEAST_SHARED:
        return math.nan
    agreement = (agreeing / (shared + _LEAST_SHARED)).ravel()
    # Any two skies brighten downwards at every shift, so only what exceeds the median shift's agreement counts.
    typical = max(float(np.partition(agreement, agreement.size // 2)[agreement.size // 2]), 0)
    return float(agreement.max() - typical) / (1 - typical)


def similarity(first: Array | None, second: Array | None, enough: float = CLEAR_SIMILARITY) -> float:
    """Return how well two thumbnails' gradients agree at the best shift and roll, from 0 to 1.

    The search ends at the first roll that gives `enough`. The result is NaN if either is missing or nearly blank.
    """
    if first is None or second is None:
        return math.nan
    # Transposed shapes mean that only one file's pixels were turned upright, so both quarter turns are tried.
    turned = first.shape != second.shape == first.shape[::-1]
    views = [np.rot90(second), np.rot90(second, -1)] if turned else [second]
    # The padding keeps shifts from wrapping around, and a multiple of 16 is quick to transform.
    height, width = (16 * math.ceil((side + _LARGEST_SHIFT) / 16) for side in np.maximum(first.shape, views[0].shape))
    spectra, best = _spectra(first, 0, (height, width)), math.nan
    for roll in _ROLLS:
        for view in views:
            products = spectra * _spectra(view, roll, (height, width)).conj()
            best = float(
                np.fmax(best, _similarity_at_best_shift(products, (height, width)) - _ROLL_PENALTY * bool(roll))
            )
        if not best < enough:
            break
    return best


class Quantiles:
    """The quantiles of a thumbnail's levels."""

    def __init__(self, picture: Array) -> None:
        self.levels = np.sort(picture, axis=None)[(_QUANTILES * picture.size).astype(int)]
        self.mean = float(picture.mean())

    @functools.cached_property
    def stops(self) -> Array:
        """Return the light at each quantile in stops, taking the levels as sRGB, or NaN where it is badly exposed."""
        well_exposed = (self.levels > _WELL_EXPOSED[0]) & (self.levels < _WELL_EXPOSED[1])
        return np.log2(srgb.decode(np.where(well_exposed, self.levels, np.nan)))


def exposure_gap(first: Quantiles, second: Quantiles) -> float:
    """Return the stops between two frames of one view, or infinity if no quantile is well exposed in both."""
    gaps = second.stops - first.stops
    gaps = np.sort(gaps[~np.isnan(gaps)] * np.sign(second.mean - first.mean))
    # The upper quartile is taken, because flare and a camera's toe and shoulder all narrow the gap.
    return abs(float(gaps[3 * len(gaps) // 4])) if len(gaps) else math.inf


def mixed_scenes(paths: Sequence[Path], pictures: Sequence[Array | None]) -> str | None:
    """Return an error message if a frame that `--count` grouped matches no earlier frame's view, or else None."""
    for number, picture in enumerate(pictures):
        best = math.nan
        for earlier in pictures[:number][::-1]:
            if (best := float(np.fmax(best, similarity(earlier, picture)))) >= CHANCE_SIMILARITY:
                break
        if best < CHANCE_SIMILARITY:
            return f"{paths[number]}: it shows another scene than {paths[0].name}; is --count right?"
    return None
