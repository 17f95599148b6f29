"""Asks the trained comparison whether the motion that was fitted for the camera is really a subject's.

It is if all that it explains is compact. Matching costs cannot tell that.

In: two (3, h, w) working pictures and the camera's model. Out: a subject's mask, if any.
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

_SIDE = 256  # the most pixels along the longer side of the pictures in which a subject is looked for
_MARGIN = 0.2  # a probability this close to 0 or to 1 is a clear answer
_COMPACT = 0.05  # the most variance of a subject along any axis, in squared longer sides; the frame has 0.083
_MOST_COVERED = 0.8  # of the frame, by a mask: a subject of a third of it, in both of its places and with their rims


def _is_compact(weights: Array) -> bool:
    """Return whether a map's weighted variance along its principal axis is no more than a subject's."""
    if not weights.any():
        return True
    places = np.indices(weights.shape).reshape(2, -1) / max(weights.shape)
    return bool(np.linalg.eigvalsh(np.cov(places, aweights=weights.ravel(), ddof=0))[-1] < _COMPACT)


class Thumbnails(NamedTuple):
    """The pictures in which a subject is looked for."""

    reference: Array
    source: Array
    place: Placement  # of their pixels
    cell: int  # of their pixels, in working pixels
    samples: tuple[Array, Array]

    @classmethod
    def of(cls, reference: Array, source: Array) -> Thumbnails:
        size, level = reference.shape[1:], 0
        while max(reference.shape[1:]) > _SIDE:
            reference, source, level = reduce(reference), reduce(source), level + 1
        return cls(reference, source, Placement.of(size, level, 1), 2**level, histogram_samples(reference, source))


def find_subject(thumbnails: Thumbnails, model: Array) -> Field | None:
    """Return the mask of a subject if `model` is its motion and not the camera's. Its cell is in working pixels.

    Both what differs without any motion and what the model mends must be compact. The first alone would mistake a
    scene with little detail for a subject, and the second alone a deep scene, of which one homography mends little.
    A model that spoils as much as it mends is no camera's either. But if nearly all of the frame differs without
    any motion, the camera did move, however poorly it was fitted.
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
