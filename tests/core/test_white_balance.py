"""Tests that a bracket whose white balance drifted is brought to a single one."""

import numpy as np
import pytest
from helpers import photo, texture, through_jpeg

import lnrreg
from lnrreg._core.frames import as_rgb, convert, white_of
from lnrreg._core.imaging import srgb
from lnrreg._core.imaging.shrink import blocks_of_pair
from lnrreg._core.white_balance import match_white_balance, measure_drift


def shot(light):
    return np.rint(255 * srgb.encode(np.minimum(light, 1))).astype("u1")


@pytest.mark.parametrize("preset", ["balanced", "quality"])
def test_a_grey_wall_has_no_warm_and_cool_zones(preset):
    wall = (0.8 + texture((200, 480))[..., :1] / 600) * 2 ** np.linspace(-5.5, 1.5, 480)[:, None]
    frames = [through_jpeg(shot(wall * 4.0**k * 1.15 ** np.array([k, 0, -k]))) for k in (-1, 0, 1)]
    red, _, blue = lnrreg.fuse(frames, preset=preset).image[:, 20:-20].mean(axis=0).T
    assert np.ptp(np.lib.stride_tricks.sliding_window_view(blue - red, 40), axis=1).max() <= 12
    red, _, blue = lnrreg.merge(frames, stops=[-2, 0, 2], preset=preset).image[:, 20:-20].mean(axis=0).T
    assert (blue / red).max() / (blue / red).min() <= 1.15


@pytest.mark.parametrize("gains", [(1, 1, 1), (1.1, 1, 0.9), (0.85, 1, 1.05)])
def test_the_measured_drift_ignores_a_coloured_subject_that_moved(gains):
    light = srgb.decode(texture((200, 300)) / 255)
    moved = light.copy()
    moved[50:130, 80:180] *= [1.6, 1, 0.6]
    drift = measure_drift(blocks_of_pair(as_rgb(shot(0.4 * light)), as_rgb(shot(1.5 * moved * gains))))
    np.testing.assert_allclose(drift, gains, atol=0.015)


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea"])
def test_a_frame_that_did_not_drift_is_left_alone(name):
    light = srgb.decode(photo(name) / 255)
    frame = shot(3 * light)
    match_white_balance(as_rgb(shot(light / 3)), frame)
    np.testing.assert_array_equal(frame, shot(3 * light))


def test_a_subject_is_no_drift_where_nothing_else_is_a_mid_tone_in_both_frames():
    light = 0.06 + 0.06 * srgb.decode(texture((200, 300))[..., :1] / 255) * np.ones(3)
    moved = light / 16
    moved[70:130, 110:190] = 2 * light[70:130, 110:190] * [1.4, 1, 0.6]
    np.testing.assert_array_equal(measure_drift(blocks_of_pair(as_rgb(shot(light)), as_rgb(shot(moved)))), 1)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_mid_tones_are_corrected_and_what_clipped_stays_white(dtype):
    light = srgb.decode(texture((200, 300)) / 255)
    light[:20] = 10
    anchor, frame = (convert(shot(light * gains), np.dtype(dtype)) for gains in (0.5, [1.15, 1, 0.85]))
    match_white_balance(as_rgb(anchor), frame)
    levels = 255 * (frame / white_of(frame.dtype))
    assert np.quantile(abs(levels - shot(light)), 0.95) <= 1.5
    assert levels[:20].min() > 254.99
