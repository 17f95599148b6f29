"""Asks the trained comparison two things about a finished flow, which matching costs cannot tell.

- Is the motion that was fitted for the camera really a subject's? It is if all that it explains is compact.
- Does the camera's motion leave a difference under a patch of local flow? If not, the patch may be a tear.

In: two (3, h, w) working pictures, the camera's model and the flow. Out: a subject's mask, or the flow without tears.
"""

from __future__ import annotations

import numpy as np

from ...comparison.compare import mismatch_probability
from ...comparison.features import histogram_curves
from ...frames import Array
from ...imaging.field import Field
from ...imaging.filters.blur import blur
from ...imaging.filters.pyramid import reduce
from ...imaging.pixel import f32
from ...imaging.resample import pull, resample
from ...runtime.jit import kernel
from .camera.model import Placement, flow_of
from .level import SAME, U, V

_SIDE = 256  # the most pixels along the longer side of the pictures in which a subject is looked for
_UNSURE = 0.2  # a probability this close to 0 or to 1 is a clear answer
_COMPACT = 0.05  # the most variance of a subject along any axis, in squared longer sides; the frame has 0.083
_MOST_COVERED = 0.8  # of the frame, by a mask: a subject of a third of it, in both of its places and with their rims
_LEAST_DIFFERENCE = 160.0  # the working pixels that must differ under the camera's motion, for a patch to leave it


def _is_compact(weights: Array) -> bool:
    """Return whether a map's weighted variance along its principal axis is no more than a subject's."""
    if not weights.any():
        return True
    places = np.indices(weights.shape).reshape(2, -1) / max(weights.shape)
    return bool(np.linalg.eigvalsh(np.cov(places, aweights=weights.ravel(), ddof=0))[-1] < _COMPACT)


def find_subject(reference: Array, source: Array, model: Array) -> Field | None:
    """Return the mask of a subject if `model` is its motion and not the camera's. Its cell is in working pixels.

    Both what differs without any motion and what the model mends must be compact. The first alone would mistake a
    scene with little detail for a subject, and the second alone a deep scene, of which one homography mends little.
    A model that spoils as much as it mends is no camera's either. But if nearly all of the frame differs without
    any motion, the camera did move, however poorly it was fitted.
    """
    size, level = reference.shape[1:], 0
    while max(reference.shape[1:]) > _SIDE:
        reference, source, level = reduce(reference), reduce(source), level + 1
    curves = histogram_curves(reference, source)
    unmoved = mismatch_probability(reference, source, curves)
    differing = (unmoved - (1 - _UNSURE)).clip(0)
    flow = flow_of(model, Placement.of(size, level, 1), reference.shape[1:])
    mended = unmoved - mismatch_probability(reference, pull(source, flow), curves)
    targets = flow[::-1, ::2, ::2] / 2 + np.indices(mended.shape)
    mended[((targets < 0) | (targets > np.reshape(mended.shape, (2, 1, 1)) - 1)).any(axis=0)] = 0
    better, worse = (mended - _UNSURE).clip(0), (-mended - _UNSURE).clip(0)
    if better.sum() > worse.sum() and not (_is_compact(differing) and _is_compact(better)):
        return None
    widened = blur((differing > _UNSURE / 2).astype(f32)[None], 1 / 3) > 0
    mask = blur(blur(widened.astype(f32), 1 / 3), 1 / 3)
    return Field(mask, 2 ** (level + 1)) if np.count_nonzero(mask) < _MOST_COVERED * mask.size else None


@kernel
def _revert_patches(departs: Array, differing: Array, least: f32, camera: Array, flow: Array) -> None:
    """Give the camera's flow to each connected patch of `departs` whose sum of `differing` is under `least`.

    `departs` is cleared on the way.
    """
    rows, columns = departs.shape
    patch = np.empty((rows * columns, 2), np.int32)  # the blocks found so far, which are also the queue
    for row, column in np.ndindex(rows, columns):
        if not departs[row, column]:
            continue
        patch[0, 0], patch[0, 1], departs[row, column], count, done, total = row, column, False, 1, 0, f32(0)
        while done < count:
            i, j = patch[done, 0], patch[done, 1]
            total, done = total + differing[i, j], done + 1
            for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                y, x = i + down, j + across
                if 0 <= y < rows and 0 <= x < columns and departs[y, x]:
                    patch[count, 0], patch[count, 1], departs[y, x] = y, x, False
                    count += 1
        for index in range(count if total < least else 0):
            i, j = patch[index, 0], patch[index, 1]
            flow[U, i, j], flow[V, i, j] = camera[U, i, j], camera[V, i, j]


def remove_tears(reference: Array, source: Array, model: Array, flow: Field, factor: int) -> None:
    """Give the camera's motion to each patch of `flow` under which that motion leaves little clear difference.

    A patch is a connected area that leaves the camera's motion by over a working pixel; `flow` is in pixels `factor`
    times smaller. The patch's own flow is not compared: where it leaves a difference too, deghosting replaces it.
    """
    size, blocks, step = reference.shape[1:], flow.planes.shape[1:], flow.cell // factor
    camera = flow_of(model, Placement.of(size, 0, step), blocks) * f32(factor)
    departs = ((flow.planes - camera) ** 2).sum(axis=0) > (2 * SAME * factor) ** 2
    if not departs.any():
        return
    reference, source = reduce(reference), reduce(source)
    warped = pull(source, flow_of(model, Placement.of(size, 1, 1), source.shape[1:]))
    differing = (2 * mismatch_probability(reference, warped, histogram_curves(reference, warped)) - 1).clip(0)
    differing = resample(differing[None], blocks, step / 4, (step - 3) / 8, step**2)[0]
    _revert_patches(departs, differing, f32(_LEAST_DIFFERENCE), camera, flow.planes)
