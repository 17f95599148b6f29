"""Puts a bracket in order of exposure, chooses its reference, and tells a frame that does not belong.

In: (3, h, w) working pictures. Out: indices into them.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from .frames import Array
from .imaging.blur import blur
from .imaging.pyramid import reduce
from .imaging.shrink import sample_blocks
from .imaging.tone import sample

_DARK, _BLOWN = 0.1, 0.96
_BLOWN_COST = 2.0
_THUMBNAIL_PIXELS = 75_000
_ANYWHERE = 0.03  # how much a place counts where the frames agree: thumbnails miss small subjects
_LEAST_LIKENESS = 0.45


def darkest_first(pictures: Sequence[Array]) -> list[int]:
    """Indices by brightness. Content breaks ties, so the order of the inputs never matters (section 2.1)."""
    samples = [np.ascontiguousarray(sample(picture)) for picture in pictures]
    return sorted(range(len(samples)), key=lambda k: (samples[k].mean(), zlib.crc32(samples[k].data)))


def thumbnail(picture: Array) -> Array:
    while picture[0].size > _THUMBNAIL_PIXELS:
        picture = reduce(picture)
    return picture


def best_reference(thumbnails: Sequence[Array], order: Sequence[int], disagreement: Array) -> int:
    """The frame that can best stand in for the others, given the (1, h, w) map of where they disagree.

    There, the picture is made from the reference alone. Its deep shadows then give noise, but its
    blown highlights give nothing, so those count for more.
    """
    importance = _ANYWHERE + blur(disagreement, 1 / 3)[0]

    def cost(index: int) -> float:
        values = reduce(thumbnails[index])
        dark, blown = np.exp(-values.max(axis=0) / _DARK), (values > _BLOWN).mean(axis=0)
        return float((importance * (dark + _BLOWN_COST * blown)).sum())

    return min(order, key=cost)


def seem_unrelated(first: Array, second: Array) -> bool:
    """Whether two aligned frames brighten and darken together little more than by chance."""
    slopes = [np.diff(sample_blocks(frame)[0][1], axis=1) for frame in (first, second)]
    one, other = (slope / (np.abs(slope) + 2 * np.abs(slope).sum() / max(slope.size, 1) + 1e-6) for slope in slopes)
    products = one * other
    return bool(products.size > 500 and products.sum() < _LEAST_LIKENESS * np.abs(products).sum())
