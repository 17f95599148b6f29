"""The match stage finds the flow of an 8 x 8 patch at each node of a level, starting from the coarser level's flow.

A flow f is chosen to minimize the weighted, zero-mean squared difference

    cost(f) = sum w(p) (d(p) - mean)^2,  with d(p) = source(p + f) - reference(p) and mean = sum w(p) d(p).

It builds on three published methods:

- Patches on a regular grid are refined by inverse-compositional Lucas-Kanade steps, from coarse to fine, as in Dense
  Inverse Search (DIS; Kroeger et al., 2016). See `lucas_kanade`.
- Each node also tries what its neighbours have just found, in a forward and a backward sweep, as in PatchMatch
  (Barnes et al., 2009). See `guesses`.
- The weights w are adaptive support weights (Yoon and Kweon, 2006). See `patch`.

This module sweeps over the nodes, and `node` matches each one. Flows are passed on only within small tiles of nodes, so
the tiles are independent and can run in parallel.
"""

from __future__ import annotations

import math

from ....frames import Array
from ....imaging.pixel import f32
from ....params import Params
from ....runtime.jit import inline, kernel, portable
from ....runtime.memory import empty
from ....runtime.simd import PATCH
from ....runtime.thread_block import private_flows
from ....runtime.threads import split
from ..level import Level, Measurements
from .guesses import Guesses
from .node import Sweep, match_node
from .statistics import summarize

LEAST_SIDE = PATCH + 4  # A picture needs this many pixels along each side to be matched.
TILE = 8  # A tile, within which nodes pass their flows on, has this many nodes along each side.


@portable
def tiles_along(nodes: int) -> int:
    """Return how many tiles cover that many nodes in either sweep."""
    return (nodes + TILE // 2 + TILE - 1) // TILE


@inline
def span_of_tile(tile: int, step: int, nodes: int) -> tuple[int, int]:
    """Return the node at which a sweep enters a tile along one axis, and how many nodes the tile has there."""
    lead = 0 if step > 0 else TILE // 2  # The backward sweep's tiles straddle the borders of the forward sweep's.
    first, last = max(tile * TILE - lead, 0), min((tile + 1) * TILE - lead, nodes) - 1
    return first if step > 0 else last, last - first + 1


@kernel
def _sweep_tiles(start: int, stop: int, level: Level, given: Guesses, sweep: Sweep, found: Measurements) -> None:
    """Match the nodes of each tile row by row, in the direction of the `sweep`, and store the results in `found`."""
    (rows, columns), step, guesses = found.cost.shape, sweep.step, private_flows()
    for tile in range(start, stop):
        tile_row, tile_column = divmod(tile, tiles_along(columns))
        (top, height), (left, width) = span_of_tile(tile_row, step, rows), span_of_tile(tile_column, step, columns)
        for row in range(height):
            for column in range(width):
                i, j = top + step * row, left + step * column
                behind = i - step if row else i, j - step if column else j
                match_node(level, given, sweep, i, j, behind, guesses, found)


def match(level: Level, given: Guesses, colours: Array, params: Params, last: Array, radius: int) -> Measurements:
    """Return the measurements of every node of a level.

    `colours` are the nodes' (3, rows, columns) colours, and `last` are the statistics of the level or round before. If
    `radius` is not zero, a backward sweep follows the forward one. In it, the nodes that fit worst are searched for
    exhaustively within `radius` pixels of the prior. That finds subjects too small for the coarser level to have seen.
    """
    found = Measurements(empty(given.prior), *empty(given.prior, (7, *level.nodes)))
    tiles, selectivity = math.prod(map(tiles_along, level.nodes)), f32(params.patch_colour_sigma**-2)
    forward = Sweep(1, params.guesses // given.round, radius, params.refinements, colours, selectivity, last, last)
    split(_sweep_tiles, tiles, level, given, forward, found, cost=100 * TILE**2)
    if radius:
        statistics = summarize(found, last, params.rescue_share)
        backward = forward._replace(step=-1, guesses=min(params.guesses, 2), statistics=statistics)
        split(_sweep_tiles, tiles, level, given, backward, found, cost=100 * TILE**2)
    return found
