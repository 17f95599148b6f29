"""Gives transparent pixels no say: before anything reads them, the other frames fill them in."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._core.frames import Array, rounding_of, white_of
from ..._core.imaging.histogram_matching import pair_by_percentile

_SAMPLES = 50_000
_PERCENTILES = np.linspace(0, 100, 65)
_CHUNK = 1 << 16  # pixels whose indices are listed at a time; a whole frame's would take eight bytes a pixel


def opacity_of(alpha: Array) -> Array:
    """Return alpha samples of any dtype as float32, from 0 to 1."""
    return alpha / np.float32(white_of(alpha.dtype))


def most_opaque(first: Array, second: Array) -> Array:
    """Return the greater alpha at each pixel."""
    return np.maximum(*((first, second) if first.dtype == second.dtype else map(opacity_of, (first, second))))


def _sample_places(mask: Array) -> Array:
    """Return the flat indices of evenly spaced pixels among those of the `mask`."""
    flat, step, seen, found = mask.ravel(), 1 + mask.size // _SAMPLES, 0, []
    for start in range(0, flat.size, _CHUNK):
        places = np.flatnonzero(flat[start : start + _CHUNK])
        found.append(start + places[-seen % step :: step])
        seen += len(places)
    return np.concatenate(found)


def _in_tones_of(frame: Array, donor: Array, shared: Array, wanted: Array) -> Array:
    """The donor's `wanted` pixels, through the curves that match it to `frame` where both are `shared`."""
    places = _sample_places(shared)
    if not len(places):
        return donor[wanted].astype(np.float32)
    source, target = (image.reshape(-1, 3)[places].T for image in (donor, frame))
    curves = [pair_by_percentile(source[channel], target[channel], _PERCENTILES) for channel in range(3)]
    return np.stack([curves[channel].to_target(donor[..., channel][wanted]) for channel in range(3)], axis=1)


def fill_in(frame: Array, alpha: Array, others: Iterable[tuple[Array, Array | None]]) -> Array:
    """`frame`, with the mean of the `others` at its own exposure showing through where it is not opaque."""
    wanted, white = alpha < white_of(alpha.dtype), white_of(frame.dtype)
    # Where every frame is transparent, a flat mean colour keeps the blend from making a halo.
    opaque = frame[::4, ::4][~wanted[::4, ::4]]
    weights = np.full((int(wanted.sum()), 1), 1e-9)
    sums = weights * (opaque.mean(axis=0) if len(opaque) else np.full(3, white / 2))
    for donor, donor_alpha in others:
        shown = np.broadcast_to(np.float32(1), alpha.shape) if donor_alpha is None else donor_alpha
        level = donor[wanted].mean(axis=1, keepdims=True) / white
        weight = opacity_of(shown[wanted])[:, None] * (1e-3 + (level * (1 - level)) ** 2)
        sums += weight * _in_tones_of(frame, donor, ~wanted & (shown == white_of(shown.dtype)), wanted)
        weights += weight
        del donor, donor_alpha, shown  # before the next frame is decoded, or this one copied
    result, share = frame.copy(), opacity_of(alpha[wanted])[:, None]
    result[wanted] = share * frame[wanted] + (1 - share) * sums / weights + rounding_of(frame.dtype)
    return result
