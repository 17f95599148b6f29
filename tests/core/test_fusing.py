"""These tests check the brackets that `balanced` and `quality` must be able to fuse."""

import cv2
import numpy as np
import pytest
from helpers import opencv_mertens, photo, psnr, remap, shoot, subject_scene, texture

import lnrreg

pytestmark = pytest.mark.parametrize("preset", ["balanced", "quality"])


def worst_patch(image, ideal):
    """Return the largest difference in any channel, after blurring the noise away."""
    return abs(cv2.GaussianBlur(image.astype("f4") - ideal, (0, 0), 3)).max()


@pytest.mark.parametrize("stops", [(-2, 0.5), (0, -2), (-3, -1, 1)])
def test_a_subject_too_fast_to_follow_shows_once_in_the_references_pose(preset, stops):
    poses = [subject_scene((300, 500), (100 + 150 * index, 150), 40)[0] for index in range(len(stops))]
    moving = [shoot(pose, stop, index) for index, (pose, stop) in enumerate(zip(poses, stops, strict=True))]
    ideal = lnrreg.fuse(
        [shoot(poses[0], stop, index) for index, stop in enumerate(stops)], preset=preset, reference=0
    ).image
    assert worst_patch(lnrreg.fuse(moving, preset=preset, reference=0).image, ideal) < 8
    ghosted = lnrreg.fuse(moving, preset=lnrreg.PRESETS[preset].replace(deghosting="none"), reference=0).image
    assert worst_patch(ghosted, ideal) > 20


def test_the_mertens_look_of_a_still_bracket_is_close_to_opencv(preset):
    frames = [shoot(cv2.resize(photo("coffee"), (1500, 1000)), stops) for stops in (-2, 0, 2)]
    assert (
        psnr(lnrreg.fuse(frames, preset=lnrreg.PRESETS[preset].replace(look="mertens")).image, opencv_mertens(frames))
        > 32
    )


def test_noise_in_the_reference_is_not_motion(preset):
    scene = texture((300, 400))
    scene[80:220, 100:300] = 70
    frames = [shoot(scene, -6, 1), shoot(scene, 0, 2)]
    image = lnrreg.fuse(frames, preset=preset, reference=0).image
    assert image[100:200, 120:280].std(axis=(0, 1)).max() < 1.5 * frames[1][100:200, 120:280].std()


@pytest.mark.parametrize("reference", [0, 1])
def test_highlights_come_from_the_short_exposure(preset, reference):
    scene = texture((300, 400)) // 3
    scene[80:220, 100:300] = 128 + texture((140, 200), 1) // 2
    frames = [shoot(scene, -0.5), shoot(scene, 3.5)]
    inner = np.s_[100:200, 120:280, 1]
    assert (frames[1][inner] == 255).all()
    image = lnrreg.fuse(frames, preset=preset, reference=reference).image
    assert np.corrcoef(image[inner].ravel(), frames[0][inner].ravel())[0, 1] > 0.95


def test_a_subject_in_front_of_what_the_reference_clips_leaves_no_grey_patch(preset):
    scene = texture((300, 400)) // 3
    scene[:150] = [215, 225, 245]
    passing = scene.copy()
    passing[50:100, 180:220] = texture((50, 40)) // 4
    images = [
        lnrreg.fuse([shoot(scene, 2.5), shoot(short, -1)], preset=preset, reference=0).image
        for short in (passing, scene)
    ]
    assert worst_patch(*images) < 8


@pytest.mark.parametrize(("column", "expected"), [(80, 0), (320, 1)])
def test_the_reference_is_the_frame_that_is_well_exposed_where_things_move(preset, column, expected):
    light = np.where(np.arange(400) < 200, 1, 0.12)[:, None]
    views = [(subject_scene((300, 400), (column, row), 45)[0] * light).astype(np.uint8) for row in (70, 220)]
    assert lnrreg.fuse([shoot(views[0], -0.5), shoot(views[1], 3.5)], preset=preset).reference == expected


def test_a_long_bracket_gets_a_middle_reference_and_is_aligned_through_neighbouring_exposures(preset):
    radiance = (texture((300, 400)) / 255) ** 2.2 * 2 ** np.linspace(-4, 4, 400)[:, None]
    scene, stops = radiance.astype("f4") ** (1 / 2.2), range(-10, 6, 2)

    def frames(step):
        moved = (remap(scene, np.array([step * (stop + 2), 0], "f4")) * 2 ** (stop / 2.2) for stop in stops)
        return [np.rint(frame.clip(0, 1) * 255).astype(np.uint8) for frame in moved]

    assert 3 <= lnrreg.fuse(frames(1), preset=preset).reference <= 5
    images = [lnrreg.fuse(frames(step), preset=preset, reference=4).image[:, 12:-12] for step in (1, 0)]
    assert psnr(*images) > 36
