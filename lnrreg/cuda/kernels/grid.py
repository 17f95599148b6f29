"""These are the GPU's versions of those grid kernels that the CPU runs row by row over scratch buffers.

They call the CPU's helpers for their arithmetic, and differ only in how the work is shared among threads.
"""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array
from ..._core.imaging.field import Field
from ..._core.imaging.pixel import clamp, f32
from ..._core.imaging.tone import table_index
from ..._core.registration import median
from ..._core.registration.grid.level import Level, Measurements, U, V
from ..._core.registration.grid.matching import match, normalize
from ..._core.registration.grid.matching.guesses import Guesses
from ..._core.registration.grid.matching.match import TILE, span_of_tile, tiles_along
from ..._core.registration.grid.matching.node import Sweep, match_node
from ..._core.registration.grid.matching.normalize import blur_side, guide_colour
from ..._core.registration.grid.refinement import full_size, patch_places
from ..._core.registration.grid.refinement.full_size import match_patch, patch_of, store_patch
from ..._core.registration.grid.refinement.patch_places import Places, gradient_key, is_taken, store_place
from ..._core.registration.grid.refinement.subpixel import SCRATCH, Pair
from ..._core.registration.grid.weeding import voting
from ..._core.registration.grid.weeding.voting import (
    CANDIDATES,
    VOTERS,
    distance_from_prior,
    distance_from_voter,
    voter_weight,
)
from ..._core.registration.grid.weeding.weights import MatchWeights
from ..._core.registration.median import middle
from ..._core.runtime.thread_block import BLOCK, GROUP, is_first_in_group, private_flows, sync_block, sync_group
from ..compiler.array_type import packed
from ..compiler.thread_block import GROUPS, group, lane
from ..library import cuda
from .filters import NEAR_COLUMNS, NEAR_ROWS, blurred
from .registry import ACROSS, DOWN, Layout, in_place_of, over_each_plane, over_planes, own_pixel, tiles

_OPTIONS = CANDIDATES + 1  # A vote has this many options: the prior, and the candidates among the voters.


@in_place_of(normalize._map_rows, over_planes)
def map_tile(planes: Array, tables: Array, noisiness: Array, result: Array) -> None:
    """Map a tile of a picture and its rim through the tone `tables` into shared memory, and store it blurred."""
    tile, (count, height, width) = packed(cuda.shared.array((3, NEAR_ROWS, NEAR_COLUMNS), np.float32)), result.shape
    for i in range(cuda.threadIdx.y, NEAR_ROWS, DOWN):
        for j in range(cuda.threadIdx.x, NEAR_COLUMNS, ACROSS):
            y = clamp(cuda.blockIdx.y * DOWN + i - 1, 0, height - 1)
            x = clamp(cuda.blockIdx.x * ACROSS + j - 1, 0, width - 1)
            red, green = tables[0, table_index(planes[0, y, x])], tables[1, table_index(planes[1, y, x])]
            tile[0, i, j], tile[1, i, j], tile[2, i, j] = guide_colour(
                red, green, tables[2, table_index(planes[2, y, x])]
            )
    sync_block()
    x, y = own_pixel()
    for plane in range(count if y < height and x < width else 0):
        result[plane, y, x] = blurred(tile[plane], blur_side(plane, noisiness[0]))


