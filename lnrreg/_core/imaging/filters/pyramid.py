"""The steps of Gaussian and Laplacian pyramids, on (C, H, W) float32 planes.

`reduce` filters by (1, 4, 6, 4, 1) / 16 along both axes and keeps every second sample, and `expand` interpolates with
the same filter. A Laplacian band is a level less the expansion of the next coarser one. The steps are those of Burt and
Adelson (1983), "The Laplacian Pyramid as a Compact Image Code", and the borders are OpenCV's.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...runtime.jit import inline, kernel
from ...runtime.memory import empty
from ...runtime.simd import deinterleave, load, prefetch, store
from ...runtime.threads import split
from ..pixel import Real, f32, mirror
from ..pointwise import add

# The number of pixels in one vector, and in two. The last run of a row overlaps the one before it.
_RUN, _TWO_RUNS = 16, 32


@inline
def _binomial(a: Real, b: Real, c: Real, d: Real, e: Real) -> Real:
    return (a + e) * f32(1 / 16) + (b + d) * f32(4 / 16) + c * f32(6 / 16)


@inline
def _filter_down(plane: Array, y: int, line: Array) -> None:
    """Store the vertical filter of row `y` in `line[2:]`, with two mirrored pixels at each end.

    The two rows that the next call adds are prefetched. A row shorter than one run is filtered pixel by pixel.
    """
    height, width = plane.shape
    a, b, c = mirror(y - 2, height), mirror(y - 1, height), y
    d, e = mirror(y + 1, height), mirror(y + 2, height)
    for x in range(width if width < _RUN else 0):
        line[x + 2] = _binomial(plane[a, x], plane[b, x], plane[c, x], plane[d, x], plane[e, x])
    for run in range(0, width if width >= _RUN else 0, _RUN):
        x = min(run, width - _RUN)
        prefetch(plane, (y + 3) * width + 2 * run)
        prefetch(plane, (y + 3) * width + 2 * run + _RUN)
        above = load(plane, a * width + x, _RUN), load(plane, b * width + x, _RUN)
        below = load(plane, d * width + x, _RUN), load(plane, e * width + x, _RUN)
        store(line, x + 2, _binomial(above[0], above[1], load(plane, c * width + x, _RUN), below[0], below[1]))
    for x in range(2):
        line[x], line[width + x + 2] = line[mirror(x - 2, width) + 2], line[mirror(width + x, width) + 2]


@kernel
def _reduce_rows(start: int, stop: int, planes: Array, result: Array) -> None:
    """Store rows `start` to `stop` of the reduced planes in `result`."""
    line, columns = np.zeros(planes.shape[2] + 6, np.float32), result.shape[2]
    for index in range(len(planes)):
        for y in range(start, stop):
            _filter_down(planes[index], 2 * y, line)
            out = result[index, y]
            for x in range(columns if columns < _RUN else 0):
                out[x] = _binomial(line[2 * x], line[2 * x + 1], line[2 * x + 2], line[2 * x + 3], line[2 * x + 4])
            for run in range(0, columns if columns >= _RUN else 0, _RUN):
                x = min(run, columns - _RUN)
                (a, b), (c, d) = (
                    deinterleave(load(line, 2 * x, _TWO_RUNS)),
                    deinterleave(load(line, 2 * x + 2, _TWO_RUNS)),
                )
                store(out, x, _binomial(a, b, c, d, deinterleave(load(line, 2 * x + 4, _TWO_RUNS))[0]))


@inline
def _expand_row(plane: Array, y: int, line: Array, out: Array) -> None:
    """Store row `y` of the plane at twice its size in `out`, whose length is even. `line` is scratch."""
    height, width = plane.shape
    above, centre, below = plane[mirror(y // 2 - 1, height)], plane[y // 2], plane[min(y // 2 + 1, height - 1)]
    a, b, c = (f32(0), f32(4), f32(4)) if y & 1 else (f32(1), f32(6), f32(1))
    for x in range(width):
        line[x + 1] = (a * above[x] + b * centre[x] + c * below[x]) * f32(1 / 64)
    line[0], line[width + 1] = line[min(2, width)], line[width]
    for x in range(width):
        out[2 * x] = line[x] + f32(6) * line[x + 1] + line[x + 2]
        out[2 * x + 1] = f32(4) * (line[x + 1] + line[x + 2])


@kernel
def _add_expanded_rows(start: int, stop: int, coarse: Array, gain: f32, keep: f32, result: Array) -> None:
    """Apply `add_expanded` to rows `start` to `stop` of `result`."""
    line, wide = np.empty(coarse.shape[2] + 2, np.float32), np.empty(2 * coarse.shape[2], np.float32)
    for index in range(len(coarse)):
        for y in range(start, stop):
            _expand_row(coarse[index], y, line, wide)
            out = result[index, y]
            if keep == 0:  # Do not read `out`, which may be uninitialized and hold NaN.
                for x in range(out.size):
                    out[x] = gain * wide[x]
            else:
                for x in range(out.size):
                    out[x] = keep * out[x] + gain * wide[x]


@kernel
def _add_band_rows(start: int, stop: int, fine: Array, coarse: Array, weight: Array, result: Array) -> None:
    """Apply `add_band` to rows `start` to `stop` of `result`."""
    line, wide = np.empty(coarse.shape[2] + 2, np.float32), np.empty(2 * coarse.shape[2], np.float32)
    for y in range(start, stop):
        for index in range(len(coarse)):
            _expand_row(coarse[index], y, line, wide)
            row, share, out = fine[index, y], weight[0, y], result[index, y]
            for x in range(out.size):
                out[x] += share[x] * (row[x] - wide[x])


def reduce(planes: Array) -> Array:
    """Return the (C, H, W) planes at half the size, rounded up."""
    count, height, width = planes.shape
    result = empty(planes, (count, (height + 1) // 2, (width + 1) // 2))
    split(_reduce_rows, result.shape[1], planes, result, cost=count * width)
    return result


def add_expanded(coarse: Array, result: Array, gain: float = 1, keep: float = 1) -> None:
    """Set `result` to `keep` times itself plus `gain` times `coarse` at twice its size."""
    split(
        _add_expanded_rows,
        result.shape[1],
        coarse,
        f32(gain),
        f32(keep),
        result,
        cost=len(result) * result.shape[2] // 2,
    )


def expand(coarse: Array, shape: tuple[int, ...]) -> Array:
    """Return `coarse` at twice its size, cut to the (C, H, W) `shape` of the finer level."""
    result = empty(coarse, shape)
    add_expanded(coarse, result, keep=0)
    return result


def add_band(fine: Array, coarse: Array, weight: Array, result: Array) -> None:
    """Add the Laplacian band between two levels, times the (1, H, W) `weight`, to `result`."""
    split(_add_band_rows, result.shape[1], fine, coarse, weight, result, cost=len(result) * result.shape[2] // 2)


def band_between(fine: Array, coarse: Array) -> Array:
    """Return the Laplacian band between two levels, which is `fine` less the expansion of `coarse`."""
    band = empty(fine)
    add_expanded(coarse, band, gain=-1, keep=0)
    add(fine, band)
    return band
