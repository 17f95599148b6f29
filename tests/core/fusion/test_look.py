"""What the natural look promises, where Mertens's own blend fails."""

import cv2
import numpy as np
import pytest
from helpers import texture

import lnrreg
from lnrreg.evaluation.camera import expose, linearize

WINDOW, INSIDE = np.s_[70:210, 150:330], np.s_[80:200, 160:320]
LOOKS = [lnrreg.PRESETS["balanced"], lnrreg.PRESETS["quality"], lnrreg.Params(blend="full")]
MERTENS = lnrreg.Params(look="mertens")


def room(view=24.0):
    light = 0.5 * linearize(texture((300, 480)))
    light[WINDOW] = view * (0.15 + linearize(texture((140, 180), 1))) * np.array([0.6, 0.9, 1.3], "f4")
    return light


def shots(light, stops=(-5, -2, 1)):
    return [expose(light, stop, np.random.default_rng(0), 0.3) for stop in stops]


def detail(image):
    grey = image.mean(axis=2)
    return (grey - cv2.GaussianBlur(grey, (0, 0), 3)).std()


@pytest.mark.parametrize("params", LOOKS)
def test_a_window_keeps_its_view_and_its_colour(params):
    frames = shots(room())
    view, clipped = (lnrreg.fuse(frames, preset=preset).image[INSIDE] for preset in (params, MERTENS))
    assert (view.max(axis=2) >= 254).mean() < 0.05 < 0.15 < (clipped.max(axis=2) >= 254).mean()
    assert detail(view) > 0.85 * detail(frames[0][INSIDE])
    assert np.diff(view.mean(axis=(0, 1))).min() > 10


@pytest.mark.parametrize("params", LOOKS)
def test_a_backlit_subject_is_no_darker_than_in_the_long_exposure(params):
    light = room()
    light[110:, 215:265] = 0.04 * linearize(texture((190, 50), 2))
    frames, face = shots(light), np.s_[120:190, 222:258]
    ours, plain = (lnrreg.fuse(frames, preset=preset).image[face].mean() for preset in (params, MERTENS))
    assert ours > 0.95 * frames[2][face].mean() > plain


def test_a_bright_window_casts_no_wide_halo_and_stays_white():
    light = np.full((300, 480, 3), 0.1, "f4")
    light[WINDOW] = 100
    ours = lnrreg.fuse(shots(light)).image[130:150, :, 1].mean(axis=0)
    assert np.ptp(ours[:140]) < 8
    assert np.ptp(ours[:148]) < 16
    assert ours[160:320].min() > 230


def test_what_falls_between_frames_seven_stops_apart_keeps_its_contrast():
    frames = shots(room(view=4), (-6, 1))
    assert detail(lnrreg.fuse(frames).image[INSIDE]) > 1.5 * detail(lnrreg.fuse(frames, preset=MERTENS).image[INSIDE])


def test_copies_of_one_well_exposed_frame_fuse_to_that_frame():
    frame = (90 + texture((200, 260)) // 3).astype(np.uint8)
    np.testing.assert_allclose(lnrreg.fuse([frame, frame]).image, frame, atol=1)


@pytest.mark.parametrize("name", ["contrast_weight", "saturation_weight", "exposure_weight"])
def test_each_weight_still_has_a_say(name):
    first, second = (lnrreg.fuse(shots(room()), preset=lnrreg.Params(**{name: value})).image for value in (0, 4))
    assert abs(first.astype(int) - second).mean() > 1
