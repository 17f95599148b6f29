"""Tests the steps of the natural look against NumPy, and on inputs whose answer is known."""

import numpy as np
import pytest
from helpers import enlarge, floats, texture

from lnrreg._core.frames import as_rgb, white_of
from lnrreg._core.fusion.look.best_contrast import BestContrast
from lnrreg._core.fusion.look.clipping import ToneRelation, fit_tone_relation
from lnrreg._core.fusion.look.finish import Controls, Mixture
from lnrreg._core.fusion.look.local_tone import controls_of, map_tones
from lnrreg._core.fusion.look.tone_curve import DISPLAY, GAIN, KNOTS, TONE, fit_tone_curve
from lnrreg._core.imaging.field import Field

LUMA, SHAPE = np.array([0.299, 0.587, 0.114]), (26, 37)


def ranked(seed, gains):
    rng = np.random.default_rng(seed)
    return np.minimum(np.outer(gains, np.sort(rng.beta(*rng.uniform(0.5, 4, 2), 4000))), 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_tone_curve_rises_from_black_to_white_and_adds_no_contrast_at_strength_0(seed):
    for strength in (2, 1, 0):
        tables = fit_tone_curve(ranked(seed, [1, 1.5 + seed]), strength).tables
        assert np.diff(tables[[TONE, DISPLAY]]).min() > 0
        np.testing.assert_allclose(tables[DISPLAY, [0, -1]], [0, 1], atol=1e-6)
    assert np.diff(tables[DISPLAY]).max() <= 1.001 * KNOTS[1] * tables[TONE, -1]
    np.testing.assert_allclose(tables[GAIN], 1)


def test_a_surface_follows_the_curve_and_its_texture_keeps_its_contrast():
    curve, scene = fit_tone_curve(ranked(0, [1, 4]), 0), np.full((1, 80, 120), 0.15, "f4")
    scene[..., 60:] = 0.7
    scene += 0.01 * floats(1, 80, 120)
    tones = np.interp(scene, KNOTS, curve.tables[TONE])
    expected = np.interp(tones / curve.tables[TONE, -1], KNOTS, curve.tables[DISPLAY])
    picture, _ = map_tones(2 * scene, 0 * scene, curve.tables, controls_of(curve))
    for side in (np.s_[..., :50], np.s_[..., 70:]):
        assert picture[side].mean() == pytest.approx(expected[side].mean(), abs=0.02)
        assert np.diff(picture[side]).std() == pytest.approx(np.diff(tones[side]).std(), rel=0.1)


@pytest.mark.parametrize("levels", [1, 2])
def test_each_half_gets_the_fine_detail_of_the_frame_that_shows_it(levels):
    pattern, left = 0.05 * (np.indices((1, 40, 80)).sum(axis=0) % 2 - 0.5), np.arange(80) < 40
    bands, even = BestContrast(levels, 1), np.ones((1, 40, 80), "f4")
    for shows in (left, ~left):
        bands.add((0.3 + pattern * np.where(shows, 1, 0.1)).astype("f4"), even)
    picture, gain = np.empty((2, 1, 40, 80), "f4")
    bands.restore(bands.coarsest(even / 2), bands.coarsest(even.copy()), picture, gain)
    away = abs(np.arange(80) - 40) > 4
    np.testing.assert_allclose(picture[..., away], (0.5 + pattern)[..., away], atol=0.003)


def on_shoulder(levels):
    return ((levels - 0.82) / 0.16).clip(0, 1)


def naive_restored(bright, dark, slope, odds):
    low, high = dark.min(axis=2, keepdims=True), dark.max(axis=2, keepdims=True)
    odds = 1 + (odds - 1) * on_shoulder(bright.max(axis=2, keepdims=True)) * (1 - low / 0.16).clip(0)
    dark = low + (high - low) * odds * (dark - low) / (odds * (dark - low) + high - dark + 1e-6)
    tangent = slope * dark + (bright - slope * dark).max(axis=2, keepdims=True)
    raised = bright + ((high - 0.04) / 0.28).clip(0, 1) * on_shoulder(bright) * (tangent - bright)
    return raised * bright.max(axis=2, keepdims=True) / (raised.max(axis=2, keepdims=True) + 1e-9), dark


@pytest.mark.parametrize(("dtype", "count", "cell"), [("u1", 2, 1), ("u2", 3, 3), ("f4", 4, 7)])
def test_the_full_size_mix_matches_a_naive_version(dtype, count, cell):
    frames = [as_rgb(texture(SHAPE, seed), np.dtype(dtype)) for seed in range(count)]
    colour, *others = np.array(frames) / white_of(frames[0].dtype)
    mixture, detail = Mixture(frames[0]), colour @ LUMA
    for number, other in enumerate(others, start=1):
        planes = floats(4, -(-SHAPE[0] // cell), -(-SHAPE[1] // cell), seed=number)
        planes[3] /= 2
        local, order = enlarge(planes, cell, SHAPE), -1 if number % 2 else 1
        detail += local[..., 0] * (other @ LUMA - detail)
        colour, other = naive_restored(*(colour, other)[::order], 2, 1.5)[::order]
        colour += local[..., 1:2] * (other - colour)
        controls = Controls(ToneRelation(*np.array([2, 1.5], "f4")), order < 0, *np.array([2, 3, 0.5], "f4"))
        mixture.add(frames[number], Field(planes[: 4 if number == count - 1 else 2], cell), controls)
    grey = (colour @ LUMA)[..., None]
    level = (local[..., 2] * detail + local[..., 3])[..., None].clip(((grey - 0.76) / 0.24).clip(0), 1)
    level, chroma = np.sqrt(2 * level**2 / (1 + level**2)), colour - grey
    needed = 1.45 * chroma.max(axis=2, keepdims=True) * np.ptp(colour, axis=2, keepdims=True).clip(0, 0.5)
    wanted = 3 * np.sqrt((level + 0.08) / (grey + 0.08))
    level = level / (1 + (level + 1.5 * needed - 1).clip(0) ** 2 / (2 * needed + 1e-9))
    above, below = chroma.max(axis=2, keepdims=True), -chroma.min(axis=2, keepdims=True)
    knee = (1 - level) / 2 + 1e-9
    room = 1 - level - knee**2 / np.maximum(wanted * above - (1 - level) + 2 * knee, knee)
    expected = level + chroma * np.min([wanted, room / above, level / below], axis=0)
    np.testing.assert_allclose(mixture.picture / white_of(frames[0].dtype), expected, atol=0.6 / 255)


def test_two_exposures_give_their_slope_and_a_hue_shift_only_with_a_toe():
    levels = floats(3, 8000) ** 3
    slope, odds = fit_tone_relation(np.minimum(2 * levels, 1), levels)
    assert (slope, odds) == pytest.approx((1.85, 1), rel=0.03)
    assert fit_tone_relation(levels, levels) == (1, 1)
    assert fit_tone_relation(np.minimum(2 * levels, 1), levels**1.5).hue_odds > 1.1
