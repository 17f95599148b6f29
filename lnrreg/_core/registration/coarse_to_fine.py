"""This driver estimates the flow from one picture into another of the same size, and the matches behind it.

At each level of a pyramid, from the coarsest to the finest, it runs three stages. *Match* finds sparse correspondences,
*weed* rejects the outliers among them, and *propagate* turns the rest into the motion from which the next level starts.
One such run over all levels is a descent.

The stages are those of Gallo et al. (2015), sections 2.2 to 2.4. `paper/` implements them as published, and gives an
(H, W, 2) flow. `grid/` implements our own versions, and gives a `Field`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..frames import Array
from ..imaging.field import Field
from ..imaging.picture import Picture
from ..imaging.pointwise import zeros
from ..params import Params
from ..results import NO_MATCHES, Matches
from ..runtime.memory import to_host
from ..runtime.run_log import RunLog, inner_stage
from ..runtime.schedules.schedule import scheduled
from . import homography
from .grid.matching.match import LEAST_SIDE
from .grid.report import list_matches
from .grid.stages import Descent, GridStages
from .grid.subject import SHAKE, Subject
from .grid.tears import Departures, find_departures, remove_tears
from .grid.verification import Thumbnails, find_subject
from .homography_flow import homography_flow
from .paper.stages import CornerStages

_NOT_ALIGNED = "too few matches; left as it is"


def _descend(stages: CornerStages | GridStages, rounds: int) -> None:
    """Run the three stages `rounds` times at each level, from the coarsest level to the finest."""
    for level in reversed(range(stages.level_count)):
        for _ in range(rounds):
            with inner_stage("match"):
                stages.match(level)
            with inner_stage("weed"):
                stages.weed(level)
            with inner_stage("propagate"):
                stages.propagate(level)


@scheduled
def descend_grid(
    pictures: tuple[Array, Array],
    frames: tuple[Array, Array] | None,
    factor: int,
    params: Params,
    subject: Subject | None,
) -> Descent:
    """Return the `Descent` of the grid's stages on two working `pictures`. They run as one list of kernels.

    The frames are `factor` times as wide as the pictures. If the full-size `frames` are given, the flow is refined on
    them. A `subject` is left out of the fit of the camera's motion.
    """
    stages = GridStages(pictures, factor, params, subject)
    _descend(stages, params.rounds)
    with inner_stage("propagate"):
        return stages.finish(frames)


class _Attempt(NamedTuple):
    """This holds a descent, and what the host needs in order to check it."""

    descent: Descent
    on_host: Descent  # This is a copy of the descent without its flow.
    departures: Departures | None  # These say where the flow leaves the camera's motion, if tears are checked.


def _attempt(arguments: tuple[Any, ...], subject: Subject | None, *, tear_check: bool) -> _Attempt:
    """Run one descent. `arguments` are those of `descend_grid` before its `subject`.

    Everything that the host reads afterwards is prepared first, so that it waits for a GPU only once.
    """
    pictures, frames, factor, params = arguments
    descent, departures = descend_grid(pictures, frames, factor, params, subject), None
    if tear_check:
        with inner_stage("propagate"):
            departures = find_departures(pictures[0], pictures[1], descent.model, descent.flow, factor)
    return _Attempt(descent, to_host(descent._replace(flow=Field(np.empty(0), 0))), departures)


def _mistaken_subject(
    pictures: tuple[Array, Array], thumbnails: Thumbnails | None, attempt: _Attempt
) -> Subject | None:
    """Return the subject to which the camera's motion was fitted by mistake, or None if there is no such subject."""
    shift, others = attempt.on_host.model[[0, 3]], attempt.on_host.shifts[1:]
    if math.hypot(*shift) < SHAKE:
        return None
    mask = find_subject(thumbnails or Thumbnails.of(*pictures), attempt.descent.model)
    if not mask:
        return None
    # The next descent starts from no motion of the camera, and tries the mistaken shift as the subject's.
    return Subject(mask, np.array([(0, 0), np.round(shift * max(pictures[0].shape)), *others], np.float32))


