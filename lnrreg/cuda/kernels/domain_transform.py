"""Runs the domain transform's two passes as parallel scans, and prepares the input that the paper gives it.

The filter is a linear recurrence, so any segment of a line maps the value that enters it to `gain * value + offset`.
Each thread finds that map for one channel of a short segment, composes the maps of the segments before its own, and
then filters its segment.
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

# The number of segments into which a line is cut.
_SEGMENTS = 32
# The number of lines that a block filters. Four neighbouring columns fill two sectors of memory.
_LINES = 4
_LANES = _LINES * CHANNELS
# A line is given by the flat index of its first pixel, the step to the next pixel, and its length.
_Line = tuple[int, int, int]


def _by_lines(count: int, stack: Array, *_: Array) -> Layout:
    """Return the layout with a block for every `_LINES` lines of each image, and a thread per channel and segment."""
    return (-(-count // _LINES), len(stack), 1), (_LANES, _SEGMENTS, 1)


def _share_carried(edges: Array, feedback: Array, line: _Line, back: int, position: int) -> tuple[int, f32]:
    """Return the flat index of the pixel at a `position` along a line, and the weight of the previous output in it.

    Positions count from the line's end if `back` is 1.
    """
    first, step, length = line
    pixel = first + step * (length - 1 - position if back else position)
    return pixel, feedback[edges[pixel + back * step]] if position else f32(0)


def _filter_line(stack: Array, edges: Array, feedback: Array, line: _Line) -> None:
    """Filter one channel of a line in both directions. A thread that has no line takes part with a length of 0."""
    maps = cuda.shared.array((2, _SEGMENTS, _LANES), np.float32)
    values, lane, segment = stack[cuda.blockIdx.y].reshape(-1), cuda.threadIdx.x, cuda.threadIdx.y
    channel, size = lane % CHANNELS, (line[2] + _SEGMENTS - 1) // _SEGMENTS
    begin, end = segment * size, min((segment + 1) * size, line[2])
    for back in range(2):
        gain, offset, carried = f32(1), f32(0), f32(0)
        for position in range(begin, end):
            pixel, share = _share_carried(edges, feedback, line, back, position)
            gain, offset = gain * share, lerp(values[CHANNELS * pixel + channel], offset, share)
        maps[0, segment, lane], maps[1, segment, lane] = gain, offset
        sync_block()
        for earlier in range(segment if begin < end else 0):
            carried = maps[0, earlier, lane] * carried + maps[1, earlier, lane]
        for position in range(begin, end):
            pixel, share = _share_carried(edges, feedback, line, back, position)
            values[CHANNELS * pixel + channel] = carried = lerp(values[CHANNELS * pixel + channel], carried, share)
        sync_block()


def _own_line() -> int:
    """Return the index of the row or column that the calling thread works on."""
    return cuda.blockIdx.x * _LINES + cuda.threadIdx.x // CHANNELS


@in_place_of(domain_transform._filter_rows, _by_lines)
def filter_rows(stack: Array, edges: Array, feedback: Array) -> None:
    """Filter every row of `stack` in place, in both directions."""
    (height, width), y = edges.shape, _own_line()
    _filter_line(stack, edges.reshape(-1), feedback, (y * width, 1, width if y < height else 0))


@in_place_of(domain_transform._filter_columns, _by_lines)
def filter_columns(stack: Array, edges: Array, feedback: Array) -> None:
    """Filter every column of `stack` in place, in both directions."""
    (height, width), x = edges.shape, _own_line()
    _filter_line(stack, edges.reshape(-1), feedback, (x, width, height if x < width else 0))


@in_place_of(propagate._prepare, over_image)
def prepare(guide: Array, edges: Array, values: Array) -> None:
    """Store the guide's absolute differences to the left and upwards in `edges`, and fill `values` with `FLOOR`."""
    x, y = own_pixel()
    if y < guide.shape[0] and x < guide.shape[1]:
        here = np.int32(guide[y, x])
        edges[0, y, x] = abs(here - np.int32(guide[y, max(x - 1, 0)]))
        edges[1, y, x] = abs(here - np.int32(guide[max(y - 1, 0), x]))
        for channel in range(CHANNELS):
            values[y, x, channel] = f32(FLOOR)
