"""These tests check `Registration.confidence`."""

import pickle

import numpy as np
import pytest
from helpers import bilinear, bracket, floats, shoot, subject_scene, texture

import lnrreg
from lnrreg._core import flow_confidence
from lnrreg._core.imaging import strips
from lnrreg._core.imaging.resample import pull


def test_pull_warps_bilinearly():
    planes, flow = floats(2, 9, 11), np.ones((2, 9, 11), "f4") * np.array([1.3, -0.6], "f4")[:, None, None]
    expected = bilinear(planes, np.arange(9) - 0.6, np.arange(11) + 1.3)
    np.testing.assert_allclose(pull(planes, flow), expected, atol=1e-5)


@pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
def test_confidence_is_low_where_the_point_is_occluded(preset):
    (reference, mask), (source, covered) = (subject_scene((300, 400), (x, 150), 60) for x in (180, 205))
    confidence = lnrreg.register(shoot(reference, -2), shoot(source, 0, 1), preset=preset).confidence
    assert (confidence.shape, confidence.dtype) == ((300, 400), np.float32)
    assert 0 <= confidence.min() <= confidence.max() <= 1
    assert (confidence[covered & ~mask] < 0.5).mean() > 0.9
    assert (confidence[10:-10, 10:80] > 0.5).mean() > 0.95


def test_confidence_is_zero_outside_the_source_unless_that_wraps():
    scene = texture((120, 400))
    plain, wrapped = (lnrreg.register(scene, np.roll(scene, 12, 1), wrap=wrap).confidence for wrap in (False, True))
    assert not plain[:, -11:].any()
    assert wrapped.shape == (120, 400)
    assert wrapped[5:-5, -11:].min() > 0.5


@pytest.mark.filterwarnings("ignore::lnrreg.RegistrationWarning")
def test_confidence_is_low_between_unrelated_frames():
    assert np.median(lnrreg.register(texture((200, 260)), texture((200, 260), 1)).confidence) < 0.5


@pytest.mark.filterwarnings("ignore::lnrreg.RegistrationWarning")
@pytest.mark.parametrize("levels", [(0, 1), (0, 4), (252, 256), (255, 256)])
def test_confidence_is_low_when_the_source_is_black_or_white(levels):
    blank = np.random.default_rng(0).integers(*levels, (200, 260, 3), "u1")
    assert lnrreg.register(texture((200, 260)), blank).confidence.max() < 0.5


def test_confidence_is_computed_once_when_read_and_from_no_array_that_the_caller_can_change(monkeypatch):
    frames, calls, original = bracket(texture((100, 140)), np.array([3, 1], "f4")), [], flow_confidence.confidence_in
    expected = lnrreg.register(*frames).confidence
    monkeypatch.setattr(flow_confidence, "confidence_in", lambda *arguments: calls.append(1) or original(*arguments))
    result = lnrreg.register(*frames)
    assert not calls
    frames[0][:] = result.flow[:] = 0
    lnrreg.register(*bracket(texture((100, 140), 1), np.zeros(2, "f4")))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).confidence, expected)
    assert result.confidence is result.confidence
    assert len(calls) == 2


@pytest.mark.parametrize("megapixels", [1, 0.02, 0.008])
def test_confidence_does_not_depend_on_the_strips_that_it_is_enlarged_in(monkeypatch, megapixels):
    frames = bracket(texture((203, 260)), np.array([3, 9.3], "f4"))
    preset = lnrreg.Params(working_megapixels=megapixels)
    whole = lnrreg.register(*frames, preset=preset).confidence
    monkeypatch.setattr(strips, "_STRIP_PIXELS", 7 * 260)
    np.testing.assert_allclose(lnrreg.register(*frames, preset=preset).confidence, whole, atol=1e-6)
