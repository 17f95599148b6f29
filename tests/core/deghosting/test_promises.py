"""Tests that no frame makes the picture worse, and that each helps where the reference needs it."""

import cv2
import numpy as np
import pytest
from helpers import grid, photo, remap, subject_scene, texture

import lnrreg
from lnrreg.evaluation.camera import expose, linearize

pytestmark = pytest.mark.parametrize("preset", ["balanced", "quality"])
SHAPE = (300, 400)


def merged(views, stops, reference, preset, noise=1.0, dtype="u1"):
    """Return the radiance of a bracket of `views`, and that of its reference alone. At 0 stops, a light of 1 clips."""
    frames = [
        expose(view, stop, np.random.default_rng(k), noise)
        for k, (view, stop) in enumerate(zip(views, stops, strict=True))
    ]
    given = [frame.astype(dtype) * (np.iinfo(dtype).max // 255) for frame in frames]
    result = lnrreg.merge(given, stops=stops, gamma=2.2, reference=reference, preset=preset).image
    return result / 2.0 ** stops[reference], linearize(frames[reference]) / 2.0 ** stops[reference]


def error(light, truth):
    return np.sqrt(np.mean((light ** (1 / 2.2) - truth ** (1 / 2.2)) ** 2))


def clean_photo():
    """Return a photograph at half its size, since no merge can tell its own grain from the camera's noise."""
    return 0.5 * cv2.resize(linearize(photo("astronaut")), (256, 256), interpolation=cv2.INTER_AREA) + 0.002


def in_the_wind(light, seed):
    gusts = np.random.default_rng(seed).normal(0, 1, (light.shape[0] // 6, light.shape[1] // 6, 2))
    return remap(light, cv2.resize(gusts, light.shape[1::-1])).clip(0)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(("stops", "reference"), [((-2, 0), 1), ((-2, 0, 2), 1), (tuple(range(-4, 5)), 4)])
def test_leaves_in_the_wind_do_not_spoil_a_clean_reference(preset, stops, reference, dtype):
    truth = clean_photo()
    views = [truth if k == reference else in_the_wind(truth, k) for k in range(len(stops))]
    ours, alone = merged(views, stops, reference, preset, 0.5, dtype)
    assert error(ours, truth) <= error(alone, truth)


@pytest.mark.parametrize("textured_everywhere", [False, True])
def test_a_blurred_long_exposure_does_not_soften_the_reference(preset, textured_everywhere):
    truth = 0.2 * linearize(texture(SHAPE)) if textured_everywhere else 0.4 * clean_photo()
    ours, alone = merged([truth, cv2.blur(truth, (9, 1))], (0, 2), 0, preset, 0.5)
    # With no smooth place anywhere, some of the texture passes for noise, so the margin is slim in that case.
    assert error(ours, truth) <= error(alone, truth)
    assert np.diff(ours, axis=1).std() > 0.95 * np.diff(truth, axis=1).std()


def test_every_frame_that_agrees_lowers_the_noise(preset):
    truth = 0.02 * linearize(texture(SHAPE))
    errors = [error(merged([truth] * count, [0, 1, 2, 3][:count], 0, preset, 3)[0], truth) for count in (2, 3, 4)]
    assert errors[1] < 0.8 * errors[0]
    assert errors[2] < 0.85 * errors[1]


def test_a_subject_that_only_the_dark_reference_shows_is_denoised_and_keeps_its_colour(preset):
    behind = 0.02 * linearize(texture(SHAPE))
    truth = behind.copy()
    truth[100:200, 150:250] = [0.016, 0.008, 0.005]
    ours, alone = (light[115:185, 165:235] for light in merged([truth, behind], (0, 4), 0, preset, 2))
    assert (ours.std(axis=(0, 1)) < 0.5 * alone.std(axis=(0, 1))).all()
    np.testing.assert_allclose(ours.mean(axis=(0, 1)), truth[150, 200], rtol=0.06)


def test_a_bright_moving_subject_leaves_no_partial_ghost_in_a_blown_out_window(preset):
    truth = 0.3 * linearize(texture(SHAPE))
    truth[:, 230:] = 1.5
    passing = np.where((np.linalg.norm(grid(SHAPE) - [205, 150], axis=2) < 55)[..., None], np.float32(3.5), truth)
    ours, _ = merged([passing, truth], (-2, 0), 1, preset)
    np.testing.assert_allclose(cv2.blur(ours, (5, 5))[:, 236:], 1.5, rtol=0.15)


def test_the_sky_beside_a_subject_that_moved_keeps_its_clouds(preset):
    sky = 1.2 + 2 * linearize(texture(SHAPE, 3))
    sky[:100] /= 4
    (first, here), (second, there) = (subject_scene(SHAPE, (x, 220), 50) for x in (100, 300))
    views = [np.where(mask[..., None], 0.3 * linearize(skin), sky) for skin, mask in ((first, here), (second, there))]
    ours, _ = merged(views, (-2, 0), 1, preset)
    clear = cv2.dilate((here | there).astype("u1"), np.ones((41, 41))) == 0
    assert np.quantile(abs(ours / sky - 1)[clear], 0.99) < 0.1


@pytest.mark.parametrize("followed", [True, False])
def test_a_colour_that_clips_in_one_channel_keeps_its_hue(preset, followed):
    behind = 0.3 * linearize(texture(SHAPE))
    truth = behind.copy()
    truth[100:200, 150:250] = [1.8, 0.7, 0.3]
    red, green, blue = merged([truth if followed else behind, truth], (-2, 0), 1, preset)[0][110:190, 160:240].mean(
        axis=(0, 1)
    )
    np.testing.assert_allclose([green, blue], [0.7, 0.3], rtol=0.05)
    assert red == pytest.approx(1.8 if followed else 1, rel=0.05)


def test_more_deghosting_leaves_less_of_a_faint_ghost_and_none_is_a_plain_blend(preset):
    scene = texture(SHAPE)
    passed = scene.copy()
    passed[100:200, 150:250] = cv2.addWeighted(scene, 0.9, texture(SHAPE, 1), 0.1, 0)[100:200, 150:250]

    def fused(view, **changes):
        frames = [
            expose(linearize(one), stop, np.random.default_rng(k))
            for k, (one, stop) in enumerate(((scene, -3), (view, 0)))
        ]
        return lnrreg.fuse(frames, preset=lnrreg.PRESETS[preset].replace(**changes), reference=0).image.astype(float)

    ghosts = [abs(fused(passed, deghost_amount=a) - fused(scene, deghost_amount=a)).mean() for a in (0.25, 1, 4)]
    assert ghosts[0] > ghosts[1] > ghosts[2]
    np.testing.assert_array_equal(fused(passed, deghost_amount=0), fused(passed, deghosting="none"))
