"""A simulated camera: shot and read noise, clipping, gamma and eight bits."""

from __future__ import annotations

import numpy as np

from .._core.frames import Array

GAMMA = 2.2
# A small sensor: electrons at white, and the read noise in electrons.
_FULL_WELL, _READ_NOISE = 6000.0, 3.5


def linearize(image: Array) -> Array:
    """The linear light behind a uint8 picture."""
    return np.asarray((np.linspace(0, 1, 256, dtype=np.float32) ** GAMMA)[image])


def expose(radiance: Array, stops: float, rng: np.random.Generator, noise: float = 1.0) -> Array:
    """Photograph `radiance`, in which 1 just clips at 0 stops. `noise` scales the noise's deviation."""
    electrons = np.maximum(radiance, 0) * np.float32(_FULL_WELL * 2.0**stops)
    if noise:
        electrons += np.sqrt(electrons + _READ_NOISE**2) * rng.standard_normal(electrons.shape, np.float32) * noise
    return np.asarray(np.clip(electrons / _FULL_WELL, 0, 1) ** (1 / GAMMA) * 255 + 0.5, np.uint8)
