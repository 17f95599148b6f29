"""`find_subject` checks whether the motion that was fitted for the camera is really a large subject's.

It is if all that it explains is compact. Matching costs cannot tell that, so the comparison network marks where two
thumbnails differ, once without any motion and once with the fitted one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...comparison.compare import compare, probability
from ...comparison.features import curves_from, histogram_samples
from ...frames import Array
from ...imaging.field import Field
from ...imaging.filters.blur import blur
from ...imaging.filters.pyramid import reduce
from ...imaging.pixel import f32
from ...imaging.resample import pull
from ...runtime.memory import to_host
from .camera.model import Placement, flow_of

_SIDE = 256  # A subject is looked for in pictures of at most this many pixels along the longer side.
_MARGIN = 0.2  # A probability this close to 0 or to 1 is a clear answer, and a smaller change in one is ignored.
# A subject has at most this variance along any axis, in squared longer sides. The whole frame has 0.083.
_COMPACT = 0.05
# A mask may cover this share of the frame, which allows for a subject of a third of it, in both of its places and with
# their rims.
_MOST_COVERED = 0.8


def _is_compact(weights: Array) -> bool:
    """Return whether a map's weighted variance along its principal axis is no more than a subject's."""
    if not weights.any():
        return True
    places = np.indices(weights.shape).reshape(2, -1) / max(weights.shape)
    return bool(np.linalg.eigvalsh(np.cov(places, aweights=weights.ravel(), ddof=0))[-1] < _COMPACT)


class Thumbnails(NamedTuple):
    """A subject is looked for in these small pictures."""

    reference: Array
    source: Array
    place: Placement  # This places their pixels in the camera model's coordinates.
    cell: int  # One of their pixels spans this many working pixels.
    samples: tuple[Array, Array]  # The comparison's tone curves are fitted to these samples of the two.

    @classmethod
    def of(cls, reference: Array, source: Array) -> Thumbnails:
        """Return the thumbnails of two (3, h, w) working pictures."""
        size, level = reference.shape[1:], 0
        while max(reference.shape[1:]) > _SIDE:
            reference, source, level = reduce(reference), reduce(source), level + 1
        return cls(reference, source, Placement.of(size, level, 1), 2**level, histogram_samples(reference, source))


def find_subject(thumbnails: Thumbnails, model: Array) -> Field | None:
    """Return the mask of a subject if `model` is its motion and not the camera's, and otherwise None.

    The mask's cell is in working pixels. Both what differs without any motion and what the model improves must be
    compact. The first test alone would mistake a scene with little detail for a subject. The second alone would mistake
    a deep scene, of which one homography improves little. A model that worsens as much as it improves is not the
    camera's either. But if nearly all of the frame differs without any motion, the camera did move, however poorly it
    was fitted.
    """
    reference, source, place, cell, samples = thumbnails
    curves, flow = curves_from(samples), flow_of(model, place, reference.shape[1:])
    log_odds = tuple(compare(reference, other, curves).mismatch.planes[0] for other in (source, pull(source, flow)))
    log_odds, flow = to_host((log_odds, flow))
    unmoved = probability(log_odds[0])
    differing, improvement = (unmoved - (1 - _MARGIN)).clip(0), unmoved - probability(log_odds[1])
    targets = flow[::-1, ::2, ::2] / 2 + np.indices(improvement.shape)
    improvement[((targets < 0) | (targets > np.reshape(improvement.shape, (2, 1, 1)) - 1)).any(axis=0)] = 0
    better, worse = (improvement - _MARGIN).clip(0), (-improvement - _MARGIN).clip(0)
    if better.sum() > worse.sum() and not (_is_compact(differing) and _is_compact(better)):
        return None
    widened = blur((differing > _MARGIN / 2).astype(f32)[None], 1 / 3) > 0
    mask = blur(blur(widened.astype(f32), 1 / 3), 1 / 3)
    return Field(mask, 2 * cell) if np.count_nonzero(mask) < _MOST_COVERED * mask.size else None
