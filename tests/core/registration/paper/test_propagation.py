"""These tests check the paper's sparse-to-dense flow."""

import cv2
import numpy as np
from helpers import grid, naive_domain_transform, texture

from lnrreg._core.registration.homography_flow import homography_flow
from lnrreg._core.registration.paper.propagate import propagate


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


def test_the_flow_of_a_homography_matches_opencv():
    matrix, points = np.array([[1.01, 0.02, 3], [-0.01, 0.98, -2], [1e-4, -2e-4, 1.1]]), grid((33, 47))
    expected = cv2.perspectiveTransform(points, matrix) - points
    np.testing.assert_allclose(homography_flow(matrix, (33, 47)), expected, atol=1e-4)
