"""Tests the steps of deghosting against NumPy, and on inputs whose answer is known."""

import numpy as np
import pytest
from helpers import enlarge, floats, planes_of, texture

from lnrreg._core.deghosting.compose import Coefficients, compose
from lnrreg._core.deghosting.ghost_mask import mask_ghosts, tolerated_tone_error
from lnrreg._core.deghosting.highlights import plan_highlights
from lnrreg._core.deghosting.moments import Moments, measure_moments
from lnrreg._core.deghosting.noise import measure_grain, measure_noise, sample_cells, sample_grain
from lnrreg._core.deghosting.transfer import estimate_transfer
from lnrreg._core.deghosting.wiener import merge_bands
from lnrreg._core.frames import as_rgb, convert, white_of

SHAPE = (25, 37)
NO_GHOST = np.full((1, 30, 40), -9, "f4")


def halving(dtype="u1"):
    """Return the transfer to a frame at half the anchor's levels, with an error of 0.01."""
    anchor = as_rgb(texture(SHAPE), np.dtype(dtype))
    transfer = estimate_transfer(anchor, anchor, (np.array([0, 1]), np.array([0, 0.5])))
    return transfer._replace(
        shoulder=np.array([[0.25, 10, 0.05]] * 3, "f4"), error=np.full(256, 0.01), crushed=np.zeros(256)
    )


def pair(dtype):
    anchor, frame = (convert(texture(SHAPE, seed), np.dtype(dtype)) for seed in (0, 1))
    predicted, seen = anchor / white_of(anchor.dtype) / 2, frame / white_of(frame.dtype)
    clipped = (10 * (predicted - 0.25)).clip(0, 1)
    confirmed = (clipped * np.interp(seen, [0.9, 0.98], [1, 4])).clip(0, 1)
    return as_rgb(anchor), frame, predicted, seen, clipped, confirmed * (seen - predicted).clip(-0.05)


@pytest.mark.parametrize("curve", [lambda x: 0.4 * x, lambda x: 0.05 + 0.3 * x + 0.15 * x**3])
@pytest.mark.parametrize("darker", [True, False])
def test_the_transfer_fit_ignores_a_bright_subject_that_moved(curve, darker):
    bright = np.linspace(0.02, 0.8, 300)[:, None, None] * np.ones((200, 3))
    dark = curve(bright) * [1, 0.9, 1.1]
    moved = bright.copy()
    moved[30:120, :80] = 0.9
    frames = [as_rgb(frame.astype("f4")) for frame in (moved, dark)]
    transfer = estimate_transfer(*frames[:: 1 if darker else -1])
    known, wanted = (bright, dark) if darker else (dark, bright)
    np.testing.assert_allclose(
        transfer.table[[0, 1, 2], (known * 65535).astype(int)], wanted, atol=0.02 if darker else 0.04
    )
    assert transfer.extends_highlights == darker


@pytest.mark.parametrize("darker", [True, False])
def test_the_transfer_fit_ignores_a_dark_subject_that_moved_on_a_blown_out_wall(darker):
    subject = np.linspace(0.02, 0.45, 90)[:, None, None]
    dark, moved = np.full((2, 300, 200, 3), 0.8)
    dark[100:190, 40:100] = moved[100:190, 80:140] = subject
    transfer = estimate_transfer(
        *(as_rgb(frame.astype("f4")) for frame in (np.minimum(2 * moved, 1), dark)[:: 1 if darker else -1])
    )
    known, wanted = (0.6, 0.3) if darker else (0.3, 0.6)
    np.testing.assert_allclose(transfer.table[:, int(known * 65535)], wanted, atol=0.02)


