"""The coarse-to-fine driver: match, weed and propagate at each level."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .corner_stages import CornerStages
from .field import Field, as_full_size, touch_pages
from .frames import Array
from .grid_stages import GridStages
from .journal import Journal
from .params import Params
from .picture import Picture
from .results import Matches
from .threads import meanwhile

Stages = CornerStages | GridStages
_SHARED_LEVELS = 2  # the levels coarser than these are too small to keep two threads busy


def estimate(
    reference: Picture,
    source: Picture,
    params: Params,
    journal: Journal,
    name: str,
    chore: Callable[[], None] | None = None,
) -> tuple[Array | Field, Stages]:
    """The flow, and the stages that found it. `name` is what a warning calls the source.

    An idle thread may do `chore` on the way.
    """
    with journal.stage("normalize"):
        stages = (GridStages if params.matcher == "grid" else CornerStages)(reference, source, params)
    levels = [level for level in reversed(range(stages.level_count)) for _ in range(params.rounds)]
    with meanwhile(chore):
        _descend(stages, [level for level in levels if level >= _SHARED_LEVELS], journal)
    _descend(stages, [level for level in levels if level < _SHARED_LEVELS], journal)
    with journal.stage("propagate"):
        flow = stages.flow()
    if stages.shortfall:
        journal.warnings.append(f"{name}: {stages.shortfall}")
    return flow, stages


def _descend(stages: Stages, levels: list[int], journal: Journal) -> None:
    for level in levels:
        with journal.stage("match"):
            stages.match(level)
        with journal.stage("weed"):
            stages.weed(level)
        with journal.stage("propagate"):
            stages.propagate(level)


def register_pair(reference: Picture, source: Picture, params: Params, journal: Journal) -> tuple[Array, Matches]:
    """The full-size flow, on the host, and the matches."""
    result = chore = None
    if params.matcher == "grid" and journal.device is None:
        # The system's clearing of fresh pages takes longer than filling them, so it is done early.
        result = np.empty((*reference.shape[:2], 2), np.float32)
        chore = functools.partial(touch_pages, result.reshape(-1))
    flow, stages = estimate(reference, source, params, journal, "the source", chore)
    with journal.stage("propagate"):
        flow, matches = as_full_size(flow, reference.shape, result), stages.matches()
    return journal.fetch(flow), matches
