"""These functions compare 8 x 8 patches, each of which is held as one vector of 64 values.

Pixels count by adaptive support weights (Yoon and Kweon, 2006), which fall with distance from the patch's centre and
with difference from its colour. Here they come from the reference alone, and are a Gaussian of position times Cauchy's
function of colour distance.
"""

from __future__ import annotations

import numpy as np

from ....frames import Array
from ....imaging.pixel import Real, f32
from ....runtime.jit import inline
from ....runtime.simd import PATCH, interpolate_patch, load, load_patch, total, zeros


def window(sigma: float, centre: float) -> Array:
    """Return (8, 8) Gaussian weights of deviation `sigma` around (centre, centre), both in pixels."""
    bell = np.exp(-0.5 * ((np.arange(PATCH) - centre) / sigma) ** 2)
    return np.outer(bell, bell).astype(np.float32)


@inline
def fits(plane: Array, top: f32, left: f32) -> bool:
    """Return whether a patch at a fractional position can be interpolated without leaving the plane."""
    return bool((top >= 0) & (left >= 0) & (top < f32(plane.shape[0] - PATCH)) & (left < f32(plane.shape[1] - PATCH)))


@inline
def sample_patch(plane: Array, top: f32, left: f32) -> Real:
    """Return the bilinearly interpolated patch at a position that `fits`."""
    y, x = int(top), int(left)
    return interpolate_patch(plane, y, x, top - f32(y), left - f32(x))


@inline
def support(guide: Array, top: int, left: int, colour: tuple[f32, f32, f32], bell: Array, selectivity: f32) -> Real:
    """Return a patch's adaptive support weights, which sum to one.

    Each is the spatial weight in `bell`, over 1 + `selectivity` times the pixel's squared distance from `colour`. So a
    patch keeps to one surface.
    """
    distance = zeros(64)
    for channel in range(3):
        difference = load_patch(guide[channel], top, left) - colour[channel]
        distance += difference * difference
    weights = load(bell, 0, 64) / (distance * selectivity + 1)
    return weights * (f32(1) / total(weights))


@inline
def variance(values: Real, weights: Real) -> f32:
    """Return the variance of `values` under `weights` that sum to one."""
    weighted = weights * values
    mean = total(weighted)
    return total(weighted * values) - mean * mean


@inline
def compare_patch(source: Array, top: f32, left: f32, template: Real, weights: Real) -> tuple[f32, Real]:
    """Return the cost of the source's patch at (top, left), and that patch less the `template`.

    The cost is the weighted, zero-mean squared difference. Outside the source it is infinite, and the second result has
    no meaning.
    """
    if not fits(source, top, left):
        return f32(np.inf), template
    difference = sample_patch(source, top, left) - template
    return variance(difference, weights), difference
