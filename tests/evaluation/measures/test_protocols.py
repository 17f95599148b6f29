"""Tests the published protocols against other implementations, and that the measures rank methods sensibly."""

import dataclasses

import cv2
import numpy as np
import pandas as pd
import pytest
from helpers import texture
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from lnrreg.evaluation import datasets, methods
from lnrreg.evaluation.measures import look, radiance, scores
from lnrreg.evaluation.measures.quality import evaluate
from lnrreg.evaluation.methods.base import mertens
from lnrreg.evaluation.scene import Scene


def test_psnr_and_ssim_of_radiance_agree_with_scikit_image():
    truth = (texture((60, 80)) / 255) ** 4
    merged = truth * np.random.default_rng(0).normal(1, 0.1, truth.shape)
    values, merged = radiance.of_radiance(merged, truth), merged.clip(0, 1)
    options = {"data_range": 1, "channel_axis": 2, "gaussian_weights": True, "use_sample_covariance": False}
    for name, pair in {"l": (truth, merged), "mu": np.log(1 + 5000 * np.array([truth, merged])) / np.log(5001)}.items():
        assert values[f"psnr_{name}"] == pytest.approx(peak_signal_noise_ratio(*pair, data_range=1), abs=1e-3)
        assert values[f"ssim_{name}"] == pytest.approx(structural_similarity(*pair, **options), abs=2e-5)


def test_radiance_psnr_is_not_capped_at_80_db_and_is_finite_for_a_perfect_result():
    truth = np.full((12, 12, 3), 0.001)
    assert radiance.of_radiance(truth + 1e-4, truth)["psnr_l"] == pytest.approx(80, abs=0.01)
    assert radiance.of_radiance(truth, truth)["psnr_l"] == 120


def test_pu21_agrees_with_colorvideovdp():
    """The values are those of `pycvvdp.utils.PU().encode` in cvvdp 0.5.7, which is by PU21's authors."""
    encoded = {0.001: 0, 0.1: 5.71707, 1: 36.54391, 10: 123.64748, 100: 256.38390, 1000: 420.09692, 20000: 595.39392}
    np.testing.assert_allclose(radiance.pu21(np.array(list(encoded))), list(encoded.values()), atol=1e-4)
    values = radiance.of_radiance(np.full((12, 12, 3), 0.1), np.full((12, 12, 3), 0.01))
    assert values["pu21_psnr"] == pytest.approx(20 * np.log10(256 / (encoded[100] - encoded[10])), abs=1e-3)


def flow_and_scene():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 60, (30, 40, 2)).astype("f4")
    known, visible = rng.random((2, 30, 40)) > 0.3
    scene = Scene("", np.zeros((2, 30, 40, 3), "u1"), flow=truth, known=known, visible=visible & known)
    return truth + rng.normal(0, 3, truth.shape).astype("f4"), scene


def test_aepe_and_fl_all_agree_with_ptlflow():
    """The values are those of `FlowMetrics` in ptlflow 0.4.2, on the same arrays."""
    values = scores.of_flow(*flow_and_scene())
    assert (values["aepe"], values["fl_all"]) == pytest.approx((3.8020, 43.2432), abs=1e-4)


def test_occluded_pixels_count_in_aepe_but_not_in_epe():
    _, scene = flow_and_scene()
    values = scores.of_flow(scene.flow + np.float32(9) * ~scene.visible[..., None], scene)
    assert values["epe"] == 0
    assert values["aepe"] == pytest.approx(9 * 2**0.5 * (1 - scene.visible.sum() / scene.known.sum()))


SPECS = {
    "ours": {"kind": "lnrreg", "preset": "balanced"},
    "DIS": {"kind": "dis", "preset": "medium"},
    "unaligned": {"kind": "none"},
    "alone": {"kind": "reference"},
}


@pytest.fixture(scope="module", params=["collage", "staged", "parallax"])
def scene(request):
    return next(datasets.scenes({"layout": request.param, "megapixels": 0.1, "exposures": [[0, 3]]}, seed=5))


def scored(scene):
    records = pd.DataFrame(evaluate("d", [scene], SPECS, 0))
    return records.pivot(index="method", columns="measure", values="value").astype(float)


def test_the_reference_alone_wins_ghost_psnr_and_loses_every_measure_that_ranks(scene):
    table = scored(scene)
    assert table.loc["alone", "ghost_psnr"] == scores.PICTURE_CAP
    for measure in ("mef_ssim_exact", "fused_psnr", "psnr_mu", "ssim_mu", "pu21_psnr"):
        assert table.loc["ours", measure] > table.loc[["alone", "unaligned"], measure].max(skipna=False), measure


def test_the_reference_brightened_and_fused_with_itself_has_a_lower_mef_ssim_than_ours(scene):
    gains = 2 ** ((scene.stops - scene.stops[scene.reference]) / scene.gamma)
    copies = [cv2.convertScaleAbs(scene.frames[scene.reference], alpha=gain) for gain in gains]
    cheat, ours = mertens(copies), methods.build(SPECS["ours"]).fuse(scene)
    assert look.mef_ssim(list(scene.still), cheat) < look.mef_ssim(list(scene.still), ours)


def test_mef_ssim_against_the_estimated_still_bracket_is_close_to_the_exact_one(scene):
    estimated = scored(dataclasses.replace(scene, still=None, flow=None))["mef_ssim_estimated"]
    np.testing.assert_allclose(estimated, scored(scene)["mef_ssim_exact"], atol=0.03, equal_nan=False)
    assert estimated["ours"] > estimated[["alone", "unaligned"]].max(skipna=False) + 0.05
