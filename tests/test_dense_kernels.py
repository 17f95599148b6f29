"""Filters, resampling and fusion against slow versions and against independent libraries."""

import cv2
import numpy as np
import pytest
from helpers import grid, opencv_mertens, photo, psnr, shoot, texture
from skimage.metrics import structural_similarity

import lnrreg
from lnrreg._core.deghosting import ssim
from lnrreg._core.frames import as_rgb
from lnrreg._core.fusion import mertens
from lnrreg._core.imaging import pyramid
from lnrreg._core.imaging.domain_transform import smooth
from lnrreg._core.registration.homography_flow import homography_flow
from lnrreg._core.registration.paper.propagate import propagate

SHAPES = [(2, 3), (13, 8), (37, 70)]


def naive_domain_transform(values, across, down, sigma, iterations=3):
    """`across` and `down` are the distances to the left and the upper neighbour."""
    values = values.astype(float)
    for i in range(1, iterations + 1):
        a = np.exp(-np.sqrt(2) / (sigma * np.sqrt(3) * 2 ** (iterations - i) / np.sqrt(4**iterations - 1)))
        for lines, distances in ((values.swapaxes(0, 1), across.T), (values, down)):
            feedback = a ** distances[..., None]
            for n in range(1, len(lines)):
                lines[n] = (1 - feedback[n]) * lines[n] + feedback[n] * lines[n - 1]
            for n in range(len(lines) - 2, -1, -1):
                lines[n] = (1 - feedback[n + 1]) * lines[n] + feedback[n + 1] * lines[n + 1]
    return values


@pytest.mark.parametrize("shape", [(1, 1), *SHAPES])
def test_domain_transform(shape):
    rng = np.random.default_rng(0)
    values, edges = rng.normal(size=(*shape, 4)).astype("f4"), rng.integers(0, 40, (2, *shape), np.uint8)
    expected = naive_domain_transform(values, *(1 + 0.3 * edges), sigma=9)
    smooth(values, edges, 9, 0.3, 3)
    np.testing.assert_allclose(values, expected, atol=1e-5)


def test_propagation_matches_equations_5_and_6():
    rng = np.random.default_rng(1)
    guide = np.ascontiguousarray(texture((40, 50))[..., 0])
    points = np.array([[3, 4], [45, 10], [20, 35], [30, 20]], "f4")
    motion = rng.normal(0, 3, (4, 2)).astype("f4")
    maps = np.zeros((40, 50, 3))
    maps[points[:, 1].astype(int), points[:, 0].astype(int)] = np.c_[motion, np.ones(4)]
    across, down = (abs(np.diff(guide / 255, axis=axis, prepend=0)) for axis in (1, 0))
    filtered = naive_domain_transform(maps, 1 + 400 / 2 * across, 1 + 400 / 2 * down, 400)
    flow = propagate(guide, points, points + motion, np.eye(3), 400, 2)
    np.testing.assert_allclose(flow, filtered[..., :2] / filtered[..., 2:], atol=1e-3)


def test_propagation_stops_at_an_edge():
    guide = np.zeros((30, 60), np.uint8)
    guide[:, 30:] = 255
    points = np.array([[2, 15], [35, 15]], "f4")
    flow = propagate(guide, points, points + np.array([[4, 0], [-4, 0]], "f4"), np.eye(3), 400, 0.1)
    np.testing.assert_allclose(flow[:, :30, 0], 4, atol=0.01)
    np.testing.assert_allclose(flow[:, 30:, 0], -4, atol=0.01)


def test_propagation_falls_back_on_the_homography_where_no_match_reaches():
    guide = (np.indices((80, 80)).sum(axis=0) % 2 * 255).astype(np.uint8)
    shift = np.array([[1, 0, 2.0], [0, 1, -1], [0, 0, 1]])
    flow = propagate(guide, np.array([[0, 0]], "f4"), np.array([[9, 9]], "f4"), shift, 400, 0.01)
    np.testing.assert_allclose(flow[0, 0], [9, 9], atol=1e-3)
    np.testing.assert_allclose(flow[40:, 40:] - [2, -1], 0, atol=1e-3)


def test_homography_flow():
    matrix, points = np.array([[1.01, 0.02, 3], [-0.01, 0.98, -2], [1e-4, -2e-4, 1.1]]), grid((33, 47))
    expected = cv2.perspectiveTransform(points, matrix) - points
    np.testing.assert_allclose(homography_flow(matrix, (33, 47)), expected, atol=1e-4)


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


@pytest.mark.parametrize("shape", [(11, 11), (37, 70), (300, 257)])
def test_ssim_is_scikit_images(shape):
    first = np.ascontiguousarray(texture(shape)[..., 0])
    second = first // 2 + texture(shape, 1)[..., 0] // 3
    _, expected = structural_similarity(first, second, gaussian_weights=True, use_sample_covariance=False, full=True)
    np.testing.assert_allclose(ssim.ssim_map(first, second), expected, atol=1e-3)


def test_ssim_weight_is_zero_outside_the_source_and_never_negative():
    scores = np.full((6, 8), 0.5, "f4")
    scores[0, 0] = -0.3
    expected = np.maximum(scores, 0)
    expected[:, 6:] = 0
    np.testing.assert_array_equal(ssim.to_weight(scores, np.full((6, 8, 2), [2, 0], "f4")), expected)


@pytest.mark.parametrize("shape", SHAPES)
def test_pyramid_steps_are_opencvs(shape):
    fine = np.random.default_rng(3).random((1, *shape), "f4")
    coarse = pyramid.reduce(fine)
    np.testing.assert_allclose(coarse[0], cv2.pyrDown(fine[0]), atol=1e-6)
    expanded = np.zeros_like(fine)
    pyramid.add_expanded(coarse, expanded)
    np.testing.assert_allclose(expanded[0], cv2.pyrUp(coarse[0], dstsize=shape[::-1]), atol=1e-6)


def test_the_quality_weight_is_the_product_of_three_powers():
    image = texture((21, 34)) / 255
    contrast = abs(cv2.Laplacian(image @ [0.299, 0.587, 0.114], cv2.CV_64F))
    colour = np.linalg.norm(image - image.mean(axis=2, keepdims=True), axis=2)
    exposure = np.exp(-((image - 0.5) ** 2) / (2 * 0.2**2)).prod(axis=2)
    quality_weight = mertens.quality_weight(mertens.to_planes(as_rgb(image)), (1, 0.5, 2), 0.01)[0]
    np.testing.assert_allclose(quality_weight, (contrast + 0.01) * (colour + 0.01) ** 0.5 * exposure**2, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::lnrreg.RegistrationWarning")
@pytest.mark.parametrize("stops", [(-2, 1), (-3, 0, 2)])
def test_fusion_without_the_fourth_weight_is_opencvs_mertens(stops):
    frames = [shoot(photo("coffee")[:301, :403], stop) for stop in stops]
    # No corner passes this threshold, so nothing moves.
    plain = lnrreg.PRESETS["paper"].replace(deghosting="none", corner_threshold=255)
    assert psnr(lnrreg.fuse(frames, preset=plain).image, opencv_mertens(frames)) > 50
