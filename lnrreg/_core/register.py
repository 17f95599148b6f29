"""The coarse-to-fine driver: match, weed and propagate at each level."""

from __future__ import annotations

import warnings

from .corner_stages import CornerStages
from .errors import RegistrationWarning
from .frames import Array
from .params import Params
from .results import Matches
from .timing import Stopwatch


def estimate(reference: Array, source: Array, params: Params, watch: Stopwatch, name: str) -> tuple[Array, Matches]:
    """The flow between two RGB frames. `name` is what a warning calls the source."""
    with watch("normalize"):
        stages = CornerStages(reference, source, params)
    for level in reversed(range(stages.level_count)):
        with watch("match"):
            stages.match(level)
        with watch("weed"):
            stages.weed(level)
        with watch("propagate"):
            stages.propagate(level)
    with watch("propagate"):
        flow = stages.flow()
    if stages.shortfall:
        warnings.warn(f"{name}: {stages.shortfall}", RegistrationWarning, stacklevel=3)
    return flow, stages.matches