@pytest.mark.parametrize(("dtype", "cell"), [("u1", 3), ("u2", 4), ("f4", 7)])
def test_moments_are_each_cells_means_and_variances(dtype, cell):
    anchor, frame, predicted, seen, clipped, excess = pair(dtype)

    def cells(values):
        padded = np.pad(values, [(0, -SHAPE[0] % cell), (0, -SHAPE[1] % cell), (0, 0)], "edge")
        return padded.reshape(-1, cell, padded.shape[1] // cell, cell, values.shape[2]).transpose(4, 0, 2, 1, 3)

    difference, luma = seen - excess - predicted, predicted.mean(axis=2, keepdims=True)
    moments = measure_moments(anchor, as_rgb(frame), halving(dtype), cell)
    np.testing.assert_allclose(moments.means, cells(np.dstack([predicted, difference])).mean(axis=(3, 4)), atol=1e-4)
    energies = [cells(part).var(axis=(3, 4)).mean(axis=0) for part in (difference, luma, predicted - luma)]
    np.testing.assert_allclose(moments.energies, energies, atol=1e-5)
    np.testing.assert_allclose(
        moments.highlights, cells(np.dstack([excess, clipped.max(axis=2)])).mean(axis=(3, 4)), atol=1e-4
    )


@pytest.mark.parametrize(("dtype", "cell"), [("u1", 3), ("u2", 4), ("f4", 16)])
def test_compose_applies_the_interpolated_coefficients(dtype, cell):
    anchor, frame, predicted, seen, clipped, excess = pair(dtype)
    planes = floats(10, -(-SHAPE[0] // cell), -(-SHAPE[1] // cell)) / 3
    weight, of_luma, of_chroma, offsets, fill, taken = np.split(enlarge(planes, cell, SHAPE), [1, 2, 3, 6, 9], axis=2)
    luma = predicted.mean(axis=2, keepdims=True)
    expected = predicted + weight * (seen - excess - predicted) - of_luma * luma - of_chroma * (predicted - luma)
    expected += offsets + taken * excess + clipped * fill
    compose(anchor, frame, halving(dtype), Coefficients(*np.split(planes, [3, 6])), cell)
    np.testing.assert_allclose(frame / white_of(frame.dtype), expected.clip(0, 1), atol=0.51 / 255)


def flat_means(shape=(60, 80), level=0.2):
    return np.concatenate([np.full((3, *shape), level, "f4"), np.zeros((3, *shape), "f4")])


def test_noise_is_measured_by_level_and_motion_is_not_noise():
    means = flat_means()
    means[:3] = np.linspace(0.02, 0.24, 80)
    energies = np.tile(1e-5 * (1 + 4 * means[0]), (3, 1, 1))
    energies[0, :45] = energies[0, :, 26:42] = 1e-2  # Most of every level moves, and all of one.
    noise = measure_noise(sample_cells(energies), sample_cells(means), halving()).difference * 1.25
    np.testing.assert_allclose(noise[[10, 52]], [1.16e-5, 1.8e-5], rtol=0.1)
    assert noise.max() < 4e-5


@pytest.mark.parametrize(
    ("log_odds", "amount", "merge_weight", "tone_error"),
    [(0, 1, 0, 0), (-0.75, 1, 0.5, 0), (-1.5, 1, 1, 0), (-3, 1, 1, 0.01), (-1.5, 2, 0, 0), (0, 0.25, 1, 0.01)],
)
def test_the_log_odds_and_the_amount_set_the_merge_weight_and_the_tone_error(
    log_odds, amount, merge_weight, tone_error
):
    means = flat_means((30, 40))
    means[3:] = 0.1
    mask = mask_ghosts(
        np.full_like(NO_GHOST, log_odds + 0.3),
        means,
        means[:0],
        tolerated_tone_error(halving()),
        halving().shoulder,
        amount,
    )
    np.testing.assert_allclose(mask.merge_weight, merge_weight, atol=1e-6)
    np.testing.assert_allclose(mask.tone_error, tone_error, atol=1e-6)


def test_the_frame_is_taken_whole_where_it_agrees_and_not_at_all_where_it_does_not():
    means, energies = flat_means(), np.full((3, 60, 80), 1e-5, "f4")
    energies[0, :, 50:], energies[1:, :, 50:] = 1e-2, 1e-2
    weights, offsets, *_ = merge_bands(
        Moments(means, energies, means[:0]), halving()._replace(slope=np.full(256, 2.0)), NO_GHOST, 1, -np.ones(1)
    )
    np.testing.assert_allclose(weights[:, :, :48].transpose(1, 2, 0) - [1, 0, 0], 0, atol=1e-5)
    assert weights[0, :, 52:].max() < 1e-3
    assert weights[1:, :, 52:].max() < 0.01
    np.testing.assert_allclose(offsets, 0, atol=3e-3)  # Denoising leaves its share of the mean level.


def test_a_ghost_in_front_of_clipped_sky_is_filled_from_the_sky_around_it():
    means, highlights = flat_means(level=0.5), planes_of(np.full((60, 80, 4), [0.1, 0.2, 0.3, 1]))
    means[3:, 20:34, 30:40], highlights[:3, 20:34, 30:40] = -0.4, 0
    merge_weight = np.ones((1, 30, 40), "f4")
    merge_weight[:, 9:18, 14:21] = 0
    plan = plan_highlights(Moments(means, means[:3], highlights), halving().shoulder, merge_weight)
    np.testing.assert_allclose(plan[:, 27, 35], [0.1, 0.2, 0.3, 0], atol=0.03)
    np.testing.assert_allclose(plan[:, 50, 10], [0, 0, 0, 1], atol=1e-3)


def test_grain_is_the_variance_of_white_noise_whatever_the_shading():
    shading = np.linspace(0.2, 1.3, 300)[:, None] + 0.1 * np.sin(np.arange(200))[:, None, None]
    noisy = shading + np.random.default_rng(0).normal(0, 0.01, (200, 300, 3))
    # The median of a chi-square with three degrees of freedom is 0.79 of its mean.
    assert measure_grain(sample_grain(as_rgb(noisy.astype("f4")))) == pytest.approx(0.79e-4, rel=0.1)


def test_a_deghosted_anchor_is_fitted_as_it_was_shot():
    reference = as_rgb(texture((200, 300)).astype("f4") / 255)
    as_shot, darker = 0.7 * reference, 0.35 * reference
    retoned = as_shot**2
    transfer = estimate_transfer(retoned, darker, previous=estimate_transfer(reference, as_shot))
    np.testing.assert_allclose(transfer.table[:, 20000], 0.5 * 20000 / 65535, atol=0.005)
