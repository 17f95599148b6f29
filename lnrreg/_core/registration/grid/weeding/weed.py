"""The weed stage weights a level's matches, and makes an estimate of its flow that is free of outliers.

A match is weighted by its texture and by how well it fits (`weights`), and loses weight if it seems occluded
(`occlusion`). Neighbours of similar colour then vote on each node's flow (`voting`). This takes the place of the
paper's weeding by random homographies (section 2.3).
"""

from __future__ import annotations

from ....frames import Array
from ....params import Params
from ..level import MatchedLevel
from ..subject import Subject, leave_out_subject
from .voting import vote
from .weights import MatchWeights, weigh


def weed(matched: MatchedLevel, subject: Subject | None, params: Params) -> tuple[MatchWeights, Array]:
    """Return the weights of a level's matches, and the (2, rows, columns) flow that wins the vote.

    If a `subject` is known, its nodes get no weight in the fit of the camera's motion.
    """
    level, found, statistics = matched.level, matched.found, matched.statistics
    weights = weigh(found, level.stride, statistics, occlusion_check=params.occlusion_check)
    if subject:
        leave_out_subject(subject.at(level, matched.number), found, statistics, weights.camera_weight)
    if params.weeding == "none":
        return weights, found.flow
    return weights, vote(found, weights, matched.colours, matched.prior, params.rounds)
