"""Puts a bracket in order of exposure, and chooses its reference."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from .frames import Array
from .tone import sample

_DARK, _BLOWN = 0.1, 0.96
_BLOWN_COST = 2.0


def darkest_first(pictures: Sequence[Array]) -> list[int]:
    """Indices by brightness. Content breaks ties, so the order of the inputs never matters."""
    samples = [np.ascontiguousarray(sample(picture)) for picture in pictures]
    return sorted(range(len(samples)), key=lambda k: (samples[k].mean(), zlib.crc32(samples[k].data)))


def best_reference(pictures: Sequence[Array], order: Sequence[int]) -> int:
    """The frame that can stand in for the others over the largest area.

    Wherever frames disagree, the picture is made from the reference alone. Its deep shadows then
    give noise, but its blown highlights give nothing, so those count for more.
    """

    def cost(index: int) -> float:
        values = sample(pictures[index])
        dark = np.exp(-values.max(axis=0) / _DARK).mean()
        blown = (values > _BLOWN).mean()
        return float(dark + _BLOWN_COST * blown)

    return min(order, key=cost)
