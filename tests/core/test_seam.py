"""These tests check frames that are 360 degrees wide."""

import numpy as np
import pytest
from helpers import shoot, texture

import lnrreg
from lnrreg._core.seam import Seam

TURN = 25


@pytest.fixture(scope="module")
def room():
    """Return a panorama whose left and right edges join, with a bright window just inside the left edge."""
    half = texture((200, 320)) // 3
    scene = np.hstack([half, half[:, ::-1]])
    scene[60:140, 6:90] = 255 - texture((80, 84), 1) // 3
    return scene


def step_at_the_seam(image):
    return abs(np.mean(image[70:130, 0] - image[70:130, -1].astype(float)))


@pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
def test_the_edges_of_a_fused_panorama_meet(room, preset):
    frames = [shoot(room, stops, 0, 0) for stops in (-2, 0, 3)]
    # The natural look spreads no halo from this window, so it is Mertens's that shows a large step.
    for look, least in (("mertens", 2), ("natural", 1)):
        params = lnrreg.PRESETS[preset].replace(look=look)
        wrapped, plain = (lnrreg.fuse(frames, preset=params, wrap=wrap).image for wrap in (True, False))
        assert wrapped.shape == room.shape
        assert step_at_the_seam(wrapped) < least < step_at_the_seam(plain)


def test_what_turned_past_one_edge_is_found_at_the_other(room):
    turned = np.roll(room, -TURN, axis=1)
    result = lnrreg.register(room, turned, wrap=True)
    np.testing.assert_allclose(result.flow, np.broadcast_to([-TURN, 0], result.flow.shape), atol=0.1)
    assert 0 <= result.matches.reference[:, 0].min() < 20
    assert abs(lnrreg.warp(turned, result.flow, wrap=True) - room.astype(int)).mean(axis=(0, 2)).max() < 1


def test_highlights_are_filled_from_across_the_seam(room):
    dark, bright = shoot(room, -2, 0, 0), shoot(room, 2, 0, 0)
    still, turned = (
        lnrreg.merge([np.roll(dark, -turn, axis=1), bright], stops=[-2, 2], gamma=2.2, reference=1, wrap=True).image
        for turn in (0, TURN)
    )
    np.testing.assert_allclose(turned[65:135, 10:TURN], still[65:135, 10:TURN], rtol=0.03)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("shape", [(1, 40), (3, 5), (4, 9), (7, 100)])
def test_closing_the_seam_restores_the_image_that_was_padded(dtype, shape):
    image = np.random.default_rng(0).integers(0, 256, (*shape, 3)).astype(dtype)
    seam = Seam.of(image, wrap=True)
    np.testing.assert_allclose(seam.closed(seam.opened(image)), image, atol=1e-4)
