"""Arithmetic on single pixels, for use inside kernels.

Every literal is a float32, since a plain one would promote the arithmetic to float64.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import overload

from ..runtime.jit import portable
from ..runtime.simd import Lanes, between

f32 = np.float32
Real = Any  # This stands for a float32 inside a kernel, or for a vector of them.


@portable
def lerp(first: Real, second: Real, share: Real) -> Real:
    """Return the value that lies `share` of the way from `first` to `second`."""
    return first + share * (second - first)


@portable
def clamp(value: Any, low: Any, high: Any) -> Any:
    """Return `value` limited to the range from `low` to `high`. NaN becomes `low`."""
    # Comparisons are used rather than `min` and `max`, because they vectorize and they handle NaN.
    value = value if value > low else low
    return value if value < high else high


@overload(clamp, jit_options={"forceinline": True})
def _clamp_lanes(value, low, high):  # type: ignore[no-untyped-def]  # Numba rejects annotations here
    """Give Numba a version of `clamp` for when any argument is a vector."""
    if any(isinstance(kind, Lanes) for kind in (value, low, high)):
        return lambda value, low, high: between(value, low, high)
    return None


@portable
def coded(level: Real, white: f32, rounding: f32) -> Real:
    """Return a level from 0 to 1 as a code from 0 to `white`, plus the `rounding` that a truncating store needs."""
    return clamp(level, f32(0), f32(1)) * white + rounding


@portable
def ramp(value: Real, low: Real, high: Real) -> Real:
    """Return a value that goes linearly from 0 at `low` to 1 at `high`, and is constant beyond them."""
    return clamp((value - low) / (high - low), f32(0), f32(1))


@portable
def mirror(index: int, size: int) -> int:
    """Return `index` reflected about the edge pixels, which are not repeated."""
    if size == 1:
        return 0
    while not 0 <= index < size:
        index = -index if index < 0 else 2 * size - 2 - index
    return index


@portable
def luminance(red: Real, green: Real, blue: Real) -> Real:
    """Return the luma of a colour, with the weights of Rec. 601."""
    return f32(0.299) * red + f32(0.587) * green + f32(0.114) * blue


@portable
def decay(x: Real) -> Real:
    """Return exp(-x) for x >= 0, within 0.1% up to x = 10.

    It is a polynomial for exp(x / 16), inverted and squared four times. Unlike a call to `exp`, that vectorizes.
    """
    t = x * f32(1 / 16)
    value = f32(1) + t * (f32(1) + t * (f32(1 / 2) + t * (f32(1 / 6) + t * (f32(1 / 24) + t * f32(1 / 108)))))
    value = f32(1) / value
    value *= value
    value *= value
    value *= value
    return value * value


@portable
def saturation(red: Real, green: Real, blue: Real) -> Real:
    """Return a colour's Euclidean distance from the grey of the same mean."""
    mean = (red + green + blue) * f32(1 / 3)
    red, green, blue = red - mean, green - mean, blue - mean
    return f32(math.sqrt(red * red + green * green + blue * blue))


@portable
def well_exposedness(red: Real, green: Real, blue: Real) -> Real:
    """Return Mertens's well-exposedness: the product over the channels of a Gaussian about 0.5, of deviation 0.2."""
    red, green, blue = red - f32(0.5), green - f32(0.5), blue - f32(0.5)
    return decay((red * red + green * green + blue * blue) * f32(1 / 0.08))


@portable
def cubic_weights(t: Real) -> tuple[Real, Real, Real, Real]:
    """Return the Catmull-Rom weights of the samples at -1, 0, 1 and 2, for a point `t` past sample 0."""
    bend = f32(0.5) * t * (t - f32(1))
    before, after = bend * (f32(1) - t), bend * t
    return before, f32(1) - t - f32(2) * before + after, t + before - f32(2) * after, after


@portable
def similarity(mean_a: Real, mean_b: Real, square_a: Real, square_b: Real, product: Real) -> Real:
    """Return the SSIM of two 8-bit planes a and b, from the local means of a, b, a^2, b^2 and ab."""
    c1, c2 = f32((0.01 * 255) ** 2), f32((0.03 * 255) ** 2)
    cross, power = mean_a * mean_b, mean_a * mean_a + mean_b * mean_b
    numerator = (f32(2) * cross + c1) * (f32(2) * (product - cross) + c2)
    return numerator / ((power + c1) * (square_a + square_b - power + c2))
