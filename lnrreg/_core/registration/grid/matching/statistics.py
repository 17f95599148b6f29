"""These functions sum up a level's matching costs in the few numbers that later kernels adapt to.

The statistics are a float32 vector, whose entries are named below. They are kept in an array because a schedule cannot
read data between its kernels.
"""

from __future__ import annotations

import numpy as np

from ....frames import Array
from ....imaging.pixel import clamp, f32
from ....imaging.ranking import ranked
from ....runtime.memory import empty
from ....runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block, serial_kernel
from ....runtime.threads import once
from ..level import Measurements

NOISE = 0  # This entry is the cost that noise alone leaves, estimated by the median cost.
# This entry, from near 0 to 1, tells how poorly even the best-textured patches fit, as when the light changed. The
# higher it is, the closer the flow keeps to the camera's motion.
REGULARIZATION = 1
POOR_FIT = 2  # This entry is the cost over which a node is among those that fit worst.
LEAST_REGULARIZATION = f32(0.05)
_LEAST_NOISE = f32(0.02)  # This is about the cost that rounding to 8 bits leaves in a filtered patch.
_SAMPLES = 1500  # A median is taken over at most this many nodes.
# The regularization rises as a textured patch's cost goes from the first share of its variance to the second.
_UNEXPLAINED = f32(0.12), f32(0.32)


@serial_kernel
def _start_from(_start: int, _stop: int, noisiness: Array, most: f32, statistics: Array) -> None:
    """Store the starting `statistics`, with a regularization of `most` for a clean pair."""
    statistics[NOISE], statistics[POOR_FIT] = _LEAST_NOISE, np.inf
    statistics[REGULARIZATION] = max(most * (1 - noisiness[0]), LEAST_REGULARIZATION)


def before_matching(noisiness: Array, *, lighting_check: bool) -> Array:
    """Return the statistics that the coarsest level starts from.

    Their regularization caps that of all levels. It is lower for a noisy pair, which fits poorly whatever its light.
    """
    statistics = empty(noisiness, (3,))
    once(_start_from, noisiness, f32(lighting_check), statistics)
    return statistics


@block_kernel
def _summarize(
    _start: int, _stop: int, costs: Array, variances: Array, share: float, last: Array, scratch: Array, out: Array
) -> None:
    """Store in `out` the statistics of the nodes' flat `costs` and `variances`.

    The regularization follows the median of cost over variance, in the half of the patches with more variance. Samples
    that do not count are made infinite, so that they rank last.
    """
    poor_fit, step = f32(np.inf), 1 + costs.size // _SAMPLES
    if share:
        for node in block_range(costs.size):
            scratch[0, node] = costs[node] if costs[node] < np.inf else f32(0)
        poor_fit = ranked(scratch[0], max(costs.size - 1 - int(share * costs.size), 0))
    size, inside, kept = (costs.size + step - 1) // step, 0, 0
    values, spreads = scratch[0][:size], scratch[1][:size]
    for index in block_range(size):
        cost = costs[np.uintp(index * step)]
        values[index], spreads[index] = cost, abs(variances[np.uintp(index * step)]) if cost < np.inf else cost
        inside += cost < np.inf
    inside = block_sum(inside)
    noise, textured = ranked(values, inside // 2), max(ranked(spreads, inside // 2), f32(1e-9))
    for index in block_range(size):
        counts = textured <= spreads[index] < np.inf
        values[index], kept = values[index] / spreads[index] if counts else f32(np.inf), kept + counts
    kept = block_sum(kept)
    unexplained = ranked(values, kept // 2) if kept else f32(0)
    wanted = (unexplained - _UNEXPLAINED[0]) / (_UNEXPLAINED[1] - _UNEXPLAINED[0])
    if is_first_in_block():
        out[NOISE], out[POOR_FIT] = _LEAST_NOISE + (noise if inside else f32(0)), poor_fit
        # The least so far is kept. Finer levels also fit poorly for noise, which is no cause for regularization.
        out[REGULARIZATION] = clamp(wanted, LEAST_REGULARIZATION, last[REGULARIZATION])


def summarize(found: Measurements, last: Array, poor_share: float = 0) -> Array:
    """Return the statistics of a level, which follow the `last` ones. `poor_share` of the nodes count as poor fits."""
    statistics, scratch = empty(last), empty(last, (2, found.cost.size))
    once(_summarize, found.cost.reshape(-1), found.variance.reshape(-1), float(poor_share), last, scratch, statistics)
    return statistics
