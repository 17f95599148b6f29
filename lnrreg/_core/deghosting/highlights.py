"""Where the anchor clips, takes the frame's highlights, and fills in for those that are ghosts.

A clipped pixel cannot contradict a subject that is brighter than it. So a ghost is first extended over each surface of
the frame that is mostly ghost already. The fill is the light around it, spread by the domain transform up to
the anchor's edges.

In: `Moments` and the ghost mask's weight. Out: (4, h, w): a fill for the excess's three channels, and the share of
the frame's own to take.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.filters.blur import blur
from ..imaging.filters.domain_transform import CHANNELS, smooth
from ..imaging.filters.pyramid import expand, reduce
from ..imaging.pixel import f32, ramp
from ..imaging.pointwise import PerPixel
from ..runtime.jit import portable
from ..runtime.memory import empty
from ..runtime.schedules.schedule import scheduled
from .moments import DIFFERENCE, Moments
from .transfer import mean_ceiling

_DARK = f32(0.03)  # the level under which a ratio is mostly noise
_TINY = f32(1e-12)  # keeps the filter's tails clear of denormal numbers
_SURFACE, _FILL = 0.2, 0.05  # the reach of a surface and of the fill, in longer sides
_FLAT = f32(0.01)  # the contrast up to which a place is inside a surface
_MAJORITY = f32(0.5)  # the share of a surface that must be ghost
_EDGE = 25  # the contrast, of 255, that parts two places by a whole reach
_EDGE_CODE = f32(254 // 3)  # the sum of three contrasts must fit a byte
_TAINTED = f32(0.25)  # the share of ghost from which a place gives no light to the fill


@portable
def _contrast(first: f32, second: f32, dark: f32) -> f32:
    return abs(first - second) / (abs(first + second) + dark)


@portable
def _seen(means: Array, highlights: Array, channel: int, y: int, x: int) -> f32:
    return means[channel, y, x] + means[DIFFERENCE + channel, y, x] + highlights[channel, y, x]


@PerPixel
def _load_ghosts(
    y: int, x: int, means: Array, highlights: Array, merge_weight: Array, sums: Array, edges: Array
) -> None:
    left, above, across, down = max(x - 1, 0), max(y - 1, 0), f32(0), f32(0)
    for channel in range(3):
        seen = _seen(means, highlights, channel, y, x)
        across += _contrast(seen, _seen(means, highlights, channel, y, left), _DARK)
        down += _contrast(seen, _seen(means, highlights, channel, above, x), _DARK)
    # The recursive filter starts afresh from each edge's own value, so those must carry no weight.
    weight = _FLAT * _FLAT / (_FLAT * _FLAT + (across + down) * (across + down))
    sums[y, x, 0], sums[y, x, 1] = weight * (f32(1) - merge_weight[0, y, x]) + _TINY, weight
    sums[y, x, 2] = sums[y, x, 3] = f32(0)
    edges[0, y, x], edges[1, y, x] = np.int32(_EDGE_CODE * across), np.int32(_EDGE_CODE * down)


@PerPixel
def _find_surfaces(y: int, x: int, sums: Array, ghosts: Array) -> None:
    """Mark the surfaces that are mostly ghost. One that is too small to have an inside is not marked."""
    share = sums[y, x, 0] / (sums[y, x, 1] + f32(2) * _FLAT)
    ghosts[0, y, x] = ramp(share, f32(0.8) * _MAJORITY, f32(1.2) * _MAJORITY)


@PerPixel
def _extend(y: int, x: int, merge_weight: Array, surfaces: Array) -> None:
    """Replace the blurred `surfaces` with the weight that is left once they and their rims are taken out."""
    surfaces[0, y, x] = min(merge_weight[0, y, x], f32(1) - ramp(surfaces[0, y, x], f32(0), f32(0.2)))


@PerPixel
def _load_excess(
    y: int, x: int, means: Array, highlights: Array, merge_weight: Array, shoulder: Array, sums: Array, edges: Array
) -> None:
    left, above, across, down = max(x - 1, 0), max(y - 1, 0), f32(0), f32(0)
    # The anchor's edges are judged in its own range, however little of the frame's that is.
    dark = _DARK * mean_ceiling(shoulder) + _TINY
    taken = ramp(merge_weight[0, y, x], f32(1) - _TAINTED, f32(1)) * highlights[3, y, x]
    for channel in range(3):
        sums[y, x, channel] = taken * highlights[channel, y, x] + _TINY
        across += _contrast(means[channel, y, x], means[channel, y, left], dark)
        down += _contrast(means[channel, y, x], means[channel, above, x], dark)
    sums[y, x, 3] = taken * highlights[3, y, x] + _TINY
    edges[0, y, x], edges[1, y, x] = np.int32(_EDGE_CODE * across), np.int32(_EDGE_CODE * down)


@PerPixel
def _fill(y: int, x: int, sums: Array, merge_weight: Array, result: Array) -> None:
    ghost = f32(1) - merge_weight[0, y, x]
    for channel in range(3):
        result[channel, y, x] = ghost * sums[y, x, channel] / (sums[y, x, 3] + f32(1e-5))
    result[3, y, x] = f32(1) - ghost


@scheduled
def plan_highlights(moments: Moments, shoulder: Array, merge_weight: Array) -> Array:
    """Return the fill and the share for `compose`. `shoulder` is the transfer's."""
    means, highlights = reduce(moments.means), reduce(moments.highlights)
    shape, side = means.shape[1:], max(means.shape[1:])
    values, edges = empty(means, (*shape, CHANNELS)), empty(means, (2, *shape), np.uint8)
    surfaces, result = empty(merge_weight), empty(highlights)
    _load_ghosts(shape, means, highlights, merge_weight, values, edges, cost=4)
    smooth(values, edges, _SURFACE * side, _SURFACE * side / _EDGE, iterations=2)  # along the frame's edges
    _find_surfaces(shape, values, surfaces)
    own, merge_weight = merge_weight, blur(blur(surfaces, 1 / 3), 1 / 3)
    _extend(shape, own, merge_weight)
    _load_excess(shape, means, highlights, merge_weight, shoulder, values, edges, cost=4)
    smooth(values, edges, _FILL * side, _FILL * side / _EDGE, iterations=2)
    _fill(shape, values, merge_weight, result)
    return expand(result, moments.highlights.shape)
