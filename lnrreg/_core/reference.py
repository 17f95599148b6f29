"""These functions sort a bracket's frames by exposure, and compute the cost of each frame as the reference.

The cost is a sum of four terms: noise, clipping, camera blur and subject blur. Wherever something moves, the picture is
made from the reference alone, so its shadows add noise and its clipped highlights stay empty. Noise and clipping are
therefore weighted by a map of motion. The reference's sharpness is that of the picture everywhere.

Levels have white at 1. Costs are scaled so that the first noise term is 1 for a frame that is black throughout.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from .frames import Array
from .imaging.filters.blur import blur
from .imaging.filters.pyramid import reduce
from .sharpness import Lines, relative_blur

# The noise cost of a pixel is exp(-level / _DARK), and a channel over _CLIPPED counts as clipped.
_DARK, _CLIPPED = 0.1, 0.96
# These are the factors on the clipped share of a frame, and on its camera blur.
_CLIPPING_COST, _BLUR_COST = 2.5, 1.5
# A subject's blur counts only where it exceeds the camera's by this much, since the subject's background differs
# between frames too. This is also the most that it can cost.
_SUBJECT_BLUR = 0.2
# Under this level a frame holds next to nothing. A second term, exp(-level / _CRUSHED), doubles the noise cost there.
_CRUSHED = 0.02
# A thumbnail has at most this many pixels.
_THUMBNAIL_PIXELS = 75_000
# Every place has this weight, to which motion adds up to 1. It is not zero because thumbnails miss small subjects.
_STILL_WEIGHT = 0.03


def darkest_first(samples: Sequence[Array]) -> list[int]:
    """Return the frames' indices from the darkest to the brightest, by the means of their packed `samples`.

    The first is the paper's reference (section 2.1). A checksum of the samples breaks ties, so the order of the inputs
    never matters.
    """
    means = [float(values.mean()) for values in samples]
    digests = [zlib.crc32(values.data) if len(set(means)) < len(means) else 0 for values in samples]
    return sorted(range(len(samples)), key=lambda k: (means[k], digests[k]))


def thumbnail(picture: Array) -> Array:
    """Return a (3, h, w) picture, halved until it has at most `_THUMBNAIL_PIXELS`."""
    while picture.size // len(picture) > _THUMBNAIL_PIXELS:
        picture = reduce(picture)
    return picture


def reference_costs(thumbnails: Sequence[Array], lines: Sequence[Lines], order: Sequence[int], motion: Array) -> Array:
    """Return the (4, frames) costs of each frame as the reference: noise, clipping, camera blur and subject blur.

    `order` lists the frames from dark to bright. `motion` is (frames - 1, h, w), at half the thumbnails' size, and says
    from 0 to 1 where things move between each two neighbouring exposures.
    """
    moving = blur(motion.max(axis=0, keepdims=True), 1 / 3)[0]
    importance = (_STILL_WEIGHT + moving) / (_STILL_WEIGHT + moving).sum()
    peaks = [reduce(picture).max(axis=0) for picture in thumbnails]
    noise = [(importance * (np.exp(-peak / _DARK) + np.exp(-peak / _CRUSHED))).sum() for peak in peaks]
    clipped = [reduce((picture > _CLIPPED).astype(np.float32)).mean(axis=0) for picture in thumbnails]
    # Halve the cost of clipping where nothing moves, since darker frames restore highlights there better than brighter
    # ones restore shadows.
    clipping = [(importance * share * (0.5 + 0.5 * moving / (_STILL_WEIGHT + moving))).sum() for share in clipped]
    camera, subject = relative_blur(lines, order, motion)
    moving_share = (importance * moving).sum()
    return np.array(
        [
            noise,
            _CLIPPING_COST * np.array(clipping),
            _BLUR_COST * camera,
            moving_share * np.clip((subject - camera - _SUBJECT_BLUR) / 2, 0, _SUBJECT_BLUR),
        ]
    )
