"""The domain transform's two passes, and their input. A thread follows one channel along one line."""

from __future__ import annotations

import numpy as np

from .._core.frames import Array
from .._core.imaging.filters import domain_transform
from .._core.imaging.filters.domain_transform import CHANNELS
from .._core.imaging.pixel import f32, lerp
from .._core.registration.paper import propagate
from .._core.registration.paper.propagate import FLOOR
from .library import ACROSS, DOWN, cuda
from .registry import Layout, over_image, twin_of

_THREADS = ACROSS * CHANNELS
_ROWS = 2 * DOWN  # rows per block of the row pass, whose tile is ACROSS pixels wide
_ROW_THREADS = _ROWS * CHANNELS
# The padding keeps the threads of neighbouring rows in different banks.
_PITCH, _SHARE_PITCH = _THREADS + CHANNELS, ACROSS + 1


def _by_columns(values: Array, *_: Array) -> Layout:
    return (-(-values.shape[1] * CHANNELS // _THREADS),), (_THREADS,)


def _by_rows(values: Array, *_: Array) -> Layout:
    return (-(-values.shape[0] // _ROWS),), (_ROW_THREADS,)


@twin_of(domain_transform._filter_columns, _by_columns)
def filter_columns(values: Array, edges: Array, feedback: Array) -> None:
    index = cuda.grid(1)
    x, channel, height = index // CHANNELS, index % CHANNELS, values.shape[0]
    if x >= values.shape[1]:
        return
    carried = values[0, x, channel]
    for y in range(1, height):
        carried = lerp(values[y, x, channel], carried, feedback[edges[y, x]])
        values[y, x, channel] = carried
    for y in range(height - 2, -1, -1):
        carried = lerp(values[y, x, channel], carried, feedback[edges[y + 1, x]])
        values[y, x, channel] = carried


@twin_of(domain_transform._filter_rows, _by_rows)
def filter_rows(values: Array, edges: Array, feedback: Array) -> None:
    """Threads that each walked their own row would never coalesce, so a block stages tiles in shared memory."""
    tile = cuda.shared.array((_ROWS, _PITCH), np.float32)
    shares = cuda.shared.array((_ROWS, _SHARE_PITCH), np.float32)
    height, width = edges.shape
    thread, top = cuda.threadIdx.x, cuda.blockIdx.x * _ROWS
    rows, steps = min(_ROWS, height - top), (width + ACROSS - 1) // ACROSS
    own_row, own_channel, carried = thread // CHANNELS, thread % CHANNELS, f32(0)
    for step in range(2 * steps):
        back = 1 if step >= steps else 0
        left = ACROSS * (2 * steps - 1 - step if back else step)
        columns = min(ACROSS, width - left)
        for index in range(thread, rows * _THREADS, _ROW_THREADS):
            row, place = index // _THREADS, index % _THREADS
            x = left + place // CHANNELS
            if x < width:
                tile[row, place] = values[top + row, x, place % CHANNELS]
                if place % CHANNELS == 0:
                    # The first pixel of either direction has nothing behind it.
                    shares[row, place // CHANNELS] = (
                        feedback[edges[top + row, x + back]] if 0 < x + back < width else f32(0)
                    )
        cuda.syncthreads()
        if own_row < rows:
            for count in range(columns):
                column = columns - 1 - count if back else count
                carried = lerp(tile[own_row, CHANNELS * column + own_channel], carried, shares[own_row, column])
                tile[own_row, CHANNELS * column + own_channel] = carried
        cuda.syncthreads()
        # Each thread stores the places that it loads next, so no barrier is needed before that.
        for index in range(thread, rows * _THREADS, _ROW_THREADS):
            row, place = index // _THREADS, index % _THREADS
            if place < CHANNELS * columns:
                values[top + row, left + place // CHANNELS, place % CHANNELS] = tile[row, place]


@twin_of(propagate._prepare, over_image)
def prepare(guide: Array, edges: Array, values: Array) -> None:
    x, y = cuda.grid(2)
    if y < guide.shape[0] and x < guide.shape[1]:
        here = np.int32(guide[y, x])
        edges[0, y, x] = abs(here - np.int32(guide[y, max(x - 1, 0)]))
        edges[1, y, x] = abs(here - np.int32(guide[max(y - 1, 0), x]))
        for channel in range(CHANNELS):
            values[y, x, channel] = f32(FLOOR)
