"""These tests pass a caller's own flow function as `align`."""

import numpy as np
import pytest
from helpers import psnr, shoot, texture

import lnrreg

SCENE = texture((90, 300))
STILL = [shoot(SCENE, -2), shoot(SCENE, 0, 1)]


@pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
def test_the_callers_flow_is_used(preset):
    frames, seen = [STILL[0], np.roll(STILL[1], 100, axis=1)], []

    def shift(reference, source):
        seen.append((reference is frames[0], source is frames[1]))
        return np.broadcast_to([100, 0], (90, 300, 2))

    for combine, scale in ((lnrreg.fuse, 1), (lnrreg.merge, 255)):
        given, expected = (
            combine(images, preset=preset, reference=0, align=how).image[:, :150] * scale
            for images, how in ((frames, shift), (STILL, False))
        )
        assert psnr(given, expected) > 35
    assert seen == [(True, True)] * 2


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        (np.zeros((2, 90, 300)), "shape"),
        (None, "shape"),
        (np.full((90, 300, 2), np.nan), "NaN or infinite"),
        (np.full((90, 300, 2), np.inf), "NaN or infinite"),
    ],
)
@pytest.mark.parametrize("combine", [lnrreg.fuse, lnrreg.merge])
def test_a_bad_flow_is_refused(combine, flow, message):
    with pytest.raises(lnrreg.InputError, match=f"align returned for frame 1.*{message}"):
        combine(STILL, reference=0, align=lambda *_: flow)
