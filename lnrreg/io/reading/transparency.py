"""Fills a frame's transparent pixels from the other frames, so that the colour stored under them has no effect.

Each other frame is brought to this frame's tones by histogram matching, on the pixels that are opaque in both. The fill
is the mean of those frames, weighted by their opacity and by how well exposed they are. The frame is composited over it
before anything else reads the frame.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._core.frames import Array, rounding_of, white_of
from ..._core.imaging.histogram_matching import pair_by_percentile

_SAMPLES = 50_000  # At most about this many pixels are sampled for histogram matching.
_PERCENTILES = np.linspace(0, 100, 65)  # The percentiles at which two histograms are matched.
# The number of pixels whose indices are listed at a time. A whole frame's would take eight bytes a pixel.
_CHUNK = 1 << 16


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
    """Return the (n, 3) `wanted` pixels of `donor`, histogram-matched to `frame` on the `shared` pixels.

    Both masks are (H, W). If no pixel is shared, the donor's levels are returned unchanged.
    """
    places = _sample_places(shared)
    if not len(places):
        return donor[wanted].astype(np.float32)
    source, target = (image.reshape(-1, 3)[places].T for image in (donor, frame))
    curves = [pair_by_percentile(source[channel], target[channel], _PERCENTILES) for channel in range(3)]
    return np.stack([curves[channel].to_target(donor[..., channel][wanted]) for channel in range(3)], axis=1)


def fill_in(frame: Array, alpha: Array, others: Iterable[tuple[Array, Array | None]]) -> Array:
    """Return a copy of the (H, W, 3) `frame`, composited by its `alpha` over the mean of the `others` in its tones.

    Each of the `others` is a frame and its alpha, which is None if that frame is opaque.
    """
    wanted, white = alpha < white_of(alpha.dtype), white_of(frame.dtype)
    # Start from the frame's mean colour, with a tiny weight. It shows only where every frame is transparent, and keeps
    # the blend from making a halo there.
    opaque = frame[::4, ::4][~wanted[::4, ::4]]
    weights = np.full((int(wanted.sum()), 1), 1e-9)
    sums = weights * (opaque.mean(axis=0) if len(opaque) else np.full(3, white / 2))
    for donor, donor_alpha in others:
        shown = np.broadcast_to(np.float32(1), alpha.shape) if donor_alpha is None else donor_alpha
        level = donor[wanted].mean(axis=1, keepdims=True) / white
        weight = opacity_of(shown[wanted])[:, None] * (1e-3 + (level * (1 - level)) ** 2)
        sums += weight * _in_tones_of(frame, donor, ~wanted & (shown == white_of(shown.dtype)), wanted)
        weights += weight
        del donor, donor_alpha, shown  # Free these before the next frame is decoded, or this one is copied.
    result, share = frame.copy(), opacity_of(alpha[wanted])[:, None]
    result[wanted] = share * frame[wanted] + (1 - share) * sums / weights + rounding_of(frame.dtype)
    return result
