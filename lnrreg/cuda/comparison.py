"""The network's convolution, with a thread for each channel of each pixel."""

from __future__ import annotations

from .._core.comparison import network
from .._core.frames import Array
from .._core.imaging.pixel import clamp, f32
from .library import cuda
from .registry import Layout, tiles, twin_of


def _over_channels(*arguments: Array) -> Layout:
    """Neighbouring threads take neighbouring channels, so they read the same input and adjacent weights."""
    height, width, channels = arguments[-1].shape
    return tiles(height, width * channels)


@twin_of(network._convolve_rows, _over_channels)
def convolve_channel(source: Array, weights: Array, bias: Array, stride: int, coarser: Array, result: Array) -> None:
    index, y = cuda.grid(2)
    x, output = index // result.shape[2], index % result.shape[2]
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
