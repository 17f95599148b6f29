"""Compares the SIMD vectors' shuffles, clamps and selections with NumPy's."""

import numba
import numpy as np
import pytest
from helpers import bilinear, floats

from lnrreg._core.imaging.pixel import clamp, f32
from lnrreg._core.runtime.simd import (
    deinterleave,
    if_less,
    interpolate_patch,
    load_pixels,
    prefetch,
    store,
    store_pixels,
)


@numba.njit
def reorder(pixels, out):
    red, green, blue = load_pixels(pixels, 0, 16)
    store_pixels(out, 0, blue, clamp(red, green, f32(200)), if_less(red, green, blue, red))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_pixels_are_unpacked_bounded_and_packed(dtype):
    pixels, out = (199 * floats(16, 3)).astype(dtype), np.zeros((16, 3), dtype)
    pixels[0, 0] = 255
    reorder(pixels, out)
    red, green, blue = pixels.T
    np.testing.assert_array_equal(out.T, [blue, red.clip(green, 200), np.where(red < green, blue, red)])


@numba.njit
def split_patch(plane, out):
    prefetch(plane, 10**12)
    even, odd = deinterleave(interpolate_patch(plane, 2, 3, f32(0.25), f32(0.6)))
    store(out, 0, even)
    store(out, 32, odd)


def test_a_patch_is_interpolated_and_its_lanes_are_split():
    plane, out = floats(11, 13), np.empty((2, 8, 4), "f4")
    split_patch(plane, out)
    expected = bilinear([plane], np.arange(8) + 2.25, np.arange(8) + 3.6)[0]
    np.testing.assert_allclose(out, [expected[:, ::2], expected[:, 1::2]], atol=1e-6)
