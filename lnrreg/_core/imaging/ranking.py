"""Order statistics inside kernels."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import inline
from .pixel import f32


@inline
def ranked(values: Array, rank: int) -> f32:
    """Return what would be at index `rank` if the float32 `values` were sorted. None of them may be negative.

    Such floats are in the order of their bits, so the answer is built bit by bit from counts. Counting vectorizes,
    which makes this quicker than selection on a few thousand values.
    """
    bits, found = values.view(np.int32), np.int32(0)
    for bit in range(30, -1, -1):
        trial, below = np.int32(found | 1 << bit), np.int32(0)
        for index in range(bits.size):
            below = np.int32(below + (bits[index] < trial))
        found = trial if below <= rank else found
    return f32(np.int32(found).view(np.float32))
