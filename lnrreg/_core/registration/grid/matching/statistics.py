"""Sums up a level's matching costs in the few numbers that later kernels adapt to.

In: a level's `Measurements`. Out: a float32 vector, with the entries that are named below.
"""

from __future__ import annotations

import numpy as np

from ....frames import Array
from ....imaging.pixel import clamp, f32
from ....imaging.ranking import ranked
from ....runtime.jit import kernel
from ....runtime.memory import empty
from ....runtime.threads import once
from ..level import Measurements

NOISE = 0  # the cost that noise alone leaves
REGULARIZATION = 1  # from near 0 to 1: how poorly even the best-textured patches fit, as when the light changed
POOR_FIT = 2  # the cost over which a node is among those that fit worst
LEAST_REGULARIZATION = f32(0.05)
_LEAST_NOISE = f32(0.02)  # about what rounding to 8 bits leaves in a filtered patch
_SAMPLES = 1500  # nodes that a median is taken over
_UNEXPLAINED = f32(0.12), f32(0.32)  # the shares of a textured patch's variance between which regularization rises


@kernel
def _start_from(_start: int, _stop: int, noisiness: Array, most: f32, statistics: Array) -> None:
    statistics[NOISE], statistics[POOR_FIT] = _LEAST_NOISE, np.inf
    statistics[REGULARIZATION] = max(most * (1 - noisiness[0]), LEAST_REGULARIZATION)


def before_matching(noisiness: Array, *, lighting_check: bool) -> Array:
    """Return the statistics that the coarsest level starts from. A noisy pair fits poorly whatever its light."""
    statistics = empty(noisiness, (3,))
    once(_start_from, noisiness, f32(lighting_check), statistics)
    return statistics


@kernel
def _summarize(_start: int, _stop: int, costs: Array, variances: Array, share: float, last: Array, out: Array) -> None:
    values, spreads, count = np.empty(costs.size, np.float32), np.empty(costs.size, np.float32), 0
    for node in range(costs.size):
        values[node] = costs[node] if costs[node] < np.inf else f32(0)
    out[POOR_FIT] = ranked(values, max(costs.size - 1 - int(share * costs.size), 0)) if share else np.inf
    for node in range(0, costs.size, 1 + costs.size // _SAMPLES):
        values[count], spreads[count] = costs[node], abs(variances[node])
        count += costs[node] < np.inf
    out[NOISE] = _LEAST_NOISE + (ranked(values[:count], count // 2) if count else f32(0))
    textured, kept = max(ranked(spreads[:count], count // 2), f32(1e-9)), 0
    for index in range(count):
        values[kept] = values[index] / spreads[index]
        kept += spreads[index] >= textured
    unexplained = ranked(values[:kept], kept // 2) if kept else f32(0)
    wanted = (unexplained - _UNEXPLAINED[0]) / (_UNEXPLAINED[1] - _UNEXPLAINED[0])
    # The least so far is kept: finer levels also fit poorly for noise, which is no cause for regularization.
    out[REGULARIZATION] = clamp(wanted, LEAST_REGULARIZATION, last[REGULARIZATION])


def summarize(found: Measurements, last: Array, poor_share: float = 0) -> Array:
    """Return the statistics of a level, which follow the `last` ones. `poor_share` of the nodes count as poor fits."""
    statistics = empty(last)
    once(_summarize, found.cost.reshape(-1), found.variance.reshape(-1), float(poor_share), last, statistics)
    return statistics
