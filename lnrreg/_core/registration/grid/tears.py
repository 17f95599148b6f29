"""These functions remove tears, which are patches of local flow where the camera's motion would do as well.

A patch is a connected area whose flow leaves the camera's motion by over a working pixel. The comparison network
compares the reference with the source as warped by the camera's motion, and a patch in which it finds little difference
gets that motion. The patch's own flow is not compared: where that leaves a difference too, deghosting replaces it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...comparison.compare import compare
from ...comparison.features import curves_from, histogram_samples
from ...frames import Array
from ...imaging.field import Field
from ...imaging.filters.pyramid import reduce
from ...imaging.pixel import clamp, decay, f32
from ...imaging.pointwise import PerPixel
from ...imaging.resample import pull, resample
from ...runtime.jit import kernel
from ...runtime.memory import empty, send_to_host, to_host
from ...runtime.threads import once
from .camera.model import Placement, flow_of
from .level import SAME, U, V

# A patch keeps its flow only if this many of its working pixels differ under the camera's motion.
_LEAST_DIFFERENCE = 160.0


class Departures(NamedTuple):
    """This holds where a flow leaves the camera's motion, and the pictures that tell whether it has to."""

    camera: Array  # The camera's motion is given at the flow's blocks, and in its pixels.
    departs: Array  # Each block has a flag, which is set if it leaves that motion.
    reference: Array  # The reference is at half the working size.
    warped: Array  # The source is at that size too, and warped by the camera's motion.
    samples: tuple[Array, Array]  # The comparison's tone curves are fitted to these samples of the two.


@PerPixel
def _mark(i: int, j: int, flow: Array, camera: Array, least: f32, departs: Array) -> None:
    """Store in `departs` whether block (i, j)'s flow is over `least` pixels from the camera's."""
    du, dv = flow[U, i, j] - camera[U, i, j], flow[V, i, j] - camera[V, i, j]
    departs[i, j] = du * du + dv * dv > least * least


def find_departures(reference: Array, source: Array, model: Array, flow: Field, factor: int) -> Departures:
    """Return where `flow` departs from the camera's `model`, given the two (3, h, w) working pictures.

    `factor` of the flow's pixels make a working pixel. This only launches kernels, so that a device can send its
    results along with the descent's.
    """
    size, blocks = reference.shape[1:], flow.planes.shape[1:]
    place = Placement.of(size, 0, flow.cell // factor)
    camera, departs = flow_of(model, place._replace(pixels=place.pixels * factor), blocks), empty(model, blocks, bool)
    _mark(blocks, flow.planes, camera, f32(2 * SAME * factor), departs)
    send_to_host(departs)
    reference, source = reduce(reference), reduce(source)
    warped = pull(source, flow_of(model, Placement.of(size, 1, 1), source.shape[1:]))
    return Departures(camera, departs, reference, warped, histogram_samples(reference, warped))


@PerPixel
def _keep_clear_differences(y: int, x: int, log_odds: Array) -> None:
    """Replace the log odds of a difference with the margin by which it is likelier than none, or with zero."""
    odds_against = decay(clamp(log_odds[0, y, x], f32(0), f32(20)))
    log_odds[0, y, x] = (f32(1) - odds_against) / (f32(1) + odds_against)


@kernel
def _revert_patches(
    _start: int, _stop: int, departs: Array, differing: Array, least: f32, camera: Array, scratch: Array, flow: Array
) -> None:
    """Give the camera's flow to each connected patch of `departs` whose sum of `differing` is under `least`.

    `scratch` is (2, blocks) int32, and `departs` may be cleared on the way.
    """
    # These list a patch's blocks, and are the flood fill's queue.
    (rows, columns), ys, xs = departs.shape, scratch[0], scratch[1]
    for row, column in np.ndindex(rows, columns):
        if not departs[row, column]:
            continue
        ys[0], xs[0], departs[row, column], count, done, total = row, column, False, 1, 0, f32(0)
        while done < count:
            i, j = ys[done], xs[done]
            total, done = total + differing[i, j], done + 1
            for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                y, x = i + down, j + across
                if 0 <= y < rows and 0 <= x < columns and departs[y, x]:
                    ys[count], xs[count], departs[y, x] = y, x, False
                    count += 1
        for index in range(count if total < least else 0):
            i, j = ys[index], xs[index]
            flow[U, i, j], flow[V, i, j] = camera[U, i, j], camera[V, i, j]


def revert_patches(departs: Array, differing: Array, least: float, camera: Array, flow: Array) -> None:
    """Give the `camera`'s flow to each connected patch of `departs` whose sum of `differing` is under `least`."""
    once(_revert_patches, departs, differing, f32(least), camera, empty(flow, (2, departs.size), np.int32), flow)


def remove_tears(found: Departures, flow: Field, factor: int) -> None:
    """Give the camera's motion to each patch of `flow` under which that motion leaves little clear difference."""
    if not to_host(found.departs).any():
        return
    differing, step = (
        compare(found.reference, found.warped, curves_from(found.samples)).mismatch.planes,
        flow.cell // factor,
    )
    _keep_clear_differences(differing.shape, differing)
    differing = resample(differing, found.departs.shape, step / 4, (step - 3) / 8, step**2)[0]
    revert_patches(found.departs, differing, _LEAST_DIFFERENCE, found.camera, flow.planes)
