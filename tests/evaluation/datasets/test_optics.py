"""Checks the geometry of the rolling shutter and the lens, and that their flow is exact and is not a homography."""

import dataclasses

import cv2
import numpy as np
import pytest
from helpers import grid, psnr, remap, resolved

from lnrreg import InputError
from lnrreg.evaluation import datasets
from lnrreg.evaluation.datasets.optics import FOCAL_LENGTH, Optics, dense_flow, displacements, draw_shot

SIZE = (640, 480)
POINTS = (grid(SIZE[::-1]).astype(float) + 0.5 - np.array(SIZE) / 2) / SIZE[0]


def shots(optics, shake=1, seed=0):
    rng = np.random.default_rng(seed)
    return draw_shot(rng, optics, shake, is_reference=True), draw_shot(rng, optics, shake)


def homography_residual(flow):
    points, moves = grid(flow.shape[:2])[::8, ::8].reshape(-1, 2), flow[::8, ::8].reshape(-1, 2)
    fitted = cv2.perspectiveTransform(points[None], cv2.findHomography(points, points + moves)[0])[0]
    return np.linalg.norm(fitted - points - moves, axis=1).mean()


def test_without_shutter_or_distortion_the_flow_is_the_homography_of_the_rotation():
    reference, source = shots(Optics(), shake=5)
    camera = np.diag([FOCAL_LENGTH, FOCAL_LENGTH, 1])
    turn = camera @ cv2.Rodrigues(source.pose)[0].T @ np.linalg.inv(camera)
    expected = (cv2.perspectiveTransform(POINTS, turn) - POINTS) * SIZE[0]
    np.testing.assert_allclose(dense_flow(reference, source, SIZE), expected, atol=0.01)


def test_a_steady_pan_leans_a_vertical_line_by_its_rate_times_the_readout():
    shot = shots(Optics(readout=0.03))[0]
    still = dataclasses.replace(shot, rate=np.zeros(3), amplitudes=0 * shot.amplitudes)
    panning = dataclasses.replace(still, rate=np.array([0, 0.1, 0]))
    top, bottom = displacements(still, panning, np.array([[0, -0.375], [0, 0.375]]))
    assert top[0] - bottom[0] == pytest.approx(FOCAL_LENGTH * 0.1 * 0.03, rel=1e-3)


def test_a_barrel_pulls_the_corner_in_by_its_share_and_moves_nothing_if_the_camera_is_still():
    optics, corner = Optics(distortion=-0.04), np.array([0.5, 0.375])
    np.testing.assert_allclose(optics.distort(corner / 0.96), corner)
    reference = shots(optics)[0]
    assert abs(dense_flow(reference, reference, SIZE)).max() < 1e-6


@pytest.mark.parametrize("optics", [Optics(0.03, -0.015), Optics(0.1, -0.1), Optics(0.1, 0.05)])
def test_forward_and_backward_flows_cancel_even_under_strong_shake(optics):
    reference, source = shots(optics, shake=12)
    points = POINTS[::16, ::16]
    there = displacements(reference, source, points)
    assert abs(there).max() > 0.05
    assert abs(there + displacements(source, reference, points + there)).max() < 1e-6


@pytest.mark.parametrize("layout", ["rendered", "collage", "flock", "static", "rigid"])
def test_the_true_flow_carries_the_source_onto_the_reference(layout):
    spec = {"layout": layout, "megapixels": 0.3, "scenes": 1, "exposures": [[0, 0]], "noise": 0}
    (scene,) = datasets.scenes(spec | {"readout_ms": 100, "distortion": -0.1}, 0)
    (plain,) = datasets.scenes(spec | {"readout_ms": 0}, 0)
    interior, (reference, source) = cv2.erode(scene.visible.astype(np.uint8), np.ones((5, 5))) > 0, scene.pair
    assert interior.mean() > 0.6
    offsets = np.array([[0.15, 0], [-0.15, 0], [0, 0.15], [0, -0.15]], "f4")
    flows = [scene.flow, plain.flow, *(scene.flow + by for by in offsets)]
    exact, *others = (psnr(remap(source, flow)[interior], reference[interior]) for flow in flows)
    assert exact > max(35, *others)


@pytest.mark.parametrize(
    ("options", "least", "most"),
    [({"readout_ms": 0}, 0, 0.01), ({"readout_ms": 30}, 0.03, 0.5), ({"distortion": -0.04}, 0.03, 0.5)],
)
@pytest.mark.parametrize("layout", ["static", "rigid"])
def test_shutter_and_distortion_each_leave_a_subpixel_residual_from_a_homography(layout, options, least, most):
    scenes = datasets.scenes({"layout": layout, "megapixels": 1, "scenes": 3, **options}, 0)
    assert least <= np.mean([homography_residual(scene.flow) for scene in scenes]) < most


@pytest.mark.parametrize("spec", [{"layout": "staged", "readout_ms": 30}, {"layout": "rigid", "distortion": 4}])
def test_the_config_refuses_what_cannot_be_rendered(spec):
    with pytest.raises(InputError, match=r"datasets\.mine"):
        resolved({"datasets": {"mine": {"megapixels": 1, **spec}}})
