"""Tests shrinking, enlarging and warping against slow versions of them."""

import cv2
import numpy as np
import pytest
from helpers import bilinear, enlarge, grid, planes_of, texture

import lnrreg
from lnrreg._core.frames import as_rgb
from lnrreg._core.imaging.field import Field, as_full_size
from lnrreg._core.imaging.resample import resample
from lnrreg._core.imaging.shrink import sample_blocks, shrink
from lnrreg._core.imaging.warp import warp_rgb

SHAPES = [(2, 3), (13, 8), (37, 70)]


@pytest.mark.parametrize("factor", [1, 2, 3, 7])
def test_shrink_is_the_block_mean(factor):
    image = texture((29, 53))
    padded = np.pad(image / 255, [(0, -29 % factor), (0, -53 % factor), (0, 0)], "edge")
    expected = padded.reshape(-1, factor, padded.shape[1] // factor, factor, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(shrink(as_rgb(image), factor), planes_of(expected), atol=1e-6)


@pytest.mark.parametrize("cell", [1, 2, 3, 6])
def test_a_field_is_enlarged_bilinearly_and_warps_like_its_dense_flow(cell):
    shape = (31, 46)
    field = Field(np.random.default_rng(0).normal(0, 2, (2, -(-31 // cell), -(-46 // cell))).astype("f4"), cell)
    flow = as_full_size(field, shape)
    np.testing.assert_allclose(flow, enlarge(field.planes, cell, shape), atol=1e-5)
    np.testing.assert_allclose(warp_rgb(as_rgb(texture(shape)), field), warp_rgb(as_rgb(texture(shape)), flow), atol=1)


def test_resample_is_bilinear():
    planes = planes_of(texture((9, 14)))
    expected = 2 * bilinear(planes, -0.3 + 0.7 * np.arange(15), -0.3 + 0.7 * np.arange(22))
    np.testing.assert_allclose(resample(planes, (15, 22), 0.7, -0.3, 2), expected, rtol=1e-4)


def naive_bicubic(image, flow):
    def keys(distance):
        d = abs(distance)
        return np.where(d < 1, 1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2)

    last = np.array(image.shape[1::-1]) - 1
    position = np.clip(grid(image.shape) + flow.astype(float), 0, last)
    result = np.zeros(image.shape)
    for offset in np.ndindex(4, 4):
        tap = np.floor(position).astype(int) + offset - 1
        x, y = np.moveaxis(np.clip(tap, 0, last), 2, 0)
        result += keys(position - tap).prod(axis=2, keepdims=True) * image[y, x]
    return result


@pytest.mark.parametrize("shape", [(1, 1), *SHAPES, (9, 600)])
@pytest.mark.parametrize(("dtype", "white", "tolerance"), [("u1", 255, 0.501), ("u2", 65535, 0.55), ("f4", 1, 1e-5)])
def test_warp_is_bicubic(shape, dtype, white, tolerance):
    rng = np.random.default_rng(2)
    image, flow = (rng.random((*shape, 3)) * white).astype(dtype), rng.normal(0, 4, (*shape, 2)).astype("f4")
    np.testing.assert_allclose(lnrreg.warp(image, flow), naive_bicubic(image, flow).clip(0, white), atol=tolerance)


@pytest.mark.parametrize("roll", [0, 0.002, 0.03])
def test_a_smooth_fields_quick_warp_stays_within_a_twentieth_of_a_pixel(roll):
    image = as_rgb(cv2.GaussianBlur(texture((60, 600)).astype("f4") / 255, (0, 0), 1))
    field = Field(planes_of(grid((20, 200)) @ [[0.01, 3 * roll], [-3 * roll, 0]] + [1.3, -4]), 3)
    steepest = max(abs(np.diff(image, axis=axis)).max() for axis in (0, 1))
    np.testing.assert_allclose(
        warp_rgb(image, field), naive_bicubic(image, as_full_size(field, image.shape)), atol=steepest / 20
    )


def test_sampled_blocks_are_their_means_and_peaks():
    image = texture((500, 500))
    blocks = image.reshape(50, 10, 50, 10, 3)[:, :4, :, :4] / 255
    np.testing.assert_allclose(
        sample_blocks(as_rgb(image)), [planes_of(f(blocks, axis=(1, 3))) for f in (np.mean, np.max)], rtol=1e-5
    )
