"""These tests check the blends against NumPy and OpenCV."""

import cv2
import numpy as np
import pytest
from helpers import enlarge, floats, opencv_mertens, photo, psnr, shoot, texture

import lnrreg
from lnrreg._core.frames import as_rgb
from lnrreg._core.fusion import blend, mertens
from lnrreg._core.imaging.field import Field


def test_the_quality_weight_is_the_product_of_three_powers():
    image = texture((21, 34)) / 255
    contrast = abs(cv2.Laplacian(image @ [0.299, 0.587, 0.114], cv2.CV_64F))
    colour = np.linalg.norm(image - image.mean(axis=2, keepdims=True), axis=2)
    exposure = np.exp(-((image - 0.5) ** 2) / (2 * 0.2**2)).prod(axis=2)
    quality_weight = mertens.quality_weight(mertens.to_planes(as_rgb(image)), (1, 0.5, 2), 0.01)[0]
    np.testing.assert_allclose(quality_weight, (contrast + 0.01) * (colour + 0.01) ** 0.5 * exposure**2, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::lnrreg.RegistrationWarning")
@pytest.mark.parametrize("stops", [(-2, 1), (-3, 0, 2)])
def test_fusion_without_the_fourth_weight_is_opencvs_mertens(stops):
    frames = [shoot(photo("coffee")[:301, :403], stop) for stop in stops]
    # No corner passes this threshold, so nothing moves.
    plain = lnrreg.PRESETS["paper"].replace(deghosting="none", corner_threshold=255)
    assert psnr(lnrreg.fuse(frames, preset=plain).image, opencv_mertens(frames)) > 50


def test_mix_interpolates_by_the_enlarged_share_and_adds_the_correction():
    old, new, share, correction = texture((25, 37)), texture((25, 37), 1), floats(1, 9, 13), floats(3, 9, 13) - 0.5
    result = np.empty_like(old)
    blend.mix(old, as_rgb(new), Field(share, 3), Field(correction, 3), result)
    mixed = old + enlarge(share, 3, (25, 37)) * (new - old.astype(float))
    np.testing.assert_allclose(result, np.clip(mixed + 255 * enlarge(correction, 3, (25, 37)), 0, 255), atol=0.55)
