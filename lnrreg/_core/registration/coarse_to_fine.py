"""The coarse-to-fine driver: match, weed and propagate at each level (sections 2.2 to 2.4).

In: two pictures of one size. Out: the flow from the first into the second, (H, W, 2) or as a `Field`, and its matches.
"""

from __future__ import annotations

import math

import numpy as np

from ..frames import Array
from ..imaging.field import Field
from ..imaging.picture import Picture
from ..params import Params
from ..results import NO_MATCHES, Matches
from ..runtime.memory import to_device
from ..runtime.run_log import RunLog, inner_stage
from ..runtime.schedules.schedule import scheduled
from . import homography
from .grid.matching.match import LEAST_SIDE
from .grid.stages import Descent, GridStages
from .grid.subject import SHAKE, Subject
from .grid.verification import find_subject, remove_tears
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
    shape: tuple[int, ...],
    factor: int,
    params: Params,
    subject: Subject | None,
) -> Descent:
    """Run the grid's stages from the working pictures to the flow, as one list of kernels."""
    stages = GridStages(pictures, shape, factor, params, subject)
    _descend(stages, params.rounds)
    with inner_stage("propagate"):
        return stages.finish(frames)


def _mistaken_subject(pictures: tuple[Array, Array], descent: Descent) -> Subject | None:
    """Return the subject that the camera's motion was fitted to, if any."""
    shift = descent.model[[0, 3]]
    if math.hypot(*shift) < SHAKE or not (mask := find_subject(*pictures, descent.model)):
        return None
    return Subject(mask, np.array([(0, 0), np.round(shift * max(pictures[0].shape)), *descent.shifts[1:]], np.float32))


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
    with log.stage("normalize"):
        pictures, factor = (reference.host_working, source.host_working), reference.factor
        frames = (reference.host, source.host) if factor > 1 and params.full_size_patches else None
        size, arguments = pictures[0].shape[1:], (pictures, frames, reference.shape[:2], factor, params)
        descent = descend_grid(*arguments, None) if min(size) >= LEAST_SIDE else None
    if descent is None or not descent.matched[0]:
        still = Field(to_device(np.zeros((2, *size), np.float32), reference.device), factor)
        return still, descent.matches.matches() if descent else NO_MATCHES, _NOT_ALIGNED
    with log.stage("weed"):
        if params.subject_check and (subject := _mistaken_subject(pictures, descent)):
            descent = descend_grid(*arguments, subject)
    with log.stage("propagate"):
        flow, matches = descent.flow, descent.matches.matches()
        if params.propagation == "homography":
            return _one_homography(matches, reference), matches, None
        if verified and params.tear_check:
            remove_tears(*pictures, descent.model, flow, factor)
        return Field(to_device(flow.planes, reference.device), flow.cell), matches, None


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
