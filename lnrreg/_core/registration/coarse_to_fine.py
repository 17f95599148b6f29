"""The coarse-to-fine driver: match, weed and propagate at each level (sections 2.2 to 2.4).

In: two pictures of one size. Out: the flow from the first into the second, (H, W, 2) or as a `Field`, and its matches.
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
    """Run the grid's stages from the working pictures to the flow, as one list of kernels."""
    stages = GridStages(pictures, factor, params, subject)
    _descend(stages, params.rounds)
    with inner_stage("propagate"):
        return stages.finish(frames)


class _Attempt(NamedTuple):
    """A descent, and what the host needs to know of it."""

    descent: Descent
    on_host: Descent  # without the flow
    departures: Departures | None


def _attempt(arguments: tuple[Any, ...], subject: Subject | None, *, tear_check: bool) -> _Attempt:
    """Run a descent. All that is decided after it is prepared first, so that a device is waited for once."""
    pictures, frames, factor, params = arguments
    descent, departures = descend_grid(pictures, frames, factor, params, subject), None
    if tear_check:
        with inner_stage("propagate"):
            departures = find_departures(pictures[0], pictures[1], descent.model, descent.flow, factor)
    return _Attempt(descent, to_host(descent._replace(flow=Field(np.empty(0), 0))), departures)


def _mistaken_subject(
    pictures: tuple[Array, Array], thumbnails: Thumbnails | None, attempt: _Attempt
) -> Subject | None:
    """Return the subject that the camera's motion was fitted to, if any."""
    shift, others = attempt.on_host.model[[0, 3]], attempt.on_host.shifts[1:]
    if math.hypot(*shift) < SHAKE or not (
        mask := find_subject(thumbnails or Thumbnails.of(*pictures), attempt.descent.model)
    ):
        return None
    return Subject(mask, np.array([(0, 0), np.round(shift * max(pictures[0].shape)), *others], np.float32))


def _matches(descent: Descent, reference: Picture) -> Matches:
    sizes = descent.stride * reference.factor, reference.factor, reference.shape[0], reference.shape[1]
    return list_matches(descent.nodes, bool(descent.matched[0]), sizes)


def _one_homography(matches: Matches, reference: Picture) -> Array:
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
    tear_check = verified and params.tear_check and params.propagation != "homography"
    with log.stage("normalize"):
        pictures, factor = (reference.working, source.working), reference.factor
        frames = (reference.full, source.full) if factor > 1 and params.full_size_patches else None
        size, arguments = pictures[0].shape[1:], (pictures, frames, factor, params)
        # They are seldom needed, but on a device they cost less than waiting for them later would.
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
    with log.stage("normalize"):
        stages = CornerStages(reference, source, params)
        _descend(stages, params.rounds)
    with log.stage("propagate"):
        return stages.flow(), stages.matches(), stages.fallback


def estimate(
    reference: Picture, source: Picture, params: Params, log: RunLog, name: str, *, verified: bool = False
) -> tuple[Array | Field, Matches]:
    """Return the flow, and the matches behind it. `name` is what a warning calls the source.

    A grid's flow can be `verified` by the trained comparison. That removes tears, and some true motion of plain areas
    with them, so it suits a picture better than a measurement.
    """
    if params.matcher == "grid":
        flow, matches, fallback = _by_grid(reference, source, params, log, verified)
    else:
        flow, matches, fallback = _by_corners(reference, source, params, log)
    if fallback:
        log.warnings.append(f"{name}: {fallback}")
    return flow, matches
