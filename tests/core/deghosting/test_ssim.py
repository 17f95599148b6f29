"""Tests the SSIM weight, which is the paper's fourth fusion weight."""

import numpy as np
import pytest
from helpers import texture
from skimage.metrics import structural_similarity

from lnrreg._core.deghosting import ssim


@pytest.mark.parametrize("shape", [(11, 11), (37, 70), (300, 257)])
def test_ssim_matches_scikit_image(shape):
    first = np.ascontiguousarray(texture(shape)[..., 0])
    second = first // 2 + texture(shape, 1)[..., 0] // 3
    _, expected = structural_similarity(first, second, gaussian_weights=True, use_sample_covariance=False, full=True)
    np.testing.assert_allclose(ssim.ssim_map(first, second), expected, atol=1e-3)


def test_ssim_weight_is_zero_outside_the_source_and_never_negative():
    scores = np.full((6, 8), 0.5, "f4")
    scores[0, 0] = -0.3
    expected = np.maximum(scores, 0)
    expected[:, 6:] = 0
    np.testing.assert_array_equal(ssim.to_weight(scores, np.full((6, 8, 2), [2, 0], "f4")), expected)
