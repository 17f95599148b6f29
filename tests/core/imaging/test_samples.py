import numpy as np
import pytest
from helpers import floats

from lnrreg._core.imaging.samples import interpolate, quantile


@pytest.mark.parametrize("count", [2, 3, 25, 1000])
def test_interpolation_matches_numpy_even_with_repeated_knots(count):
    knots, levels, values = np.sort(floats(count)).round(2), floats(count, seed=1), 1.2 * floats(3, 99, seed=2) - 0.1
    values = values.clip(knots[0] + 1e-4)
    np.testing.assert_allclose(interpolate(values, knots, levels), np.interp(values, knots, levels), atol=1e-6)
    assert interpolate(np.array([-1.0]), np.array([0, 1]), np.array([5, 7])) == 5


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
def test_a_quantile_is_the_nearest_sample(share):
    assert quantile(floats(3, 99), share) == np.quantile(floats(3, 99), share, method="nearest")
