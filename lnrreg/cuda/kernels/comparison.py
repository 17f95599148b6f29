"""Computes the comparison network's input features and its layers on a GPU.

One thread computes all features of a block of 2 x 2 pixels, or one output channel of one convolved pixel.
"""

from __future__ import annotations

import numpy as np

from ..._core.comparison import describe, network
from ..._core.comparison.features import (
    FEATURES,
    add_to_window,
    compare_channel,
    contrast_features,
    error_features,
    level_features,
)
from ..._core.frames import Array
from ..._core.imaging.pixel import clamp, f32
from .registry import Layout, in_place_of, over_image, over_planes, own_pixel, tiles


def _over_channels(_count: int, *arguments: Array) -> Layout:
    """Return the layout with a thread for each element of the (H, W, C) result.

    Neighbouring threads take neighbouring channels, so they read the same input and adjacent weights.
    """
    height, width, channels = arguments[-1].shape
    return tiles(height, width * channels)


@in_place_of(network._convolve_rows, _over_channels)
def convolve_channel(source: Array, weights: Array, bias: Array, stride: int, coarser: Array, result: Array) -> None:
    """Store one channel of one pixel of a convolution with a bias and a ReLU, repeating the source's edges.

    Unless `coarser` is empty, it has half the result's resolution, and is added before the ReLU.
    """
    index, y = own_pixel()
    x = np.int32(np.uint32(index) // np.uint32(result.shape[2]))
    output = index - x * result.shape[2]
    if y >= result.shape[0] or x >= result.shape[1]:
        return
    total, size = bias[output], weights.shape[0]
    if coarser.size:
        total += coarser[y // 2, x // 2, output]
    for down in range(size):
        row = clamp(y * stride + down - size // 2, 0, source.shape[0] - 1)
        for across in range(size):
            column = clamp(x * stride + across - size // 2, 0, source.shape[1] - 1)
            for channel in range(source.shape[2]):
                total += weights[down, across, channel, output] * source[row, column, channel]
    result[y, x, output] = max(total, f32(0))


@in_place_of(network._read_out_rows, over_planes)
def read_out(source: Array, weights: Array, bias: Array, log_odds: Array) -> None:
    """Store one pixel of every plane of `log_odds`, by the network's last, linear layer."""
    x, y = own_pixel()
    if y < source.shape[0] and x < source.shape[1]:
        for output in range(log_odds.shape[0]):
            total = bias[output]
            for channel in range(source.shape[2]):
                total += source[y, x, channel] * weights[output, channel]
            log_odds[output, y, x] = total


def _block_means(dark: Array, bright: Array, tables: Array, channel: int, i: int, j: int) -> tuple[f32, ...]:
    """Return one channel's means over the 2 x 2 block (i, j): of the two frames' levels, and of the two errors."""
    low = high = high_error = low_error = f32(0)
    for corner in range(4):
        y, x = min(2 * i + corner // 2, dark.shape[1] - 1), min(2 * j + corner % 2, dark.shape[2] - 1)
        parts = compare_channel(dark, bright, tables, channel, y, x)
        low, high = low + dark[channel, y, x], high + bright[channel, y, x]
        high_error, low_error = high_error + parts[0], low_error + parts[1]
    return f32(0.25) * low, f32(0.25) * high, f32(0.25) * high_error, f32(0.25) * low_error


def _lumas(dark: Array, bright: Array, tables: Array, y: int, x: int) -> tuple[f32, f32]:
    """Return the two lumas that `compare_channel` gives at a pixel, summed over the channels. Edges are repeated."""
    y, x, low, high = clamp(y, 0, dark.shape[1] - 1), clamp(x, 0, dark.shape[2] - 1), f32(0), f32(0)
    for channel in range(3):
        parts = compare_channel(dark, bright, tables, channel, y, x)
        low, high = low + parts[2], high + parts[3]
    return low, high


@in_place_of(describe._describe_rows, over_image)
def describe_block(dark: Array, bright: Array, tables: Array, typical: Array, result: Array) -> None:
    """Store the features of one 2 x 2 block in `result`. Its contrast is measured over the 4 x 4 pixels around it."""
    j, i = own_pixel()
    if i >= result.shape[0] or j >= result.shape[1]:
        return
    red, green = _block_means(dark, bright, tables, 0, i, j), _block_means(dark, bright, tables, 1, i, j)
    blue, origin = _block_means(dark, bright, tables, 2, i, j), _lumas(dark, bright, tables, 2 * i, 2 * j)
    sums: tuple[f32, ...] = f32(0), f32(0), f32(0), f32(0), f32(0)
    for pixel in range(16):
        low, high = _lumas(dark, bright, tables, 2 * i - 1 + pixel // 4, 2 * j - 1 + pixel % 4)
        sums = add_to_window(sums, low - origin[0], high - origin[1])
    values = (
        *level_features((red[0], green[0], blue[0])),
        *level_features((red[1], green[1], blue[1])),
        *error_features((red[2], green[2], blue[2]), (red[3], green[3], blue[3]), typical[0]),
        *contrast_features(sums, typical[0]),
    )
    for feature in range(FEATURES):
        result[i, j, feature] = values[feature]
