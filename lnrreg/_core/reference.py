"""Puts a bracket in order of exposure, and chooses its reference.

In: (3, h, w) working pictures. Out: indices into them.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from .frames import Array
from .imaging.filters.blur import blur
from .imaging.filters.pyramid import reduce
from .sharpness import Lines, softness

_DARK, _BLOWN = 0.1, 0.96
_BLOWN_COST, _BLUR_COST = 2.5, 1.5  # beside that of a frame that is black throughout
_SMEAR = 0.2  # a subject's softness counts from this, as its background differs too; and costs this at most
_CRUSHED = 0.02  # under this a frame holds next to nothing, which costs as much again as being dark
_THUMBNAIL_PIXELS = 75_000
_ANYWHERE = 0.03  # how much a place counts where the frames agree: thumbnails miss small subjects


def darkest_first(samples: Sequence[Array]) -> list[int]:
    """Indices by the brightness of the frames' packed samples.

    Content breaks ties, so the order of the inputs never matters (section 2.1).
    """
    means = [float(values.mean()) for values in samples]
    digests = [zlib.crc32(values.data) if len(set(means)) < len(means) else 0 for values in samples]
    return sorted(range(len(samples)), key=lambda k: (means[k], digests[k]))


def thumbnail(picture: Array) -> Array:
    while picture.size // len(picture) > _THUMBNAIL_PIXELS:
        picture = reduce(picture)
    return picture


def reference_costs(thumbnails: Sequence[Array], lines: Sequence[Lines], order: Sequence[int], between: Array) -> Array:
    """(4, frames): what each would cost as the reference, in noise, clipping, camera blur and subject blur.

    `between` is where things move between neighbouring exposures: (pairs, h, w), at half the thumbnails' size.
    There the picture is made from the reference alone, whose shadows give noise and whose highlights nothing.
    Its sharpness is the picture's everywhere.
    """
    moving = blur(between.max(axis=0, keepdims=True), 1 / 3)[0]
    importance = (_ANYWHERE + moving) / (_ANYWHERE + moving).sum()
    peaks = [reduce(picture).max(axis=0) for picture in thumbnails]
    noise = [(importance * (np.exp(-peak / _DARK) + np.exp(-peak / _CRUSHED))).sum() for peak in peaks]
    blown = [reduce((picture > _BLOWN).astype(np.float32)).mean(axis=0) for picture in thumbnails]
    # Where nothing moves, darker frames restore highlights better than brighter ones can mend shadows.
    clipping = [(importance * share * (0.5 + 0.5 * moving / (_ANYWHERE + moving))).sum() for share in blown]
    camera, subject = softness(lines, order, between)
    at_stake = (importance * moving).sum()
    return np.array(
        [
            noise,
            _BLOWN_COST * np.array(clipping),
            _BLUR_COST * camera,
            at_stake * np.clip((subject - camera - _SMEAR) / 2, 0, _SMEAR),
        ]
    )
