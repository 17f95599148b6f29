"""These tests cover the checks of a finished flow by the comparison network."""

import cv2
import numpy as np
import pytest
from helpers import photo, planes_of, remap, shoot, subject_scene, texture
from scipy import ndimage

import lnrreg
from lnrreg._core.imaging.field import Field
from lnrreg._core.registration.grid import tears, verification
from lnrreg._core.registration.grid.camera.model import shifted


@pytest.mark.parametrize("seed", range(4))
def test_reverted_patches_are_scipys_connected_components(seed):
    rng = np.random.default_rng(seed)
    departs, differing = rng.random((23, 31)) < 0.5, rng.normal(0.3, 1, (23, 31)).astype("f4")
    flow, camera = rng.random((2, 2, 23, 31), "f4")
    labels, _ = ndimage.label(departs)
    expected = np.where(departs & (np.bincount(labels.ravel(), differing.ravel()) < 2)[labels], camera, flow)
    tears.revert_patches(departs, differing, 2, camera, flow)
    np.testing.assert_array_equal(flow, expected)


@pytest.mark.parametrize("factor", [1, 3])
def test_a_tear_is_removed_and_a_subjects_motion_is_kept(factor):
    (reference, mask), (source, _) = (subject_scene((300, 402), (x, 150), 45) for x in (120, 132))
    expected = np.zeros((2, 100, 134), "f4")
    expected[0, mask[1::3, 1::3]] = 12 * factor
    flow = expected.copy()
    flow[:, 20:30, 95:110] = 7 * factor
    pictures = planes_of(shoot(reference, -2) / 255), planes_of(shoot(source, 0.5, 1) / 255)
    field, still = Field(flow, 3 * factor), shifted(np.zeros(2, "f4"), (300, 402))
    tears.remove_tears(tears.find_departures(*pictures, still, field, factor), field, factor)
    np.testing.assert_array_equal(flow, expected)


@pytest.mark.parametrize("preset", ["balanced", "quality"])
@pytest.mark.parametrize("stride", [(30, 0), (-45, 8)])
def test_a_plain_wall_does_not_take_the_motion_of_a_large_subject(preset, stride):
    wall = np.linspace(90, 130, 480)[:, None] * np.ones((320, 1, 3))
    views = [subject_scene((320, 480), place, 95) for place in ((240, 160), np.add((240, 160), stride))]
    frames = [
        shoot(np.where(mask[..., None], skin, wall).astype("u1"), 2 * k - 2, k) for k, (skin, mask) in enumerate(views)
    ]
    flow, around = (
        lnrreg.register(*frames, preset=preset).flow,
        ndimage.binary_dilation(views[0][1] | views[1][1], iterations=25),
    )
    assert np.linalg.norm(flow, axis=2)[~around].mean() < 0.5
    np.testing.assert_allclose(np.median(flow[views[0][1]], axis=0), stride, atol=0.3)


def test_a_wrong_fit_of_a_large_camera_shift_is_not_taken_for_a_subject():
    scene = photo("coffee")
    pictures = (planes_of(shoot(view, 0) / 255) for view in (remap(scene, np.array([40, 30], "f4")), scene))
    assert (
        verification.find_subject(
            verification.Thumbnails.of(*pictures), shifted(np.array([-25, 20], "f4"), scene.shape[:2])
        )
        is None
    )


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("white", [255, 254])
def test_the_cameras_motion_holds_when_the_frames_share_only_a_doorway(white, order):
    light = 0.25 + 0.7 * (texture((230, 340)) / 255.0) ** 2.2
    light[70:170, 150:220] = 0.02 * (cv2.resize(photo("coffee"), (70, 100)) / 255.0) ** 2.2
    shift = np.array([4.5, -3.5], "f4")
    views = remap(light.astype("f4"), shift).clip(0), light
    dark, bright = (
        (255 * (gain * view).clip(0, 1) ** (1 / 2.2)).astype("u1") for gain, view in zip((1, 32), views, strict=True)
    )
    flow = lnrreg.register(*(dark, np.minimum(bright, white))[::order]).flow
    assert np.linalg.norm(flow - order * shift, axis=2).mean() < 1
