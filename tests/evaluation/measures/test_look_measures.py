"""Tests MEF-SSIM against a patch-by-patch version of its paper's equations, and the measure of lost highlights."""

import numpy as np
import pytest
from helpers import shoot, texture
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter

from lnrreg.evaluation.measures import look


def patch_by_patch(planes):
    taps = np.exp(-((np.arange(11) - 5) ** 2) / (2 * 1.5**2))
    window, eps, scores = np.outer(taps, taps).ravel() / taps.sum() ** 2, np.finfo(float).eps, []
    patches = np.array([sliding_window_view(plane, (11, 11)).reshape(-1, 121) for plane in planes])
    for *frames, fused in (patches - patches.mean(axis=2, keepdims=True)).swapaxes(0, 1):
        lengths = np.linalg.norm(frames, axis=1)
        consistency = min((np.linalg.norm(sum(frames)) + eps) / (lengths.sum() + eps), 1 - eps)
        weights = ((lengths + 0.001) / 11) ** min(np.tan(np.pi / 2 * consistency), 10) + eps
        wanted = (weights / weights.sum() / (lengths + 0.001)) @ frames
        if wanted.any():
            wanted *= (lengths.max() + 0.001) / np.linalg.norm(wanted)
        (own, shared), (_, other) = np.cov(wanted, fused, aweights=window, bias=True)
        scores.append((2 * shared + 58.5225) / (own + other + 58.5225))
    return np.mean(scores)


@pytest.mark.parametrize("shape", [(83, 45), (44, 48)])
def test_mef_ssim_matches_its_papers_equations_at_three_scales(shape):
    scene = texture(shape)
    planes = [image[..., 1].copy() for image in (shoot(scene, -3), shoot(scene, 2), texture(shape, 1), scene)]
    planes[1][:30] = 255  # This area is flat in one frame.
    for plane in planes[:3]:
        plane[-14:, :20] = 7  # This one is flat in all of them.
    *frames, picture = (np.dstack([plane] * 3) for plane in planes)
    planes, expected = np.array(planes, float), 1
    for weight in (0.0448, 0.2856, 0.3001):
        expected *= patch_by_patch(planes) ** (weight / 0.6305)
        planes = uniform_filter(planes, (1, 2, 2), origin=(0, -1, -1), mode="reflect")[:, ::2, ::2]
    assert look.mef_ssim(frames, picture) == pytest.approx(expected, abs=1e-9)


def test_noise_lowers_mef_ssim_alike_at_any_size_and_too_small_a_picture_has_no_score():
    scene = texture((50, 2000))
    grainy = (scene + np.random.default_rng(0).normal(0, 10, scene.shape[:2])[..., None]).clip(0, 255).astype("u1")
    whole, part = (look.mef_ssim([scene[:, :width]] * 2, grainy[:, :width]) for width in (2000, 600))
    assert 1 - whole == pytest.approx(1 - part, rel=0.2)
    assert np.isnan(look.mef_ssim([scene[:43]] * 2, scene[:43]))


def test_the_frame_with_most_contrast_has_a_mef_ssim_of_one_and_a_flatter_one_less():
    scene = texture((90, 120))
    frames = [scene // 4, scene]
    assert look.mef_ssim(frames, scene) == pytest.approx(1, abs=1e-3)
    assert look.mef_ssim(frames, frames[0]) < 0.6


def test_only_highlights_that_a_frame_holds_can_be_lost():
    dark, picture = np.full((2, 10, 10, 3), 100, np.uint8)
    picture[:3, :, 2] = dark[0] = 255
    assert look.lost_highlights([dark, picture], picture) == 20