def _matches(descent: Descent, reference: Picture) -> Matches:
    """Return the nodes of a descent on the host as `Matches`, in full-size pixels."""
    sizes = descent.stride * reference.factor, reference.factor, reference.shape[0], reference.shape[1]
    return list_matches(descent.nodes, bool(descent.matched[0]), sizes)


def _one_homography(matches: Matches, reference: Picture) -> Array:
    """Return the (H, W, 2) flow of the homography that is robustly fitted to the kept `matches`."""
    shape = reference.shape[:2]
    normalize = homography.to_normalized(shape)
    points, targets = (
        homography.transform(normalize, side[matches.kept]) for side in (matches.reference, matches.source)
    )
    fitted = homography.fit_robustly(points, targets)
    return homography_flow(homography.in_pixels(fitted, shape), shape, reference.device)


def _by_grid(
    reference: Picture, source: Picture, params: Params, log: RunLog, verified: bool
) -> tuple[Array | Field, Matches, str | None]:
    """Return the grid's flow, its matches, and a warning if too little matched, in which case the flow is zero.

    If the camera's motion proves to be a subject's, the descent is repeated without that subject.
    """
    tear_check = verified and params.tear_check and params.propagation != "homography"
    with log.stage("normalize"):
        pictures, factor = (reference.working, source.working), reference.factor
        frames = (reference.full, source.full) if factor > 1 and params.full_size_patches else None
        size, arguments = pictures[0].shape[1:], (pictures, frames, factor, params)
        # On a GPU, make the subject check's thumbnails in advance. They are seldom needed, but they cost less than
        # waiting for them later would.
        thumbnails = Thumbnails.of(*pictures) if reference.device and params.subject_check else None
        attempt = _attempt(arguments, None, tear_check=tear_check) if min(size) >= LEAST_SIDE else None
    if attempt is None or not attempt.on_host.matched[0]:
        still = Field(zeros(pictures[0], (2, *size)), factor)
        return still, _matches(attempt.on_host, reference) if attempt else NO_MATCHES, _NOT_ALIGNED
    with log.stage("weed"):
        if params.subject_check and (subject := _mistaken_subject(pictures, thumbnails, attempt)):
            attempt = _attempt(arguments, subject, tear_check=tear_check)
    with log.stage("propagate"):
        flow, matches = attempt.descent.flow, _matches(attempt.on_host, reference)
        if params.propagation == "homography":
            return _one_homography(matches, reference), matches, None
        if attempt.departures:
            remove_tears(attempt.departures, flow, factor)
        return flow, matches, None


def _by_corners(reference: Picture, source: Picture, params: Params, log: RunLog) -> tuple[Array, Matches, str | None]:
    """Return the paper's (H, W, 2) flow, its matches, and a warning if it fell back on a simpler alignment."""
    with log.stage("normalize"):
        stages = CornerStages(reference, source, params)
        _descend(stages, params.rounds)
    with log.stage("propagate"):
        return stages.flow(), stages.matches(), stages.fallback


def estimate(
    reference: Picture, source: Picture, params: Params, log: RunLog, name: str, *, verified: bool = False
) -> tuple[Array | Field, Matches]:
    """Return the flow from `reference` into `source`, and the matches behind it.

    If too little matches, a warning is logged that calls the source `name`. If `verified` is true, the network checks
    the grid's local motion. That removes tears, but also some true motion of plain areas, so it suits a picture better
    than a measurement.
    """
    if params.matcher == "grid":
        flow, matches, fallback = _by_grid(reference, source, params, log, verified)
    else:
        flow, matches, fallback = _by_corners(reference, source, params, log)
    if fallback:
        log.warnings.append(f"{name}: {fallback}")
    return flow, matches
