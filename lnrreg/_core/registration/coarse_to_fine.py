"""The coarse-to-fine driver: match, weed and propagate at each level (sections 2.2 to 2.4).

In: two pictures of one size. Out: the flow from the first into the second, (H, W, 2) or as a `Field`.
"""

from __future__ import annotations

from ..frames import Array
from ..imaging.field import Field
from ..imaging.picture import Picture
from ..params import Params
from ..runtime.run_log import RunLog
from .grid.stages import GridStages
from .paper.stages import CornerStages

Stages = CornerStages | GridStages


def estimate(
    reference: Picture, source: Picture, params: Params, log: RunLog, name: str
) -> tuple[Array | Field, Stages]:
    """The flow, and the stages that found it. `name` is what a warning calls the source."""
    with log.stage("normalize"):
        stages = (GridStages if params.matcher == "grid" else CornerStages)(reference, source, params)
    for level in reversed(range(stages.level_count)):
        for _ in range(params.rounds):
            with log.stage("match"):
                stages.match(level)
            with log.stage("weed"):
                stages.weed(level)
            with log.stage("propagate"):
                stages.propagate(level)
    with log.stage("propagate"):
        flow = stages.flow()
    if stages.fallback:
        log.warnings.append(f"{name}: {stages.fallback}")
    return flow, stages
