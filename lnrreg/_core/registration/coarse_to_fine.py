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


def _descend(stages: Stages, rounds: int, log: RunLog) -> None:
    for level in reversed(range(stages.level_count)):
        for _ in range(rounds):
            with log.stage("match"):
                stages.match(level)
            with log.stage("weed"):
                stages.weed(level)
            with log.stage("propagate"):
                stages.propagate(level)


def estimate(
    reference: Picture, source: Picture, params: Params, log: RunLog, name: str, *, verified: bool = False
) -> tuple[Array | Field, Stages]:
    """Return the flow, and the stages that found it. `name` is what a warning calls the source.

    A grid's flow can be `verified` by the trained comparison. That removes tears, and some true motion of plain areas
    with them, so it suits a picture better than a measurement.
    """
    with log.stage("normalize"):
        stages = (GridStages if params.matcher == "grid" else CornerStages)(reference, source, params)
    _descend(stages, params.rounds, log)
    with log.stage("weed"):
        restart = isinstance(stages, GridStages) and stages.restart_without_subject()
    if restart:
        _descend(stages, params.rounds, log)
    with log.stage("propagate"):
        flow = stages.flow(verified=verified) if isinstance(stages, GridStages) else stages.flow()
    if stages.fallback:
        log.warnings.append(f"{name}: {stages.fallback}")
    return flow, stages
