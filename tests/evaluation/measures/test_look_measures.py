"""MEF-SSIM against its paper's equations, patch by patch, and lost highlights."""

import numpy as np
import pytest
from helpers import shoot, texture
from numpy.lib.stride_tricks import sliding_window_view

from lnrreg.evaluation.measures import look


def test_one_scale_is_the_papers_decomposition():
    scene = texture((24, 27))
    planes = [image[..., 1].astype(float) for image in (shoot(scene, -3), shoot(scene, 2), texture((24, 27), 1), scene)]
    patches = np.array([sliding_window_view(plane, (11, 11)).reshape(-1, 121) for plane in planes])
    scores = []
    for *frames, fused in (patches - patches.mean(axis=2, keepdims=True)).swapaxes(0, 1):
        contrasts = np.linalg.norm(frames, axis=1)
        weights = contrasts ** min(np.tan(np.pi / 2 * np.linalg.norm(sum(frames)) / contrasts.sum()), 10)
        structure = (weights / contrasts) @ frames
        wanted = contrasts.max() * structure / np.linalg.norm(structure)
        scores.append((2 * np.mean(wanted * fused) + 58.5225) / (wanted.var() + fused.var() + 58.5225))
    assert look.structural_fidelity(planes[:3], planes[3]) == pytest.approx(np.mean(scores))


def test_the_best_frame_scores_one_and_a_flatter_one_less():
    scene = texture((90, 120))
    frames = [scene // 4, scene]
    assert look.mef_ssim(frames, scene) == pytest.approx(1, abs=1e-3)
    assert look.mef_ssim(frames, frames[0]) < 0.6


def test_only_highlights_that_a_frame_holds_can_be_lost():
    dark, picture = np.full((2, 10, 10, 3), 100, np.uint8)
    picture[:3, :, 2] = dark[0] = 255
    assert look.lost_highlights([dark, picture], picture) == 20
