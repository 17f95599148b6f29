"""The domain transform's two passes, as parallel scans, and the paper's input to it.

The filter is a linear recurrence, so any stretch of a line maps the value that enters it to `gain * value + offset`.
Each thread finds that map for one channel of a short stretch, composes those before its own, and filters its stretch.
"""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array
from ..._core.imaging.filters import domain_transform
from ..._core.imaging.filters.domain_transform import CHANNELS
from ..._core.imaging.pixel import f32, lerp
from ..._core.registration.paper import propagate
from ..._core.registration.paper.propagate import FLOOR
from ..._core.runtime.thread_block import sync_block
from ..library import cuda
from .registry import Layout, in_place_of, over_image, own_pixel

_STRETCHES = 32  # of a line
_LINES = 4  # of a block. Four neighbouring columns fill two sectors of memory.
_LANES = _LINES * CHANNELS
_Line = tuple[int, int, int]  # the flat index of its first pixel, the step to the next, and their number


def _by_lines(count: int, stack: Array, *_: Array) -> Layout:
    return (-(-count // _LINES), len(stack), 1), (_LANES, _STRETCHES, 1)


def _share_carried(edges: Array, feedback: Array, line: _Line, back: int, position: int) -> tuple[int, f32]:
    """Return the pixel at a `position` along the way out or `back`, and the share that it takes from the one before."""
    first, step, length = line
    pixel = first + step * (length - 1 - position if back else position)
    return pixel, feedback[edges[pixel + back * step]] if position else f32(0)


def _filter_line(stack: Array, edges: Array, feedback: Array, line: _Line) -> None:
    """Filter one channel of a line in both directions. A thread that has no line takes part with a length of 0."""
    maps = cuda.shared.array((2, _STRETCHES, _LANES), np.float32)
    values, lane, stretch = stack[cuda.blockIdx.y].reshape(-1), cuda.threadIdx.x, cuda.threadIdx.y
    channel, size = lane % CHANNELS, (line[2] + _STRETCHES - 1) // _STRETCHES
    begin, end = stretch * size, min((stretch + 1) * size, line[2])
    for back in range(2):
        gain, offset, carried = f32(1), f32(0), f32(0)
        for position in range(begin, end):
            pixel, share = _share_carried(edges, feedback, line, back, position)
            gain, offset = gain * share, lerp(values[CHANNELS * pixel + channel], offset, share)
        maps[0, stretch, lane], maps[1, stretch, lane] = gain, offset
        sync_block()
        for earlier in range(stretch if begin < end else 0):
            carried = maps[0, earlier, lane] * carried + maps[1, earlier, lane]
        for position in range(begin, end):
            pixel, share = _share_carried(edges, feedback, line, back, position)
            values[CHANNELS * pixel + channel] = carried = lerp(values[CHANNELS * pixel + channel], carried, share)
        sync_block()


def _own_line() -> int:
    return cuda.blockIdx.x * _LINES + cuda.threadIdx.x // CHANNELS


@in_place_of(domain_transform._filter_rows, _by_lines)
def filter_rows(stack: Array, edges: Array, feedback: Array) -> None:
    (height, width), y = edges.shape, _own_line()
    _filter_line(stack, edges.reshape(-1), feedback, (y * width, 1, width if y < height else 0))


@in_place_of(domain_transform._filter_columns, _by_lines)
def filter_columns(stack: Array, edges: Array, feedback: Array) -> None:
    (height, width), x = edges.shape, _own_line()
    _filter_line(stack, edges.reshape(-1), feedback, (x, width, height if x < width else 0))


@in_place_of(propagate._prepare, over_image)
def prepare(guide: Array, edges: Array, values: Array) -> None:
    x, y = own_pixel()
    if y < guide.shape[0] and x < guide.shape[1]:
        here = np.int32(guide[y, x])
        edges[0, y, x] = abs(here - np.int32(guide[y, max(x - 1, 0)]))
        edges[1, y, x] = abs(here - np.int32(guide[max(y - 1, 0), x]))
        for channel in range(CHANNELS):
            values[y, x, channel] = f32(FLOOR)
