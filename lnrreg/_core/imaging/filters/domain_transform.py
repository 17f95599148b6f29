"""Smooths four interleaved channels without crossing edges, by the domain transform's recursive filter.

Each iteration sweeps every row in both directions, and then every column, with

    out[x] = (1 - a^d) * in[x] + a^d * out[x - 1],    a = exp(-sqrt(2) / deviation)

where d = 1 + edge_length * contrast is the distance between the two pixels in the transformed domain. The deviation
halves from one iteration to the next, such that the variances add up to sigma^2.

The filter is that of Gastal and Oliveira (2011), which section 2.4 of the paper uses.
"""

from __future__ import annotations

import functools

import numpy as np

from ...frames import Array
from ...runtime.jit import inline, kernel
from ...runtime.simd import load, store
from ...runtime.threads import split
from ..pixel import lerp

CHANNELS = 4  # The number of channels, which are filtered together as one vector.
_ROWS_AT_ONCE = 4  # The number of rows that `_sweep_rows` takes.


@inline
def _sweep_rows(values: Array, edges: Array, feedback: Array, rows: tuple[int, ...], step: int) -> None:
    """Filter four `rows` in place, to the right if `step` is 1 and to the left if it is -1.

    Each pixel must wait for the one before it, so the processor fills that wait with the other rows.
    """
    width = values.shape[1]
    first, behind = (0, 0) if step > 0 else (width - 1, 1)
    at_a, at_b, at_c, at_d = rows[0] * width, rows[1] * width, rows[2] * width, rows[3] * width
    a, b = load(values, CHANNELS * (at_a + first), 4), load(values, CHANNELS * (at_b + first), 4)
    c, d = load(values, CHANNELS * (at_c + first), 4), load(values, CHANNELS * (at_d + first), 4)
    for count in range(1, width):
        x = first + step * count
        edge = np.uintp(x + behind)
        # All four are read before any is written, so a row may be listed twice.
        a = lerp(load(values, CHANNELS * (at_a + x), 4), a, feedback[edges[rows[0], edge]])
        b = lerp(load(values, CHANNELS * (at_b + x), 4), b, feedback[edges[rows[1], edge]])
        c = lerp(load(values, CHANNELS * (at_c + x), 4), c, feedback[edges[rows[2], edge]])
        d = lerp(load(values, CHANNELS * (at_d + x), 4), d, feedback[edges[rows[3], edge]])
        store(values, CHANNELS * (at_a + x), a)
        store(values, CHANNELS * (at_b + x), b)
        store(values, CHANNELS * (at_c + x), c)
        store(values, CHANNELS * (at_d + x), d)


@kernel
def _filter_rows(start: int, stop: int, stack: Array, edges: Array, feedback: Array) -> None:
    """Filter rows `start` to `stop` of each array in the `stack`, in both directions."""
    last = stop - 1
    for index in range(len(stack)):
        for y in range(start, stop, _ROWS_AT_ONCE):
            rows = (y, min(y + 1, last), min(y + 2, last), min(y + 3, last))
            for step in range(1, -2, -2):
                _sweep_rows(stack[index], edges, feedback, rows, step)


@inline
def _pull_row(values: Array, pixel: int, neighbour: int, edges: Array, feedback: Array) -> None:
    """Move the pixels from flat index `pixel` on towards those from `neighbour` on: one step of a vertical sweep."""
    for x in range(edges.size):
        pulled = lerp(
            load(values, CHANNELS * (pixel + x), 4), load(values, CHANNELS * (neighbour + x), 4), feedback[edges[x]]
        )
        store(values, CHANNELS * (pixel + x), pulled)


@kernel
def _filter_columns(start: int, stop: int, stack: Array, edges: Array, feedback: Array) -> None:
    """Filter columns `start` to `stop` of each array in the `stack`, downwards and then upwards."""
    height, width = edges.shape
    for index in range(len(stack)):
        for y in range(1, height):
            _pull_row(stack[index], y * width + start, (y - 1) * width + start, edges[y][start:stop], feedback)
        for y in range(height - 1, 0, -1):
            _pull_row(stack[index], (y - 1) * width + start, y * width + start, edges[y][start:stop], feedback)


@functools.lru_cache(maxsize=64)
def _feedback_tables(sigma: float, edge_length: float, iterations: int) -> Array:
    """Return the (iterations, 256) feedback a^d: the share that carries across each level of contrast."""
    deviations = sigma * 3**0.5 * 2.0 ** np.arange(iterations)[::-1, None] / (4**iterations - 1) ** 0.5
    # The floor keeps products clear of denormal numbers, which are slow.
    return np.exp(np.maximum(-(2**0.5) / deviations * (1 + edge_length * np.arange(256)), -20)).astype(np.float32)


def smooth(values: Array, edges: Array, sigma: float, edge_length: float, iterations: int) -> None:
    """Filter (H, W, 4) float32 `values` in place, with a spatial deviation of `sigma` pixels.

    `edges` is (2, H, W) uint8, and holds each pixel's contrast with its left and with its upper neighbour. Each level
    of contrast adds `edge_length` pixels to the distance between them. `values` may also be a stack of such arrays.
    """
    height, width = edges.shape[1:]
    stack = values.reshape(-1, height, width, CHANNELS)
    for feedback in _feedback_tables(float(sigma), float(edge_length), iterations):
        split(_filter_rows, height, stack, edges[0], feedback, cost=2 * len(stack) * width)
        # Ask for wide strips. Narrow strips of a large frame jump from row to row, which defeats the prefetcher.
        split(_filter_columns, width, stack, edges[1], feedback, cost=2 * len(stack) * height, in_long_runs=True)
