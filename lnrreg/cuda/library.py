"""The one place that imports numba-cuda, and the block sizes."""

from __future__ import annotations

import importlib.util

import numba

from .._core.errors import BackendError

if importlib.util.find_spec("numba_cuda") is None:
    raise BackendError("the cuda back end needs the extra lnrreg[cuda]: pip install '.[cuda]' in a clone")

from numba import cuda

__all__ = ["ACROSS", "DOWN", "SIMULATED", "cuda"]

SIMULATED = bool(numba.config.ENABLE_CUDASIM)
# A warp across a row, so that its accesses coalesce. The simulator gives every GPU thread a Python
# thread, idle ones too, so it gets smaller blocks.
ACROSS, DOWN = (8, 4) if SIMULATED else (32, 8)
