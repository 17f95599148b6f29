"""Converts between sRGB levels and linear light. White is 1 in both."""

from __future__ import annotations

import numpy as np

from ..frames import Array


def decode(coded: Array) -> Array:
    """Return the linear light behind sRGB levels."""
    return np.where(coded <= 0.04045, coded / 12.92, ((np.maximum(coded, 0) + 0.055) / 1.055) ** 2.4)


def encode(light: Array) -> Array:
    """Return the sRGB levels of linear light, without clipping them."""
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055)
