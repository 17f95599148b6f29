"""These functions tell whether any level matched at all, and list the finest level's matches for the caller."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.pixel import f32
from ...results import Matches
from ...runtime.jit import kernel
from ...runtime.memory import empty
from ...runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block
from ...runtime.threads import once
from .level import Measurements, U, V
from .weeding.weights import MatchWeights

_RELIABLE = f32(0.25)  # A match is reliable if its match weight is over this.
# A level needs `_LEAST_RELIABLE` reliable nodes, and at least the share `_BY_CHANCE` that noise may give.
_LEAST_RELIABLE, _BY_CHANCE = 8, 0.01
# A noisy pair is blurred, and blurred noise fits more patches: up to this share of the finest level's, where 5% was the
# most seen. The share halves with the noise at each coarser level.
_BY_BLURRED_NOISE = 0.08
# A match counts only if its cost is under this share of the patch's variance. With more, the source shows less of the
# patch than it lacks.
_MOST_UNEXPLAINED = f32(0.5)


class Nodes(NamedTuple):
    """The matches are listed from these planes of the finest level."""

    match: Array  # Each node's own match is (2, rows, columns).
    cost: Array
    match_weight: Array
    flow: Array  # The flow after propagation is (2, rows, columns) too.


@block_kernel
def _check(
    _start: int, _stop: int, planes: tuple[Array, ...], noisiness: Array, scale: f32, last: Array, out: Array
) -> None:
    """Store the flag of `check_matched` in `out`. `scale` is the level's size relative to the finest."""
    (costs, variances, match_weight), reliable = planes, 0
    for node in block_range(costs.size):
        # The cost is tested too, because the match weight takes the typical cost for noise. Against a blank frame, that
        # cost is the texture itself.
        reliable += (costs[node] < _MOST_UNEXPLAINED * variances[node]) & (match_weight[node] > _RELIABLE)
    reliable, by_chance = block_sum(reliable), max(_BY_CHANCE, _BY_BLURRED_NOISE * scale * noisiness[0])
    if is_first_in_block():
        out[0] = last[0] or reliable >= max(_LEAST_RELIABLE, by_chance * costs.size)


def check_matched(found: Measurements, weights: MatchWeights, noisiness: Array, index: int, last: Array) -> Array:
    """Return a flag that is set if the `last` one is, or if level `index` has more good matches than noise gives."""
    matched = empty(last, dtype=last.dtype)
    planes = tuple(plane.reshape(-1) for plane in (found.cost, found.variance, weights.match_weight))
    once(_check, planes, noisiness, f32(0.5**index), last, matched)
    return matched


@kernel
def _list(nodes: Nodes, sizes: tuple[int, int, int, int], matched: bool, points: Array, kept: Array) -> int:
    """Store each listed node's (x, y) in both frames in `points`, and whether it is `kept`. Return their number."""
    (match, cost, match_weight, flow), (cell, factor, height, width), count = nodes, sizes, np.uintp(0)
    for i in range(flow.shape[1]):
        for j in range(flow.shape[2]):
            x, y = min((j + 0.5) * cell - 0.5, width - 1), min((i + 0.5) * cell - 0.5, height - 1)
            u, v = match[U, i, j], match[V, i, j]
            points[0, count, 0], points[0, count, 1] = x, y
            points[1, count, 0], points[1, count, 1] = x + factor * u, y + factor * v
            agrees = abs(u - flow[U, i, j]) + abs(v - flow[V, i, j]) < 1
            kept[count] = matched & agrees & (match_weight[i, j] > _RELIABLE)
            count += np.uintp((match_weight[i, j] > 0) & (cost[i, j] < np.inf))
    return int(count)


def list_matches(nodes: Nodes, matched: bool, sizes: tuple[int, int, int, int]) -> Matches:
    """Return the matches of the nodes whose patches have texture, on the host.

    Those marked as kept are reliable and agree with the flow, and there are none unless the pair `matched`. `sizes` are
    in the frame's pixels: the nodes' spacing, a working pixel, and the frame's height and width.
    """
    points, kept = np.empty((2, nodes.cost.size, 2), np.float32), np.empty(nodes.cost.size, bool)
    count = _list(nodes, sizes, matched, points, kept)
    return Matches(points[0, :count], points[1, :count], kept[:count])
