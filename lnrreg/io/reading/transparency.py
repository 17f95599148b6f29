"""Gives transparent pixels no say: before anything reads them, the other frames fill them in."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._core.frames import Array, rounding_of, white_of

_SAMPLES = 50_000
_QUANTILES = np.linspace(0, 100, 65)


def _in_tones_of(frame: Array, donor: Array, shared: Array, wanted: Array) -> Array:
    """The donor's `wanted` pixels, through the curves that match it to `frame` where both are `shared`."""
    places = np.flatnonzero(shared)[:: 1 + shared.size // _SAMPLES]
    if not len(places):
        return donor[wanted].astype(np.float32)
    old, new = (np.percentile(image.reshape(-1, 3)[places], _QUANTILES, axis=0) for image in (donor, frame))
    return np.stack(
        [np.interp(donor[..., channel][wanted], old[:, channel], new[:, channel]) for channel in range(3)], axis=1
    )


def fill_in(frame: Array, opacity: Array, others: Iterable[tuple[Array, Array | None]]) -> Array:
    """`frame`, with the mean of the `others` at its own exposure showing through where it is not opaque."""
    wanted, white = opacity < 1, white_of(frame.dtype)
    # Where every frame is transparent, a flat mean colour keeps the blend from making a halo.
    opaque = frame[::4, ::4][~wanted[::4, ::4]]
    weights = np.full((int(wanted.sum()), 1), 1e-9)
    sums = weights * (opaque.mean(axis=0) if len(opaque) else np.full(3, white / 2))
    for donor, donor_opacity in others:
        shown = np.ones_like(opacity) if donor_opacity is None else donor_opacity
        level = donor[wanted].mean(axis=1, keepdims=True) / white
        weight = shown[wanted][:, None] * (1e-3 + (level * (1 - level)) ** 2)
        sums += weight * _in_tones_of(frame, donor, ~wanted & (shown == 1), wanted)
        weights += weight
    result, share = frame.copy(), opacity[wanted][:, None]
    result[wanted] = share * frame[wanted] + (1 - share) * sums / weights + rounding_of(frame.dtype)
    return result
