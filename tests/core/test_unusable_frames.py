"""A frame that does not belong is left out, with a warning that names it."""

import cv2
import numpy as np
import pytest
from helpers import photo, shoot

import lnrreg

SCENE, OTHER = photo("coffee"), cv2.resize(photo(), (600, 400))
PLAIN_FRAME_IS_KEPT = pytest.mark.xfail(
    strict=True, reason="A frame that does not belong may be kept if much of it is plain, and then leaves blotches."
)


def left_out(function, frames, **options):
    with pytest.warns(lnrreg.RegistrationWarning) as caught:
        result = function(frames, **options)
    return result, [str(warning.message).split(":")[0] for warning in caught if "left out" in str(warning.message)]


@pytest.mark.parametrize("function", [lnrreg.fuse, lnrreg.merge])
@pytest.mark.parametrize("stops", [-4, -0.7, 2])
@pytest.mark.parametrize("reference", [None, 1])
def test_the_result_is_that_of_the_other_frames(function, stops, reference):
    frames = [shoot(SCENE, -2), shoot(SCENE, 0.5, 1)]
    result, names = left_out(function, [*frames, shoot(OTHER, stops)], reference=reference)
    assert names == ["frame 2"]
    np.testing.assert_array_equal(result.image, function(frames, reference=result.reference).image)


def test_a_given_reference_is_kept_even_if_it_shows_another_scene():
    odd = shoot(OTHER, 0)
    result, names = left_out(lnrreg.fuse, [odd, shoot(SCENE, -2), shoot(SCENE, 1)], reference=0)
    assert names == ["frame 1", "frame 2"]
    np.testing.assert_array_equal(result.image, lnrreg.fuse([odd, odd], reference=0).image)


def test_an_automatic_reference_is_left_out_if_only_the_other_frames_agree():
    frames, darkest = [shoot(SCENE, -1), shoot(SCENE, 1)], lnrreg.Params(reference_choice="darkest")
    result, names = left_out(lnrreg.fuse, [*frames, shoot(OTHER, -3)], preset=darkest)
    assert (names, result.reference) == (["frame 2"], 0)
    np.testing.assert_array_equal(result.image, lnrreg.fuse(frames, reference=0).image)


@pytest.mark.filterwarnings("ignore::lnrreg.RegistrationWarning")
@pytest.mark.parametrize("seed", [1, 2, 3, pytest.param(5, marks=PLAIN_FRAME_IS_KEPT)])
def test_a_zoomed_frame_of_a_chart_leaves_no_blotches(seed):
    colours = np.random.default_rng(seed).integers(40, 230, (5, 7, 3), "u1")
    chart = colours.repeat(90, 0).repeat(90, 1)
    chart[(np.indices(chart.shape[:2]) % 90 < 12).any(axis=0)] = 35
    frames = shoot(chart, 0), shoot(cv2.resize(chart[100:410, 150:585], (630, 450)), 0.3, 1)
    assert (abs(lnrreg.fuse(frames, reference=0).image.astype(int) - frames[0]).max(axis=2) > 25).mean() < 0.01


@pytest.mark.parametrize("params", [lnrreg.PRESETS["paper"], lnrreg.Params(deghosting="none")])
def test_without_our_deghosting_an_unusable_frame_is_kept_with_a_warning(params):
    with pytest.warns(lnrreg.RegistrationWarning) as caught:
        lnrreg.fuse([shoot(SCENE, -1), shoot(OTHER, 1)], preset=params, reference=0)
    assert any(str(warning.message).endswith("another scene than the reference") for warning in caught)
