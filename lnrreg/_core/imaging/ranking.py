"""Finds order statistics, such as a median, inside kernels."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import inline
from ..runtime.thread_block import block_range, block_sum
from .pixel import f32


@inline
def ranked(values: Array, rank: int) -> f32:
    """Return what would be at index `rank` if the magnitudes of the float32 `values` were sorted.

    Magnitudes are in the order of their bits, so the answer is built bit by bit from counts. Counting vectorizes, and
    a block's threads share it, which makes this quicker than selection on a few thousand values.
    """
    found = np.int32(0)
    for bit in range(30, -1, -1):
        trial, below = np.int32(found | 1 << bit), np.int32(0)
        for index in block_range(values.size):
            below = np.int32(below + (f32(abs(values[index])).view(np.int32) < trial))
        found = trial if block_sum(below) <= rank else found
    return f32(np.int32(found).view(np.float32))
