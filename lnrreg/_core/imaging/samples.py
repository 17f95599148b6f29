"""Faster replacements for `np.quantile` and `np.interp`, for a few thousand samples."""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..runtime.jit import kernel


def quantile(values: Array, share: float = 0.5) -> float:
    """Return the sample nearest to the `share` quantile, without `np.quantile`'s 50 microseconds of checks."""
    rank = int(share * (values.size - 1) + 0.5)
    return float(np.partition(values, rank, axis=None)[rank])


@kernel
def _interpolate(values: Array, knots: Array, levels: Array, result: Array) -> None:
    for index in range(values.size):
        value, left, span = min(max(values[index], knots[0]), knots[-1]), np.uintp(0), np.uintp(knots.size - 1)
        # Bisect without branching on the value. Samples come in no order, so a branch could not be predicted.
        while span > 1:
            half = span >> np.uintp(1)
            left, span = left + half * np.uintp(knots[left + half] <= value), span - half
        right = left + np.uintp(1)
        share = (value - knots[left]) / (knots[right] - knots[left]) if value < knots[right] else 1.0
        result[index] = levels[left] + share * (levels[right] - levels[left])


def interpolate(values: Array, knots: Array, levels: Array) -> Array:
    """Return `np.interp(values, knots, levels)`, for `values` of any shape and two or more `knots`."""
    result = np.empty(values.shape)
    _interpolate(np.array(values, float).ravel(), np.array(knots, float), np.array(levels, float), result.ravel())
    return result
