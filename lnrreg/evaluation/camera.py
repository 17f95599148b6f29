"""Simulates a camera with shot noise, read noise, clipping, a gamma curve and 8-bit output.

A pixel collects `light * 2**stops` of its full well. Gaussian noise is added, whose variance is the number of electrons
plus the square of the read noise. The result is clipped at the full well and raised to `1 / GAMMA`.
"""

from __future__ import annotations

import numpy as np

from .._core.frames import Array

# A frame's level, from 0 to 1, is proportional to light when it is raised to this power.
GAMMA = 2.2
# These describe a small sensor, in electrons: the count at white, and the standard deviation of the read noise.
_FULL_WELL, _READ_NOISE = 6000.0, 3.5


def linearize(image: Array) -> Array:
    """Return the linear light, as float32 from 0 to 1, that a uint8 picture encodes."""
    return np.asarray((np.linspace(0, 1, 256, dtype=np.float32) ** GAMMA)[image])


def expose(radiance: Array, stops: float, rng: np.random.Generator, noise: float = 1.0) -> Array:
    """Return a uint8 photograph of `radiance`, in which a value of 1 just clips at 0 stops.

    `noise` multiplies the standard deviation of the sensor's noise.
    """
    electrons = np.maximum(radiance, 0) * np.float32(_FULL_WELL * 2.0**stops)
    if noise:
        electrons += np.sqrt(electrons + _READ_NOISE**2) * rng.standard_normal(electrons.shape, np.float32) * noise
    return np.asarray(np.clip(electrons / _FULL_WELL, 0, 1) ** (1 / GAMMA) * 255 + 0.5, np.uint8)
