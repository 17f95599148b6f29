"""Decides which of the frame's highlights to take where the anchor clips, and fills in for those that are ghosts.

The *excess* is the light that the frame holds above a clipped anchor. A clipped pixel cannot contradict a subject that
is brighter than it, so the ghost mask may miss part of such a subject. The mask is therefore first extended over each
surface of the frame that is mostly ghost already. Under the extended mask, the excess is replaced by a fill: the excess
around it, spread as far as the anchor's edges.

Both steps are normalized convolutions with the domain transform: a weighted value and its weight are filtered, and then
divided.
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

_DARK = f32(0.03)  # The level under which a ratio of levels is mostly noise.
_TINY = f32(1e-12)  # Adding this keeps the filter's tails clear of denormal numbers.
# The spatial deviations of the filters that find surfaces and spread the fill, as shares of the longer side.
_SURFACE_SIGMA, _FILL_SIGMA = 0.2, 0.05
_FLAT = f32(0.01)  # The contrast up to which a place counts as the inside of a surface.
_MAJORITY = f32(0.5)  # The share of a surface that must be ghost for all of it to be left out.
_EDGE = 25  # The contrast, out of 255, that separates two places by one spatial deviation.
_EDGE_CODE = f32(254 // 3)  # The scale from contrast to the filter's edge codes. The sum of three must fit in a byte.
_MOST_GHOST = f32(0.25)  # The share of ghost from which a place gives no light to the fill.


@portable
def _contrast(first: f32, second: f32, dark: f32) -> f32:
    """Return the Michelson contrast of two levels, with `dark` added to its denominator."""
    return abs(first - second) / (abs(first + second) + dark)


@portable
def _seen(means: Array, highlights: Array, channel: int, y: int, x: int) -> f32:
    """Return the frame's own mean level: the prediction, plus the difference, plus the excess."""
    return means[channel, y, x] + means[DIFFERENCE + channel, y, x] + highlights[channel, y, x]


@PerPixel
def _load_ghosts(
    y: int, x: int, means: Array, highlights: Array, merge_weight: Array, sums: Array, edges: Array
) -> None:
    """Store the first filter's input: the weighted share of ghost and its weight, and the frame's `edges`."""
    left, above, across, down = max(x - 1, 0), max(y - 1, 0), f32(0), f32(0)
    for channel in range(3):
        seen = _seen(means, highlights, channel, y, x)
        across += _contrast(seen, _seen(means, highlights, channel, y, left), _DARK)
        down += _contrast(seen, _seen(means, highlights, channel, above, x), _DARK)
    # Give edge pixels almost no weight, because the recursive filter starts afresh from each edge's own value.
    weight = _FLAT * _FLAT / (_FLAT * _FLAT + (across + down) * (across + down))
    sums[y, x, 0], sums[y, x, 1] = weight * (f32(1) - merge_weight[0, y, x]) + _TINY, weight
    sums[y, x, 2] = sums[y, x, 3] = f32(0)
    edges[0, y, x], edges[1, y, x] = np.int32(_EDGE_CODE * across), np.int32(_EDGE_CODE * down)


@PerPixel
def _find_surfaces(y: int, x: int, sums: Array, ghosts: Array) -> None:
    """Mark in `ghosts` the surfaces that are mostly ghost. One that is too small to have an inside is not marked."""
    share = sums[y, x, 0] / (sums[y, x, 1] + f32(2) * _FLAT)
    ghosts[0, y, x] = ramp(share, f32(0.8) * _MAJORITY, f32(1.2) * _MAJORITY)


@PerPixel
def _exclude_surfaces(y: int, x: int, merge_weight: Array, surfaces: Array) -> None:
    """Replace the blurred `surfaces` with the merge weight that is left once they and their rims are taken out."""
    surfaces[0, y, x] = min(merge_weight[0, y, x], f32(1) - ramp(surfaces[0, y, x], f32(0), f32(0.2)))


@PerPixel
def _load_excess(
    y: int, x: int, means: Array, highlights: Array, merge_weight: Array, shoulder: Array, sums: Array, edges: Array
) -> None:
    """Store the second filter's input: the weighted excess and its weight, and the prediction's `edges`."""
    left, above, across, down = max(x - 1, 0), max(y - 1, 0), f32(0), f32(0)
    # Measure the anchor's edges relative to its own range, however small a part of the frame's range that is.
    dark = _DARK * mean_ceiling(shoulder) + _TINY
    taken = ramp(merge_weight[0, y, x], f32(1) - _MOST_GHOST, f32(1)) * highlights[3, y, x]
    for channel in range(3):
        sums[y, x, channel] = taken * highlights[channel, y, x] + _TINY
        across += _contrast(means[channel, y, x], means[channel, y, left], dark)
        down += _contrast(means[channel, y, x], means[channel, above, x], dark)
    sums[y, x, 3] = taken * highlights[3, y, x] + _TINY
    edges[0, y, x], edges[1, y, x] = np.int32(_EDGE_CODE * across), np.int32(_EDGE_CODE * down)


@PerPixel
def _fill(y: int, x: int, sums: Array, merge_weight: Array, result: Array) -> None:
    """Store the fill, scaled by the share of ghost, and the share of the frame's own excess to keep."""
    ghost = f32(1) - merge_weight[0, y, x]
    for channel in range(3):
        result[channel, y, x] = ghost * sums[y, x, channel] / (sums[y, x, 3] + f32(1e-5))
    result[3, y, x] = f32(1) - ghost


@scheduled
def plan_highlights(moments: Moments, shoulder: Array, merge_weight: Array) -> Array:
    """Return the (4, h, w) `Coefficients.highlights`: a fill for each channel, and the share of the excess to keep.

    `shoulder` is the `Transfer`'s. `merge_weight` is at half the size of the `moments`, where all the work is done.
    """
    means, highlights = reduce(moments.means), reduce(moments.highlights)
    shape, side = means.shape[1:], max(means.shape[1:])
    values, edges = empty(means, (*shape, CHANNELS)), empty(means, (2, *shape), np.uint8)
    surfaces, result = empty(merge_weight), empty(highlights)
    # Extend the ghost mask over the frame's surfaces.
    _load_ghosts(shape, means, highlights, merge_weight, values, edges, cost=4)
    smooth(values, edges, _SURFACE_SIGMA * side, _SURFACE_SIGMA * side / _EDGE, iterations=2)
    _find_surfaces(shape, values, surfaces)
    own, merge_weight = merge_weight, blur(blur(surfaces, 1 / 3), 1 / 3)
    _exclude_surfaces(shape, own, merge_weight)
    # Fill the extended mask from the excess around it.
    _load_excess(shape, means, highlights, merge_weight, shoulder, values, edges, cost=4)
    smooth(values, edges, _FILL_SIGMA * side, _FILL_SIGMA * side / _EDGE, iterations=2)
    _fill(shape, values, merge_weight, result)
    return expand(result, moments.highlights.shape)
