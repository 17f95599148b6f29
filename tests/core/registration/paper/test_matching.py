"""These tests check the paper's sparse stages against slow, obvious versions of them."""

import cv2
import numpy as np
import pytest
import scipy.stats
from helpers import texture

from lnrreg._core.frames import as_rgb
from lnrreg._core.registration import homography
from lnrreg._core.registration.paper.corners import find_corners
from lnrreg._core.registration.paper.equalize import grey, grey_pyramid
from lnrreg._core.registration.paper.search import search
from lnrreg._core.registration.paper.weed import draw_samples, weed
from lnrreg._core.runtime.threads import thread_limit


def plane(shape, seed=0):
    return np.ascontiguousarray(texture(shape, seed)[..., 1])


def test_equalization_gives_each_level_its_mid_rank():
    values = plane((50, 71)) // 5
    ranks = (scipy.stats.rankdata(values).reshape(values.shape) - 0.5) / values.size
    np.testing.assert_allclose(grey(as_rgb(values), equalize=True), 255 * ranks, atol=0.501)


def test_plain_grey_is_opencv_luminance():
    image = texture((31, 45))
    np.testing.assert_allclose(grey(as_rgb(image), equalize=False), cv2.cvtColor(image, cv2.COLOR_RGB2GRAY), atol=1)


@pytest.mark.parametrize(("shape", "count"), [((480, 640), 3), ((199, 900), 1), ((3300, 3300), 5)])
def test_pyramid_has_at_most_five_levels_and_none_under_100_pixels(shape, count):
    assert len(grey_pyramid(np.zeros(shape, np.uint8), 5, 100)) == count


def test_pyramid_level_is_the_block_mean():
    fine = plane((41, 63))
    np.testing.assert_allclose(
        grey_pyramid(fine, 2, 8)[1], fine[:40, :62].reshape(20, 2, 31, 2).mean(axis=(1, 3)), atol=0.5
    )


def naive_corners(image, tile, side, threshold, margin):
    corners = []
    for top in range(margin, image.shape[0] - margin, tile):
        for left in range(margin, image.shape[1] - margin, tile):
            best, place = 0, None
            for y in range(top, min(top + tile, image.shape[0] - margin), max(1, tile // 16)):
                for x in range(left, min(left + tile, image.shape[1] - margin), max(1, tile // 16)):
                    around = [(y - side, x - side), (y - side, x), (y, x), (y, x - side)]
                    means = [image[v : v + side, u : u + side].mean() for v, u in around]
                    steps = [abs(means[(j + 1) % 4] - means[j]) for j in range(4)]
                    if min(steps) > threshold and sum(steps) > best:
                        best, place = sum(steps), [x, y]
            corners += [place] if place else []
    return corners


@pytest.mark.parametrize(("tile", "threshold"), [(16, 12.0), (32, -1.0), (9, 3.0)])
def test_corners_match_equations_1_and_2(tile, threshold):
    image = plane((61, 83), tile)
    assert find_corners(image, tile, 4, threshold, 10).tolist() == naive_corners(image, tile, 4, threshold, 10)


def test_equation_2_rejects_an_edge():
    image = np.zeros((80, 80), np.uint8)
    image[:, 40:] = 200
    assert len(find_corners(image, 16, 4, 1.0, 10)) == 0
    assert len(find_corners(image, 16, 4, -1.0, 10)) > 0


@pytest.mark.parametrize("radius", [3, 10])
def test_search_finds_opencvs_least_ssd(radius):
    rng = np.random.default_rng(radius)
    reference = plane((120, 130))
    source = np.clip(np.roll(reference, (2, -1), (0, 1)) + rng.normal(0, 8, reference.shape), 0, 255).astype(np.uint8)
    corners = rng.integers(30, 90, (20, 2))
    found = search(reference, source, corners, corners.astype(float), 21, radius)
    for (x, y), position in zip(corners, found, strict=True):
        reach = 10 + radius
        window = source[y - reach : y + reach + 1, x - reach : x + reach + 1]
        costs = cv2.matchTemplate(window, reference[y - 10 : y + 11, x - 10 : x + 11], cv2.TM_SQDIFF)
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        across, down = np.polyfit(
            [-1, 0, 1], np.c_[costs[row, column - 1 : column + 2], costs[row - 1 : row + 2, column]], 2
        ).T
        expected = [x - radius + column - across[1] / across[0] / 2, y - radius + row - down[1] / down[0] / 2]
        np.testing.assert_allclose(position, expected, atol=0.01)


def test_search_finds_nothing_in_a_flat_source():
    corners = np.array([[30, 30], [10, 49]])
    assert np.isnan(search(plane((60, 60)), np.full((60, 60), 9, np.uint8), corners, corners * 1.0, 21, 10)).all()


def test_normalized_coordinates_span_the_width():
    edges = homography.transform(homography.to_normalized((300, 400)), np.array([[-0.5, -0.5], [399.5, 299.5]]))
    np.testing.assert_allclose(edges, [[-1, -0.75], [1, 0.75]])


def test_fit_recovers_a_homography():
    rng = np.random.default_rng(0)
    truth = np.eye(3) + np.append(rng.normal(0, 0.03, 8), 0).reshape(3, 3)
    points = rng.uniform(-1, 1, (30, 2))
    np.testing.assert_allclose(
        homography.fit(points, cv2.perspectiveTransform(points[None], truth)[0]), truth, atol=1e-6
    )


def two_planes(seed):
    """Return the points and targets of 150 matches on one plane, 100 on another, and then 50 outliers."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (300, 2))
    far = np.array([[1, 0.01, 0.02], [-0.01, 1, 0], [0.002, 0, 1]])
    near = np.array([[1.02, 0, -0.05], [0, 1.02, 0.06], [0, 0.004, 1]])
    angles = rng.uniform(0, 2 * np.pi, 50)
    strays = points[250:] + rng.uniform(0.15, 0.5, (50, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    targets = np.vstack([homography.transform(far, points[:150]), homography.transform(near, points[150:250]), strays])
    return points, targets + rng.normal(0, 2e-4, targets.shape)


@pytest.mark.parametrize("seed", range(4))
def test_weeding_keeps_both_planes_and_drops_the_outliers(seed):
    union, best = weed(*two_planes(seed), draw_samples(300, 1000, seed), 2e-3, 30)
    assert union[:250].all()
    assert not union[250:].any()
    assert best[:150].all()
    assert not best[150:].any()


def test_weeding_matches_equation_4():
    points, targets = two_planes(7)
    samples = draw_samples(300, 200, 7)
    expected = np.zeros(300, bool)
    for sample in samples:
        if len(set(sample)) == 4:
            matrix = cv2.getPerspectiveTransform(points[sample].astype("f4"), targets[sample].astype("f4"))
            inliers = np.linalg.norm(homography.transform(matrix, points) - targets, axis=1) < 4e-4
            expected |= inliers & (inliers.sum() > 20)
    assert 20 < expected.sum() < 250
    np.testing.assert_array_equal(weed(points, targets, samples, 4e-4, 20)[0], expected)


def test_weeding_is_the_same_at_any_thread_count():
    results = []
    for threads in (1, 2, 7):
        with thread_limit(threads):
            results.append(weed(*two_planes(0), draw_samples(300, 5000, 3), 2e-4, 30)[0])
    assert 0 < results[0].sum() < 250
    assert all(np.array_equal(results[0], result) for result in results)
