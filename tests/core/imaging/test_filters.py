"""Tests filters, pyramids and tone curves against slow versions and independent libraries."""

import cv2
import numpy as np
import pytest
from helpers import floats, naive_domain_transform, planes_of, texture
from scipy import ndimage

from lnrreg._core.imaging import pointwise
from lnrreg._core.imaging.field import as_field
from lnrreg._core.imaging.filters import pyramid
from lnrreg._core.imaging.filters.blur import blur
from lnrreg._core.imaging.filters.domain_transform import smooth
from lnrreg._core.imaging.tone import WHITE, common_curves, matching_levels
from lnrreg._core.registration.grid.matching.normalize import normalize

SHAPES = [(2, 3), (13, 8), (37, 70)]


@pytest.mark.parametrize("shape", [(1, 1), *SHAPES])
def test_the_domain_transform_matches_a_naive_version(shape):
    rng = np.random.default_rng(0)
    values, edges = rng.normal(size=(*shape, 4)).astype("f4"), rng.integers(0, 40, (2, *shape), np.uint8)
    expected = naive_domain_transform(values, *(1 + 0.3 * edges), sigma=9)
    smooth(values, edges, 9, 0.3, 3)
    np.testing.assert_allclose(values, expected, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_pyramid_steps_match_opencv(shape):
    fine = np.random.default_rng(3).random((1, *shape), "f4")
    coarse = pyramid.reduce(fine)
    np.testing.assert_allclose(coarse[0], cv2.pyrDown(fine[0]), atol=1e-6)
    expanded = np.zeros_like(fine)
    pyramid.add_expanded(coarse, expanded)
    np.testing.assert_allclose(expanded[0], cv2.pyrUp(coarse[0], dstsize=shape[::-1]), atol=1e-6)


def test_blur_matches_scipy():
    planes = planes_of(texture((9, 14)))
    taps = np.outer(*[[0.2, 0.6, 0.2]] * 2)[None]
    np.testing.assert_allclose(blur(planes, 0.2), ndimage.convolve(planes, taps, mode="nearest"), rtol=1e-5)


def test_normalizing_removes_differences_of_exposure_and_clipping():
    dark = planes_of(texture((80, 90))) / 600 + np.random.default_rng(0).random((3, 80, 90), "f4") / 600
    frames = dark, np.minimum(3.5 * dark**0.9, 1)
    assert (frames[1] == 1).mean() > 0.1
    first, second, *_ = normalize(frames, np.zeros(2, "f4"), match_tones=True)
    assert first[0].std() > 20
    np.testing.assert_allclose(first[:1], second, atol=1.5)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_noise_does_not_squeeze_a_frames_contrast(noise):
    clean = planes_of(cv2.GaussianBlur(texture((200, 240)).astype("f4"), (0, 0), 4)) / 255
    dark = clean / 4 + noise * np.random.default_rng(0).standard_normal(clean.shape, "f4")
    found = normalize((dark, clean), np.zeros(2, "f4"), match_tones=True)
    assert found.noisiness[0] == (noise > 0)
    assert np.polyfit(found.target.ravel(), found.guide[0].ravel(), 1)[0] > 0.6


def test_pointwise_arithmetic_matches_numpy():
    a, b, share = floats(3, 7, 9), floats(3, 7, 9, seed=1) + 0.1, floats(1, 7, 9, seed=2)
    np.testing.assert_allclose(pointwise.product(a, b), a * b, rtol=1e-6)
    np.testing.assert_allclose(pointwise.quotient(a, b), a / b, rtol=1e-6)
    result = pointwise.zeros(a, a.shape)
    pointwise.add(a, result, gain=2)
    pointwise.move_towards(b, share, result)
    np.testing.assert_allclose(result, 2 * a * (1 - share) + b * share, atol=1e-6)
    flow = floats(7, 9, 2)
    np.testing.assert_array_equal(as_field(flow, 2).planes, planes_of(flow[::2, ::2]))


@pytest.mark.parametrize("seed", range(4))
def test_common_curves_interpolate_the_matching_levels(seed):
    rng = np.random.default_rng(seed)
    dark = rng.random((3, 900)) ** (1 + seed)
    samples = [np.rint(4095 * values.clip(0, 1)) / 4095 for values in (dark, (1 + seed) * dark**0.7)]
    tables = common_curves(np.array(samples, "f4"))
    for channel, knots in enumerate(matching_levels(*samples, WHITE)):
        for frame in range(2):
            expected = np.interp(np.linspace(0, 1, 4096), knots[frame], 127.5 * (knots[0] + knots[1]))
            np.testing.assert_allclose(tables[frame, channel], expected, atol=0.01)
