"""Imports numba-cuda and NVIDIA's bindings. If they cannot be used, a `BackendError` of one line says why."""

from __future__ import annotations

import importlib.metadata
import importlib.util

import numba
import numpy as np

from .._core.errors import BackendError

# The one release series of numba-cuda that is supported.
_SUPPORTED = "0.30"
_INSTALL = "pip install '.[cuda]' in a clone, or '.[cuda13]' for CUDA 13"

if importlib.util.find_spec("numba_cuda") is None:
    raise BackendError(f"the cuda back end needs the extra lnrreg[cuda]: {_INSTALL}")
VERSION = importlib.metadata.version("numba-cuda")
if not VERSION.startswith(f"{_SUPPORTED}."):
    raise BackendError(f"the cuda back end needs numba-cuda {_SUPPORTED}, not {VERSION}: {_INSTALL}")
if numba.config.ENABLE_CUDASIM:
    raise BackendError(
        "the CUDA simulator runs no compiled code, and its times mean nothing: unset NUMBA_ENABLE_CUDASIM"
    )

# numba-cuda registers this alias when it first compiles, and NumPy 2.5 has removed it.
vars(np).setdefault("row_stack", np.vstack)

from cuda.bindings import driver, nvjitlink  # noqa: E402
from numba import cuda  # noqa: E402
from numba.cuda import cgutils, extending, types  # noqa: E402

__all__ = ["VERSION", "cgutils", "cuda", "driver", "extending", "nvjitlink", "types"]
