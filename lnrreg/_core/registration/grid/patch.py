"""Comparing 8 x 8 patches, each held as one vector."""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.pixel import Real, f32, lerp
from ...runtime.jit import inline
from ...runtime.simd import PATCH, load, load_patch, total, zeros


def window(sigma: float, centre: float) -> Array:
    """Gaussian weights over a patch."""
    bell = np.exp(-0.5 * ((np.arange(PATCH) - centre) / sigma) ** 2)
    return np.outer(bell, bell).astype(np.float32)


@inline
def fits(plane: Array, top: f32, left: f32) -> bool:
    return bool((top >= 0) & (left >= 0) & (top < f32(plane.shape[0] - PATCH)) & (left < f32(plane.shape[1] - PATCH)))


@inline
def sample_patch(plane: Array, top: f32, left: f32) -> Real:
    """The bilinearly interpolated patch at a position that `fits`."""
    y, x = int(top), int(left)
    across = left - f32(x)
    upper = lerp(load_patch(plane, y, x), load_patch(plane, y, x + 1), across)
    lower = lerp(load_patch(plane, y + 1, x), load_patch(plane, y + 1, x + 1), across)
    return lerp(upper, lower, top - f32(y))


@inline
def support(guide: Array, top: int, left: int, colour: tuple[f32, f32, f32], bell: Array, selectivity: f32) -> Real:
    """Weights that sum to one and favour pixels near `colour`, so that a patch keeps to one surface."""
    distance = zeros(64)
    for channel in range(3):
        difference = load_patch(guide[channel], top, left) - colour[channel]
        distance += difference * difference
    weights = load(bell, 0, 64) / (distance * selectivity + 1)
    return weights * (f32(1) / total(weights))


@inline
def variance(values: Real, weights: Real) -> f32:
    weighted = weights * values
    mean = total(weighted)
    return total(weighted * values) - mean * mean


@inline
def patch_cost(source: Array, top: f32, left: f32, template: Real, weights: Real) -> f32:
    """The weighted, zero-mean squared difference; infinite outside the source."""
    if not fits(source, top, left):
        return f32(np.inf)
    return variance(sample_patch(source, top, left) - template, weights)