@in_place_of(match._sweep_tiles, lambda count, *_: ((count, 1, 1), (TILE * GROUP, 1, 1)))
def sweep_tile(level: Level, given: Guesses, sweep: Sweep, found: Measurements) -> None:
    """Match a tile, with a group of threads for each of its rows.

    A node needs only the two before it, so all nodes on a diagonal are matched at once, with the CPU's result.
    """
    (rows, columns), step, guesses, row = found.cost.shape, sweep.step, private_flows(), group()
    top, height = span_of_tile(cuda.blockIdx.x // tiles_along(columns), step, rows)
    left, width = span_of_tile(cuda.blockIdx.x % tiles_along(columns), step, columns)
    for diagonal in range(height + width - 1):
        column = diagonal - row
        if row < height and 0 <= column < width:
            i, j = top + step * row, left + step * column
            match_node(level, given, sweep, i, j, (i - step if row else i, j - step if column else j), guesses, found)
        sync_block()


def _voter(shape: tuple[int, int], i: int, j: int, index: int) -> tuple[int, int]:
    """Return the row and the column of voter `index` of node (i, j), clamped to the grid."""
    return clamp(i + VOTERS[index, 0], 0, shape[0] - 1), clamp(j + VOTERS[index, 1], 0, shape[1] - 1)


@in_place_of(voting._vote_rows, over_planes)
def vote(
    found: Measurements, weights: MatchWeights, colours: Array, prior: Array, prior_vote: f32, winners: Array
) -> None:
    """Store in `winners` the flow that wins the vote of the calling thread's node."""
    (j, i), shape, flow, best = own_pixel(), found.cost.shape, found.flow, 0
    if i >= shape[0] or j >= shape[1]:
        return
    options, scores = private_flows(), packed(cuda.local.array(_OPTIONS, np.float32))
    options[0, U], options[0, V], scores[0] = prior[U, i, j], prior[V, i, j], f32(0)
    for option in range(1, _OPTIONS):
        y, x = _voter(shape, i, j, option - 1)
        u, v = options[option, U], options[option, V] = flow[U, y, x], flow[V, y, x]
        scores[option] = prior_vote * distance_from_prior(u - options[0, U], v - options[0, V])
    for index in range(len(VOTERS)):
        (y, x), distance = _voter(shape, i, j, index), f32(0)
        for channel in range(3):
            step = colours[channel, y, x] - colours[channel, i, j]
            distance += step * step
        weight, xx, xy = (
            voter_weight(weights.match_weight[y, x], distance),
            weights.shape_xx[y, x],
            weights.shape_xy[y, x],
        )
        for option in range(_OPTIONS):
            du, dv = options[option, U] - flow[U, y, x], options[option, V] - flow[V, y, x]
            scores[option] += weight * distance_from_voter(xx, xy, du, dv)
    for option in range(1, _OPTIONS):
        best = option if scores[option] < scores[best] else best
    winners[U, i, j], winners[V, i, j] = options[best, U], options[best, V]


def _middle_down(plane: Array, y: int, x: int, radius: int) -> f32:
    """Return the median of column `x` within `radius` rows of `y`. The radius is 1 or 2, and borders are repeated."""
    last, x = len(plane) - 1, clamp(x, 0, plane.shape[1] - 1)
    a, b = plane[max(y - 2, 0), x], plane[max(y - 1, 0), x]
    return middle(a, b, plane[y, x], plane[min(y + 1, last), x], plane[min(y + 2, last), x], radius)


@in_place_of(median._median_rows, over_each_plane)
def median_pixel(planes: Array, radius: int, result: Array) -> None:
    """Store one pixel of the separable median, which is the median across of the medians down."""
    (x, y), plane = own_pixel(), planes[cuda.blockIdx.z]
    if y < plane.shape[0] and x < plane.shape[1]:
        a, b = _middle_down(plane, y, x - 2, radius), _middle_down(plane, y, x - 1, radius)
        d, e = _middle_down(plane, y, x + 1, radius), _middle_down(plane, y, x + 2, radius)
        result[cuda.blockIdx.z, y, x] = middle(a, b, _middle_down(plane, y, x, radius), d, e, radius)


@in_place_of(patch_places._place_rows, lambda *arguments: tiles(*arguments[-1].gradients.shape))
def place_patch(plane: Array, side: int, places: Places) -> None:
    """Store the steepest pixel of the calling thread's cell in `places`."""
    (j, i), (height, width) = own_pixel(), plane.shape
    if i >= places.gradients.shape[0] or j >= places.gradients.shape[1]:
        return
    highest, best = np.int32(0), j * side
    for x in range(max(j * side, 1), min((j + 1) * side, width - 1)):
        for y in range(max(i * side, 1), min((i + 1) * side, height - 1)):
            key = gradient_key(plane[y - 1], plane[y], plane[y + 1], x - 1, np.int32(y - i * side))
            highest, best = max(key, highest), x if key > highest else best
    store_place(places, i, j, i * side, best, highest)


def _by_groups(rows: int, *arguments: Array) -> Layout:
    """Return a launch layout with one group of threads for each cell of the sums, which are the last argument."""
    return (-(-arguments[-1].shape[2] // GROUPS), rows, 1), (BLOCK, 1, 1)


@in_place_of(full_size._measure_rows, _by_groups)
def measure_patch(pair: Pair, places: Places, flow: Field, factor: int, sums: Array) -> None:
    """Match the patch of one cell with each group of threads, which keeps it in shared memory."""
    scratch = packed(cuda.shared.array((GROUPS, SCRATCH), np.float32))[group()]
    i, j, measured = cuda.blockIdx.y, cuda.blockIdx.x * GROUPS + group(), (f32(0), f32(0), f32(0), f32(0), f32(0))
    if j >= sums.shape[2]:
        return
    if is_taken(places, i, j):
        for at in range(lane(), SCRATCH, GROUP):
            scratch[at] = 0
        sync_group()
        top, left, u, v = patch_of(pair, places, flow, factor, i, j)
        measured = match_patch(pair, top, left, u, v, factor, scratch)
    if is_first_in_group():
        store_patch((sums[0, i].reshape(-1), sums[1, i].reshape(-1)), j, measured)
