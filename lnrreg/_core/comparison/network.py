"""These kernels run the trained network, from (h, w, 16) features to (3, h, w) log odds.

`layers.py` lists its layers. Every sum is made in one order, so the result does not depend on the number of threads.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..frames import Array
from ..imaging.pixel import Real, clamp, f32
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.simd import load, store, total
from ..runtime.threads import split
from .layers import LAYERS, OUTPUTS

WEIGHTS = Path(__file__).with_name("weights.npz")
# This many output channels are summed as one vector.
_LANES = 16


@functools.cache
def read_weights(path: Path = WEIGHTS) -> dict[str, Array]:
    """Return each layer's (size, size, inputs, outputs) kernel and its biases, as float32."""
    with np.load(path, allow_pickle=False) as stored:
        return {name: stored[name].astype(f32) for name in stored if name.endswith((".kernel", ".bias"))}


@functools.cache
def trained_scenes() -> frozenset[str]:
    """Return the names of the real scenes that the shipped weights were trained on."""
    with np.load(WEIGHTS, allow_pickle=False) as stored:
        return frozenset(stored["scenes"].tolist())


@inline
def _start(bias: Array, coarser: Array, y: int, x: int, first: int) -> Real:
    """Return the initial sums of a pixel's channels from `first`: their biases, plus the `coarser` result if any."""
    sums = load(bias, first, _LANES)
    if coarser.size:
        sums += load(coarser, (y // 2 * coarser.shape[1] + x // 2) * bias.size + first, _LANES)
    return sums


@kernel
def _convolve_rows(
    start: int, stop: int, source: Array, weights: Array, bias: Array, stride: int, coarser: Array, result: Array
) -> None:
    """Store rows `start` to `stop` of the rectified convolution in `result`.

    Four pixels are convolved at a time, so that each weight that is loaded serves four sums.
    """
    (height, width, inputs), (_, columns, outputs), size = source.shape, result.shape, len(weights)
    values = source.reshape(-1)
    for y in range(start, stop):
        for x in range(0, columns, 4):
            # At the end of a row, the last pixel is computed several times.
            xs = x, min(x + 1, columns - 1), min(x + 2, columns - 1), min(x + 3, columns - 1)
            for first in range(0, outputs, _LANES):
                a, b = _start(bias, coarser, y, xs[0], first), _start(bias, coarser, y, xs[1], first)
                c, d = _start(bias, coarser, y, xs[2], first), _start(bias, coarser, y, xs[3], first)
                for down in range(size):
                    row = clamp(y * stride + down - size // 2, 0, height - 1) * width
                    for across in range(size):
                        offset, tap = across - size // 2, (down * size + across) * inputs * outputs + first
                        at_a = np.uintp((row + clamp(xs[0] * stride + offset, 0, width - 1)) * inputs)
                        at_b = np.uintp((row + clamp(xs[1] * stride + offset, 0, width - 1)) * inputs)
                        at_c = np.uintp((row + clamp(xs[2] * stride + offset, 0, width - 1)) * inputs)
                        at_d = np.uintp((row + clamp(xs[3] * stride + offset, 0, width - 1)) * inputs)
                        for block in range(0, inputs, _LANES):
                            # This inner loop has a constant length, so that the compiler unrolls it.
                            for lane in range(_LANES):
                                channel = np.uintp(block + lane)
                                weight = load(weights, tap + (block + lane) * outputs, _LANES)
                                a, b = a + weight * values[at_a + channel], b + weight * values[at_b + channel]
                                c, d = c + weight * values[at_c + channel], d + weight * values[at_d + channel]
                for pixel, sums in ((xs[0], a), (xs[1], b), (xs[2], c), (xs[3], d)):
                    store(result, (y * columns + pixel) * outputs + first, clamp(sums, f32(0), f32(np.inf)))


def convolve(source: Array, weights: Array, bias: Array, stride: int, coarser: Array | None) -> Array:
    """Return one layer's result: the convolution of the (h, w, inputs) `source`, plus `coarser`, rectified.

    `coarser` has half the result's size, and is enlarged by repeating its pixels.
    """
    result = empty(source, (-(-source.shape[0] // stride), -(-source.shape[1] // stride), len(bias)))
    coarser = empty(source, (0, 0, 0)) if coarser is None else coarser
    cost = result.shape[1] * weights.size // 64
    split(_convolve_rows, len(result), source, weights, bias, stride, coarser, result, cost=cost)
    return result


@kernel
def _read_out_rows(start: int, stop: int, source: Array, weights: Array, bias: Array, log_odds: Array) -> None:
    """Store the `log_odds` of rows `start` to `stop`, which are linear in the last layer's 16 channels."""
    for y in range(start, stop):
        for output in range(OUTPUTS):
            row, out, own = source[y], log_odds[output, y], load(weights, output * _LANES, _LANES)
            for x in range(out.size):
                out[x] = bias[output] + total(own * load(row, x * _LANES, _LANES))


def forward(features: Array, weights: Mapping[str, Array]) -> Array:
    """Return the network's (3, h, w) log odds for (h, w, 16) `features`."""
    results = {"features": features}
    for name, source, _, _, stride, coarser in LAYERS:
        settings = weights[f"{name}.kernel"], weights[f"{name}.bias"], stride, results.pop(coarser or "", None)
        results[name] = convolve(results[source], *settings)
    log_odds = empty(features, (OUTPUTS, *features.shape[:2]))
    by_output = np.ascontiguousarray(weights["outputs.kernel"][0, 0].T)
    arguments = results[LAYERS[-1].name], by_output, weights["outputs.bias"], log_odds
    split(_read_out_rows, len(features), *arguments, cost=2 * features.shape[1])
    return log_odds
