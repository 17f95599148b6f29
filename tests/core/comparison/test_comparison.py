"""These tests check the network's kernels against NumPy, and the differences that its weights must detect."""

import cv2
import numpy as np
import pytest
from helpers import floats, photo, planes_of, shoot, subject_scene, through_jpeg
from numpy.lib.stride_tricks import sliding_window_view

from lnrreg._core.comparison.compare import Comparison, compare, probability
from lnrreg._core.comparison.describe import describe
from lnrreg._core.comparison.features import histogram_curves, transfer_tables
from lnrreg._core.comparison.layers import LAYERS
from lnrreg._core.comparison.network import WEIGHTS, forward, read_weights, trained_scenes
from lnrreg._core.comparison.summaries import uncertainty_map
from lnrreg._core.imaging.field import Field
from lnrreg._core.runtime.threads import thread_limit


def naive_forward(features, weights):
    results = {"features": features.astype(float)}
    for name, source, _, size, stride, coarser in LAYERS:
        padded = np.pad(results[source], [(size // 2,) * 2] * 2 + [(0, 0)], "edge")
        windows = sliding_window_view(padded, (size, size), (0, 1))[::stride, ::stride]
        total = np.einsum("yxiab,abio->yxo", windows, weights[f"{name}.kernel"]) + weights[f"{name}.bias"]
        if coarser:
            total += results[coarser].repeat(2, 0).repeat(2, 1)[: total.shape[0], : total.shape[1]]
        results[name] = total.clip(0)
    return np.moveaxis(results[name] @ weights["outputs.kernel"][0, 0] + weights["outputs.bias"], 2, 0)


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (37, 50)])
def test_the_forward_pass_matches_numpy(shape):
    features = floats(*shape, 16)
    expected = naive_forward(features, read_weights())
    np.testing.assert_allclose(forward(features, read_weights()), expected, rtol=1e-3, atol=1e-3)


def test_the_forward_pass_is_the_same_at_any_thread_count():
    results = []
    for count in (1, 2, 5):
        with thread_limit(count):
            results.append(forward(floats(150, 203, 16), read_weights()).copy())
    np.testing.assert_array_equal(results[1:], results[:1] * 2)


def test_the_weights_are_small_and_name_their_training_scenes():
    assert WEIGHTS.stat().st_size < 200_000
    assert "Flamingo" in trained_scenes()


def test_the_features_match_numpy():
    dark, bright = 0.6 * floats(3, 9, 12), floats(3, 9, 12, seed=1)
    features = describe(dark, bright, transfer_tables([(np.array([0, 0.5]), np.array([0, 1]))] * 3))

    def blocks(planes):
        return np.pad(planes, [(0, 0), (0, 1), (0, 0)], "edge").reshape(-1, 5, 2, 6, 2).mean(axis=(2, 4))

    def squashed(value, half):
        return value / (abs(value) + half)

    high = blocks(bright - 2 * dark.clip(0, 0.5))
    low, lumas = high / 2, np.array([1.5 * dark.clip(0, 0.5).mean(axis=0), 0.75 * bright.mean(axis=0)])
    typical = np.sort(abs(lumas[0] - lumas[1])[::2, ::2][bright[1, ::2, ::2] < 0.98])
    typical = typical[int((len(typical) - 1) / 2 + 0.5)] + 0.25 / 255
    windows = sliding_window_view(np.pad(lumas, [(0, 0), (1, 2), (1, 1)], "edge"), (4, 4), (1, 2))[:, ::2, ::2]
    windows = windows - windows.mean(axis=(3, 4), keepdims=True)
    deviations, midway = windows.std(axis=(3, 4)), (high + low) / 2
    expected = [
        *(np.sqrt(pick(blocks(frame), axis=0)) for frame in (dark, bright) for pick in (np.max, np.min)),
        squashed(high.mean(axis=0), 0.04),
        squashed(np.linalg.norm(high, axis=0), 0.16),
        squashed(low.mean(axis=0), 0.02),
        squashed(np.linalg.norm(low, axis=0), 0.08),
        squashed(abs(low).max(axis=0), 0.04),
        squashed(midway.std(axis=0), 0.04),
        squashed(np.sqrt((midway**2).mean(axis=0)), 6 * typical),
        *squashed(deviations, 0.02),
        windows.prod(axis=0).mean(axis=(2, 3)) / deviations.prod(axis=0),
        squashed((windows[0] - windows[1]).std(axis=(2, 3)), 3 * typical),
        np.full((5, 6), squashed(typical, 0.01)),
    ]
    np.testing.assert_allclose(features, np.dstack(expected), atol=0.01)


def compared(anchor, frame):
    pictures = [
        planes_of(cv2.resize(one / 255, None, fx=1 / 3, fy=1 / 3, interpolation=cv2.INTER_AREA))
        for one in (anchor, frame)
    ]
    return [probability(field.planes[0]) for field in compare(*pictures, histogram_curves(*pictures))]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("flaw", ["none", "JPEG", "blur", "bloom"])
def test_compression_blur_and_bloom_do_not_count_as_a_mismatch(flaw, order):
    dark, bright = shoot(photo("coffee"), -3), shoot(photo("coffee"), 1, 1)
    if flaw == "JPEG":
        dark, bright = through_jpeg(dark, 70), through_jpeg(bright, 70)
    elif flaw == "blur":
        bright = cv2.GaussianBlur(bright, (0, 0), 1.5)
    elif flaw == "bloom":
        bright = cv2.add(bright, cv2.GaussianBlur((dark > 75) * np.uint8(40), (0, 0), 4))
    mismatch, ghost = compared(*(dark, bright)[::order])
    assert (mismatch > 0.5).mean() < 0.01
    assert (ghost > 0.5).mean() < 0.002


@pytest.mark.parametrize("stops", [(-2, 0.5), (0.5, -2), (0, 0)])
def test_a_subject_that_moved_is_a_ghost_in_both_of_its_places(stops):
    (first, here), (second, there) = (subject_scene((300, 420), (x, 150), 45) for x in (120, 270))
    moved = (here | there)[3::6, 3::6]
    for answer in compared(shoot(first, stops[0]), shoot(second, stops[1], 1)):
        assert (answer[moved] > 0.5).mean() > 0.95
        assert (answer[cv2.dilate(moved.astype("u1"), np.ones((5, 5))) == 0] > 0.5).mean() < 0.005


@pytest.mark.parametrize(("mismatch", "ghost", "uncertainty"), [(9, 0, 1), (9, 9, 0), (9, -9, 0), (-9, 0, 0)])
def test_only_a_mismatch_with_even_odds_of_a_ghost_is_uncertain(mismatch, ghost, uncertainty):
    comparison = Comparison(*(Field(np.full((1, 70, 100), value, "f4"), 6) for value in (mismatch, ghost)))
    np.testing.assert_allclose(uncertainty_map(comparison), uncertainty, atol=1e-3)
