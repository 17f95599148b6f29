"""The picture's large shapes: their order of brightness, their exposure and their colour.

In: per frame, (4, h, w) colour and Mertens's weight at under 100 samples a side. Out: (3, h, w) planes.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.pixel import f32, luminance
from ..imaging.pyramid import reduce
from . import mertens

_ORDER = 0.85  # how far the tones follow the scene's order; the rest is local contrast
_KEY, _KEY_SHARE = 0.5, 0.6  # the median to reach, unless that is over this share of the long exposure's
_COLOUR_GAIN = 0.35  # the power of a frame's brightening by which its colour grows


def _shares(bases: list[Array]) -> Array:
    weights = np.array([base[3:] for base in bases])
    return weights / weights.sum(axis=0)


def blend_residual(bases: list[Array], levels: int) -> Array:
    """Mertens's blend, `levels` coarser than the base."""
    frames, shares = [base[:3] for base in bases], list(_shares(bases)[1:])
    for _ in range(levels):
        frames, shares = list(map(reduce, frames)), list(map(reduce, shares))
    return mertens.blend(frames, shares)


def settle_base(planes: Array, bases: list[Array]) -> Array:
    grey, frames = luminance(*planes), np.array([base[:3] for base in bases])
    greys = luminance(*frames.swapaxes(0, 1))
    # The same tones, dealt out in the scene's own order: that takes out halos and reversals.
    scene = greys.mean(axis=0)
    tones = grey + _ORDER * (np.interp(scene, np.sort(scene, axis=None), np.sort(grey, axis=None)) - grey)
    # Between frames that are far apart, the blend is dim: raise its median towards the long exposure's.
    median, held = np.median(tones), tones.clip(0, 1)
    wanted = min(_KEY, _KEY_SHARE * np.median(greys.max(axis=0)))
    tones += np.clip((wanted - median) / max(median * (1 - median), 0.05), 0, 0.8) * held * (1 - held)
    # Colour comes from the frames that are well exposed at that place, and grows as they are brightened.
    gains = ((tones.clip(0, 0.8) + 0.1) / (greys + 0.1)).clip(1, 2.5) ** _COLOUR_GAIN
    chroma = (_shares(bases) * gains[:, None] * (frames - greys[:, None])).sum(axis=0)
    return (tones + chroma).astype(f32)
