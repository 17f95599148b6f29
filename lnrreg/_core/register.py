"""The coarse-to-fine driver: match, weed and propagate at each level."""

from __future__ import annotations

from .corner_stages import CornerStages
from .field import Field
from .frames import Array
from .grid_stages import GridStages
from .journal import Journal
from .params import Params
from .picture import Picture

Stages = CornerStages | GridStages


def estimate(
    reference: Picture, source: Picture, params: Params, journal: Journal, name: str
) -> tuple[Array | Field, Stages]:
    """The flow, and the stages that found it. `name` is what a warning calls the source."""
    with journal.stage("normalize"):
        stages = (GridStages if params.matcher == "grid" else CornerStages)(reference, source, params)
    for level in reversed(range(stages.level_count)):
        for _ in range(params.rounds):
            with journal.stage("match"):
                stages.match(level)
            with journal.stage("weed"):
                stages.weed(level)
            with journal.stage("propagate"):
                stages.propagate(level)
    with journal.stage("propagate"):
        flow = stages.flow()
    if stages.shortfall:
        journal.warnings.append(f"{name}: {stages.shortfall}")
    return flow, stages
