"""Brings two exposures onto one tone curve, so that they can be matched like video frames.

For each channel, levels of equal rank in the two frames are paired (see `histogram_matching`), and both are mapped to
the mean of the pair. The result has a histogram midway between theirs. Only the ranks that neither frame clips are
used.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..frames import Array
from ..runtime.jit import inline, portable
from ..runtime.memory import empty
from ..runtime.thread_block import block_kernel, block_range, block_sum, count_one, is_first_in_block, sync_block
from ..runtime.threads import split
from .histogram_matching import pair_by_rank
from .pixel import clamp, f32
from .pointwise import pick

TABLE_SIZE = 4096  # The number of entries in a tone curve's table.
LEVELS = np.linspace(0, 1, TABLE_SIZE)  # The level of each entry.
_CLIPPED = f32(0.999)  # The level from which `matching_levels` takes a channel as clipped, by default.
WHITE = 0.99  # The level from which a channel is taken as clipped in matching. Cameras and codecs leave white under 1.
_BLACK = f32(0.002)  # The level under which a channel is taken as clipped to black.
# The quantiles at which levels are paired. They are denser towards the ends, where a few lights or deep shadows span
# many levels.
_QUANTILES = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
_SAMPLES = 8_000  # The rough number of pixels in a `sample`.


def sample_step(planes: Array) -> int:
    """Return the spacing, in pixels, of a grid of about `_SAMPLES` places on (C, h, w) planes."""
    return max(1, round((planes.shape[1] * planes.shape[2] / _SAMPLES) ** 0.5))


def sample(planes: Array, step: int | None = None) -> Array:
    """Return a packed (C, n) copy of the values on an even grid."""
    step = step or sample_step(planes)
    return pick(planes, step, step).reshape(len(planes), -1)


def matching_levels(first: Array, second: Array, white: float = float(_CLIPPED)) -> Iterator[tuple[Array, Array]]:
    """Yield, for each channel of two (C, n) sets of samples, their levels of equal rank that neither clips."""
    for channels in zip(first, second, strict=True):
        yield pair_by_rank(*channels).unclipped(_BLACK, f32(white), _QUANTILES)


@inline
def _count_below(values: Array, below: Array) -> None:
    """Store how many of the values lie under each of `LEVELS`, and at the end how many there are."""
    for level in block_range(below.size):
        below[level] = 0
    sync_block()
    for index in block_range(values.size):
        count_one(below, table_index(values[index]) + np.uint32(1))
    sync_block()
    if is_first_in_block():
        count = np.int32(0)
        for level in range(below.size):
            below[level] = count = np.int32(count + below[level])
    sync_block()


@inline
def _level_of_rank(below: Array, rank: int) -> int:
    """Return the last of `LEVELS` under which there are at most `rank` values, by bisection."""
    level, step = 0, TABLE_SIZE // 2
    while step:
        level, step = level + step * (below[np.uintp(level + step)] <= rank), step >> 1
    return level


@block_kernel
def _curve_rows(
    start: int, stop: int, samples: Array, quantiles: Array, counts: Array, levels: Array, tables: Array
) -> None:
    """Store the `common_curves` of channels `start` to `stop` in `tables`. `counts` and `levels` are scratch.

    The levels are paired as in `matching_levels`, but from cumulative histograms, so that a kernel can do it without
    sorting. The mean of each pair is then interpolated linearly between them.
    """
    black, clipped = int(_BLACK * (TABLE_SIZE - 1)) + 1, int(WHITE * (TABLE_SIZE - 1)) + 1
    for channel in range(start, stop):
        below, knots = counts[channel], levels[channel]
        for frame in range(2):
            _count_below(samples[frame, channel], below[frame])
        high = max(min(below[0, clipped], below[1, clipped]) - 1, 0)
        low = min(max(below[0, black], below[1, black]), high)
        for frame in range(2):
            for index in block_range(len(quantiles)):
                knots[frame, index] = _level_of_rank(below[frame], int(low + quantiles[index] * (high - low)))
        sync_block()
        for frame in range(2):
            for index in range(-1, len(quantiles)):
                left, right = max(index, 0), min(index + 1, len(quantiles) - 1)
                first, last = knots[frame, left] * (index >= 0), knots[frame, right] if index < right else TABLE_SIZE
                value, rise = f32(knots[0, left] + knots[1, left]), f32(knots[0, right] + knots[1, right])
                slope, out = (rise - value) / f32(max(last - first, 1)), tables[frame, channel][first:last]
                for step in block_range(out.size):
                    out[step] = (value + slope * f32(np.int32(step))) * f32(127.5 / (TABLE_SIZE - 1))


def common_curves(samples: Array) -> Array:
    """Return (2, 3, TABLE_SIZE) tables that map two frames onto 0 to 255, midway between their histograms.

    `samples` is (2, 3, n) float32. Both tables are flat wherever either frame clips, so neither frame shows what the
    other cannot.
    """
    tables = empty(samples, (2, 3, TABLE_SIZE))
    counts, levels = (empty(samples, (3, 2, size), np.int32) for size in (TABLE_SIZE + 1, len(_QUANTILES)))
    split(_curve_rows, 3, samples, _QUANTILES, counts, levels, tables, cost=samples.size // 2)
    return tables


@block_kernel
def _find_ceilings(start: int, stop: int, tables: Array, white: float, ceilings: Array) -> None:
    """Store, for each table, the code from which it is flat, by counting its entries under the last one."""
    for index in range(start, stop):
        table, rising = tables[index], np.int32(0)
        for entry in block_range(TABLE_SIZE):
            rising = np.int32(rising + (table[entry] < table[TABLE_SIZE - 1]))
        rising = block_sum(rising)
        if is_first_in_block():
            ceilings[index] = white * rising / (TABLE_SIZE - 1)


def ceilings_of(curves: Array, white: float) -> Array:
    """Return the (2, 3) codes from which the `common_curves` are flat, in frames with that `white`."""
    ceilings = empty(curves, (2, 3))
    split(_find_ceilings, 6, curves.reshape(6, -1), white, ceilings.reshape(-1), cost=1)
    return ceilings


def identity_curves() -> Array:
    """Return tables like those of `common_curves` that only scale the levels to 0 to 255."""
    return np.tile(LEVELS.astype(np.float32) * 255, (2, 3, 1))


@portable
def table_index(value: f32) -> np.uint32:
    """Return the index of the nearest of `LEVELS`."""
    return np.uint32(np.int32(clamp(value, f32(0), f32(1)) * f32(TABLE_SIZE - 1) + f32(0.5)))
