"""Histogram matching against scikit-image and SciPy."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, floats, texture
from scipy import stats
from skimage.exposure import match_histograms

from lnrreg._core.imaging.histogram_matching import pair_by_percentile, pair_by_rank


@pytest.mark.parametrize(
    "source", [np.random.default_rng(0).random(2000), texture((40, 50))[..., 0].ravel()], ids=["distinct", "repeated"]
)
def test_pairing_by_rank_matches_scikit_image(source):
    target = floats(2000, seed=1).astype(float) ** 2
    expected = match_histograms(source.astype(float), target)
    np.testing.assert_allclose(pair_by_rank(source, target).to_target(source), expected, atol=1e-12)


def test_pairing_by_percentile_is_close_to_scikit_image_for_sets_of_different_lengths():
    source, target = floats(20000).astype(float), floats(30000, seed=1).astype(float) ** 2
    pairs = pair_by_percentile(source, target, np.linspace(0, 100, 65))
    np.testing.assert_allclose(pairs.to_target(source), match_histograms(source, target), atol=0.005)


def test_a_level_that_repeats_has_its_middle_rank():
    source, levels = np.arange(10.0).repeat(100), np.arange(10.0)
    pairs = pair_by_rank(source, floats(1000))
    np.testing.assert_allclose(pairs.source_rank(levels, 1), stats.percentileofscore(source, levels) / 100, atol=0.02)


def test_the_target_at_a_rank_is_its_quantile():
    target, ranks = floats(999, seed=1), np.linspace(0, 1, 12)
    np.testing.assert_allclose(pair_by_rank(floats(999), target).target_at(ranks), np.quantile(target, ranks), 1e-6)


def test_unclipped_pairs_span_the_range_that_both_frames_hold():
    light = np.random.default_rng(0).permutation(np.linspace(0, 1, 1001))
    pairs = pair_by_rank(light, np.minimum(2 * light, 1)).unclipped(0.1, 0.999, np.array([0, 0.5, 1]))
    np.testing.assert_allclose(pairs, [[0.1, 0.299, 0.499], [0.2, 0.598, 0.998]])


def test_histogram_matching_does_not_import_numba():
    code = "import sys, lnrreg._core.imaging.histogram_matching; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
