"""These tests check the pairs that `balanced` and `quality` must be able to register."""

import cv2
import numpy as np
import pytest
from helpers import bracket, endpoint_error, grid, photo, remap, shoot, subject_scene, texture, through_jpeg

import lnrreg
from lnrreg.evaluation.camera import expose
from lnrreg.evaluation.datasets.staged import rigid

pytestmark = pytest.mark.parametrize("preset", ["balanced", "quality"])
SHIFT = np.array([5.3, -2.6], "f4")


def error(frames, truth, preset):
    return endpoint_error(lnrreg.register(*frames, preset=preset).flow, truth)


@pytest.mark.parametrize("stops", [(-1, 1), (-4, 0), (-4.5, 1.5), (-7, -2), (1, -3)])
def test_a_shift_is_found_across_wide_exposure_gaps_and_from_nearly_black_references(preset, stops):
    assert np.nanmean(error(bracket(photo("coffee"), SHIFT, stops), SHIFT, preset)) < 0.6


def test_flow_is_smooth_across_a_blown_out_area(preset):
    scene = texture((400, 500)) // 2
    scene[100:300, 120:380] += 125
    truth = SHIFT + grid(scene.shape)[..., ::-1] * np.array([0.01, -0.01], "f4")
    frames = bracket(scene, truth, (-2, 2.8))
    assert (frames[1][110:290, 130:370] == 255).all()
    assert error(frames, truth, preset)[110:290, 130:370].max() < 1


@pytest.mark.parametrize(("heading", "roll"), [(0, 4), (2, -4), (4, 3)])
def test_shake_of_a_tenth_of_the_width_with_roll_is_followed(preset, heading, roll):
    matrix = cv2.getRotationMatrix2D((300, 200), roll, 1)
    matrix[:, 2] += 60 * np.array([np.cos(heading), np.sin(heading)])
    truth = cv2.transform(grid((400, 600)), matrix) - grid((400, 600))
    assert np.nanmean(error(bracket(photo("coffee"), truth), truth, preset)) < 0.6


def test_depth_edges_stay_sharp(preset):
    (reference, mask), (source, covered) = (subject_scene((300, 400), place, 70) for place in ((200, 150), (209, 150)))
    errors = error((shoot(reference, -2), shoot(source, 0)), mask[..., None] * np.array([9, 0]), preset)
    distance = abs(np.linalg.norm(grid(mask.shape) - [200, 150], axis=2) - 70)
    assert (errors[(distance > 2) & (distance < 6) & (mask | ~covered)] < 1).mean() > 0.9


def test_a_small_subject_that_moves_60_pixels_at_5_megapixels_is_followed(preset):
    shape = (1944, 2592)
    (reference, mask), (source, _) = (subject_scene(shape, place, 45) for place in ((900, 800), (948, 836)))
    assert np.median(error((shoot(reference, -2), shoot(source, 0)), np.array([48, 36]), preset)[mask]) < 1


def test_a_thin_structure_keeps_its_own_motion(preset):
    reference, source = texture((300, 400)), texture((300, 400))
    reference[:, 200:206] = source[:, 205:211] = texture((300, 6), 1) // [1, 3, 3]
    assert np.median(error((shoot(reference, -2), shoot(source, 0)), np.array([5, 0]), preset)[:, 200:206]) < 1


@pytest.mark.parametrize("name", ["astronaut", "rocket"])
@pytest.mark.parametrize("stops", [(-2, 1), (-5, 0)])
def test_the_flow_between_aligned_frames_is_near_zero(preset, name, stops):
    assert error(bracket(photo(name), np.zeros(2, "f4"), stops), np.zeros(2), preset).mean() < 0.1


def test_a_change_of_lighting_is_not_motion(preset):
    scene = photo("coffee")
    light = 0.3 + 0.7 * np.sin(grid(scene.shape)[..., :1] / 70) ** 2
    frames = shoot(remap(scene, SHIFT), -1), shoot((scene * light).astype(np.uint8), 1)
    assert np.nanmean(error(frames, SHIFT, preset)) < 0.7


@pytest.mark.parametrize("number", range(4))
def test_a_turning_camera_bends_no_line_where_the_reference_is_blown_out(preset, number):
    scene = rigid(number, 0.6, [4], seed=1, darkness=0, noise=1)
    errors = error(scene.pair, scene.flow, preset)
    assert np.nanmean(errors) < 0.1
    assert np.nanquantile(errors, 0.999) < 0.4


def test_a_subject_in_a_rigid_scene_keeps_its_own_motion(preset):
    (reference, mask), (source, _) = (subject_scene((400, 600), place, 35) for place in ((200, 150), (203, 152)))
    errors = error((shoot(remap(reference, SHIFT), 0), shoot(source, -2)), SHIFT + np.array([3, 2]), preset)
    assert np.median(errors[mask]) < 0.3


@pytest.mark.parametrize("rounds", [1, 2, 4])
def test_a_faint_foreground_is_not_pulled_back_to_the_background_however_many_rounds(preset, rounds):
    def view(shift):
        scene, faint = texture((300, 400)), cv2.GaussianBlur(texture((130, 220), 1).astype("f4"), (0, 0), 2)
        scene[150:280, 80 + shift : 300 + shift] = 150 + 0.3 * (faint - 120)
        return np.roll(scene, shift // 3, axis=0)

    frames, params = (shoot(view(0), -2), shoot(view(14), -6, 1)), lnrreg.PRESETS[preset].replace(rounds=rounds)
    assert np.median(error(frames, np.array([14, 4]), params)[160:270, 90:290]) < 3


@pytest.mark.parametrize("seed", range(3))
def test_a_ramp_of_light_on_a_plain_wall_is_not_motion(preset, seed):
    rng, (x, y) = np.random.default_rng(seed), np.moveaxis(grid((320, 480)), 2, 0)
    light = (1 + rng.normal(0, 0.03, x.shape)) / (1 + ((x + 30) ** 2 + (y - 120) ** 2) / 120**2)
    frames = [through_jpeg(expose(np.dstack([light] * 3).astype("f4"), stops, rng, 1)) for stops in (-2, 0, 2)]
    assert np.linalg.norm(lnrreg.register(*frames[1:], preset=preset).flow, axis=2).mean() < 1
    ratio = cv2.blur(lnrreg.merge(frames, stops=[-2, 0, 2], preset=preset).image[..., 1] / light, (15, 15))
    assert np.quantile(ratio, 0.98) / np.quantile(ratio, 0.02) < 1.1


@pytest.mark.parametrize("motion", [(24, 0), (-14, 11)])
def test_a_large_subject_and_a_fainter_background_each_keep_their_motion(preset, motion):
    def view(place):
        scene, mask = subject_scene((360, 480), place, 130)
        return np.where(mask[..., None], scene, 80 + scene // 3), mask

    (reference, mask), (source, covered) = view((230, 180)), view(np.add((230, 180), motion))
    flow = lnrreg.register(shoot(reference, -2), shoot(source, 0, 1), preset=preset).flow
    assert np.linalg.norm(flow, axis=2)[~mask & ~covered].mean() < 1
    assert np.median(endpoint_error(flow, np.array(motion))[mask]) < 0.5
