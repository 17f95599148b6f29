"""These CPU kernels compute the network's input, which is 16 features for every block of 2 x 2 pixels.

They take a darker and a brighter (3, h, w) picture and the tables that predict each from the other, and return a
(ceil(h / 2), ceil(w / 2), 16) array. `features.py` defines the features. Here they are computed as vectors, for a run
of neighbouring blocks at a time.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.pixel import Real, clamp, f32
from ..imaging.pointwise import PerPixel
from ..imaging.ranking import ranked
from ..imaging.tone import sample_step, table_index
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.simd import deinterleave, load, store, zeros
from ..runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block
from ..runtime.threads import once, split
from .features import (
    FEATURES,
    ROUNDING,
    Colour,
    add_to_window,
    comparable,
    compare_channel,
    contrast_features,
    error_features,
    errors_and_lumas,
    level_features,
)

# A pixel whose green reaches this level in the brighter frame, with white at 1, is left out of the measure of noise.
_WHITE = f32(0.98)
# A vector holds this many blocks, which are twice as many pixels wide.
_RUN, _TWO_RUNS = 16, 32
# A mapped row is a (_PLANES, pitch) array, and these are the first planes of its parts: the three channels of the
# darker frame and of the brighter, the three prediction errors in the brighter frame (_HIGH) and in the darker (_LOW),
# and the two lumas. Its pixels start at column 1, and the first and the last are repeated as padding.
_DARK, _BRIGHT, _HIGH, _LOW, _LUMAS, _PLANES = 0, 3, 6, 9, 12, 14


@inline
def _map_row(dark: Array, bright: Array, tables: Array, y: int, knots: Array, found: Array, out: Array) -> None:
    """Store the levels, prediction errors and lumas of row `y` in the mapped row `out`.

    `knots` and `found` are scratch, for the indices into the `tables` and for the values that are read from them.
    """
    width, pitch = dark.shape[2], out.shape[1]
    for channel in range(3):
        lows, highs, lifts, drops = dark[channel, y], bright[channel, y], tables[0, channel], tables[1, channel]
        own_lows, own_highs, top = (
            out[_DARK + channel][1:],
            out[_BRIGHT + channel][1:],
            comparable(f32(1), tables, channel),
        )
        for x in range(width):
            own_lows[x], own_highs[x] = lows[x], highs[x]
            knots[0, x], knots[1, x] = table_index(clamp(lows[x], f32(0), top)), table_index(highs[x])
        for x in range(width):
            found[0, x], found[1, x] = lifts[knots[0, x]], drops[knots[1, x]]
        for x in range(0, width, _RUN):
            low, high = comparable(load(own_lows, x, _RUN), tables, channel), load(own_highs, x, _RUN)
            parts = errors_and_lumas(low, high, load(found, x, _RUN), load(found, pitch + x, _RUN))
            store(out, (_HIGH + channel) * pitch + x + 1, parts[0])
            store(out, (_LOW + channel) * pitch + x + 1, parts[1])
            for frame in range(2):
                at = (_LUMAS + frame) * pitch + x + 1
                store(out, at, parts[2 + frame] + load(out, at, _RUN) if channel else parts[2 + frame])
    for plane in range(_PLANES):
        out[plane, 0] = out[plane, 1]
        out[plane, width + 1] = out[plane, width + 2] = out[plane, width]


@inline
def _block_mean(upper: Array, lower: Array, plane: int, j: int) -> Real:
    """Return the means of one `plane` of two mapped rows over 2 x 2 pixels, for the run of blocks from `j`."""
    at = plane * upper.shape[1] + 2 * j + 1
    left, right = deinterleave(load(upper, at, _TWO_RUNS) + load(lower, at, _TWO_RUNS))
    return (left + right) * f32(0.25)


@inline
def _block_colour(upper: Array, lower: Array, first: int, j: int) -> Colour:
    """Return the `_block_mean` of each of three planes, starting at plane `first`."""
    red, green = _block_mean(upper, lower, first, j), _block_mean(upper, lower, first + 1, j)
    return red, green, _block_mean(upper, lower, first + 2, j)


@inline
def _window_sums(ring: Array, slots: Array, j: int) -> tuple[Real, ...]:
    """Return the five sums of `add_to_window` over the 4 x 4 pixels around each block, for the run from `j`.

    `slots` says where in the `ring` of mapped rows the window's four rows are, from the top.
    """
    pitch, nothing = ring.shape[2], zeros(_RUN)
    own = (slots[1] * _PLANES + _LUMAS) * pitch + 2 * j + 1
    dark_origin, bright_origin = (
        deinterleave(load(ring, own, _TWO_RUNS))[0],
        deinterleave(load(ring, own + pitch, _TWO_RUNS))[0],
    )
    sums: tuple[Real, ...] = nothing, nothing, nothing, nothing, nothing
    for half_row in range(8):
        at = (slots[half_row // 2] * _PLANES + _LUMAS) * pitch + 2 * j + half_row % 2 * 2
        darks, brights = deinterleave(load(ring, at, _TWO_RUNS)), deinterleave(load(ring, at + pitch, _TWO_RUNS))
        sums = add_to_window(sums, darks[0] - dark_origin, brights[0] - bright_origin)
        sums = add_to_window(sums, darks[1] - dark_origin, brights[1] - bright_origin)
    return sums


@kernel
def _describe_rows(
    start: int, stop: int, dark: Array, bright: Array, tables: Array, typical: Array, features: Array
) -> None:
    """Store the `features` of the rows of blocks from `start` to `stop`.

    A block's window spans four rows of pixels. They are kept in a ring buffer, so that each is mapped only once.
    """
    (height, width), columns, newest = dark.shape[1:], features.shape[1], -1
    pitch = width + _TWO_RUNS + 4
    ring, found = np.zeros((4, _PLANES, pitch), np.float32), np.zeros((2, pitch), np.float32)
    knots, slots = np.empty((2, width), np.uint32), np.empty(4, np.intp)
    planar = np.empty((FEATURES, _RUN), np.float32)
    for i in range(start, stop):
        for number in range(4):
            y = clamp(2 * i - 1 + number, 0, height - 1)
            if y > newest:
                _map_row(dark, bright, tables, y, knots, found, ring[y % 4])
            slots[number], newest = y % 4, max(y, newest)
        upper, lower = ring[slots[1]], ring[slots[2]]
        for j in range(0, columns, _RUN):
            values = (
                *level_features(_block_colour(upper, lower, _DARK, j)),
                *level_features(_block_colour(upper, lower, _BRIGHT, j)),
                *error_features(
                    _block_colour(upper, lower, _HIGH, j), _block_colour(upper, lower, _LOW, j), typical[0]
                ),
                *contrast_features(_window_sums(ring, slots, j), typical[0]),
            )
            for feature in range(FEATURES):
                store(planar, feature * _RUN, values[feature])
            for block in range(min(_RUN, columns - j)):
                out = features[i, j + block]
                for feature in range(FEATURES):
                    out[feature] = planar[feature, block]


@PerPixel
def _sample_error(i: int, j: int, dark: Array, bright: Array, tables: Array, step: int, errors: Array) -> None:
    """Store the absolute difference of the two lumas at one sample, or infinity if the brighter frame clips there."""
    difference = f32(0)
    for channel in range(3):
        parts = compare_channel(dark, bright, tables, channel, i * step, j * step)
        difference += parts[2] - parts[3]
    errors[i, j] = abs(difference) if bright[1, i * step, j * step] < _WHITE else f32(np.inf)


@block_kernel
def _typical_error(_start: int, _stop: int, errors: Array, typical: Array) -> None:
    """Store the median of the finite `errors`, plus a small floor, in `typical[0]`. It measures the pair's noise."""
    count = 0
    for index in block_range(errors.size):
        count += errors[index] < np.inf
    count = block_sum(count)
    median = ranked(errors, count // 2) if count else f32(0)
    if is_first_in_block():
        typical[0] = median + ROUNDING / f32(2)


def describe(dark: Array, bright: Array, tables: Array) -> Array:
    """Return the (ceil(h / 2), ceil(w / 2), 16) features of two (3, h, w) pictures, given their `transfer_tables`."""
    (height, width), step = dark.shape[1:], 2 * sample_step(dark)
    errors = empty(dark, (-(-height // step), -(-width // step)))
    _sample_error(errors.shape, dark, bright, tables, step, errors, cost=3)
    typical, features = empty(dark, (1,)), empty(dark, (-(-height // 2), -(-width // 2), FEATURES))
    once(_typical_error, errors.reshape(-1), typical)
    split(_describe_rows, len(features), dark, bright, tables, typical, features, cost=8 * width, in_long_runs=True)
    return features
