"""Trains the weights and writes their file, which also names the real scenes that they were trained on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.frames import Array
from .examples import Examples


def fitted_weights(parts: Sequence[Examples], steps: int, seed: int) -> dict[str, Array]:
    """Return the result of `fit`. If PyTorch is missing, raise an `InputError` that says how to install it."""
    try:
        from .fit import fit
    except ModuleNotFoundError as error:
        raise InputError(f'training needs {error.name}: pip install ".[train]"') from None
    return fit(parts, steps, seed)


def write_weights(path: Path, weights: Mapping[str, Any], scenes: Sequence[str]) -> None:
    """Write the weights and the scenes' names as plain arrays, so that reading them needs no pickle."""
    np.savez(path, scenes=np.array(scenes), **weights)
