"""Tests the stress run: its brackets, that each check sees a planted fault, and that `balanced` passes the checks."""

import functools

import cv2
import numpy as np
import pandas as pd
import pytest
from helpers import grid, remap, resolved, still_brackets, subject_scene, texture

import lnrreg
from lnrreg import InputError
from lnrreg.evaluation import catalogue, records
from lnrreg.evaluation.measures.colour import foreign_colour
from lnrreg.evaluation.stress import checks
from lnrreg.evaluation.stress.flow_search import EXPERIMENT, search_flows
from lnrreg.evaluation.stress.real_trials import draw_real_trial
from lnrreg.evaluation.stress.search import search
from lnrreg.evaluation.stress.trials import draw_trial

SHAPE = (120, 160)


def test_the_same_seed_gives_the_same_bracket_and_another_seed_a_different_one():
    trials = [draw_trial(seed) for seed in (3, 3, 4)]
    assert np.array_equal(trials[0].frames, trials[1].frames)
    assert trials[0].description != trials[2].description


@pytest.mark.parametrize("seed", range(4))
def test_the_reference_is_the_same_whatever_moved(seed):
    trial = draw_trial(seed)
    assert 2 <= len(trial.frames) <= 9
    assert np.array_equal(trial.frames[trial.reference], trial.still[trial.reference])
    assert (np.diff([frame.mean() for frame in trial.still]) > 0).all()


@pytest.mark.parametrize(("seed", "most_for_the_truth"), [(0, 0), (1007, -1)])  # In the second, the camera shakes.
def test_the_excess_flow_error_is_positive_only_if_a_flow_is_worse_than_zero(seed, most_for_the_truth):
    trial = draw_trial(seed)
    source = 1 - min(trial.reference, 1)
    truth = trial.flows[source]
    assert checks.excess_flow_error(trial, truth, source) <= most_for_the_truth
    assert checks.excess_flow_error(trial, 0 * truth, source) == 0
    assert checks.excess_flow_error(trial, truth + 40, source) > 20


def test_a_blotch_is_a_stain_and_a_foreign_colour_but_a_brighter_picture_is_not_foreign():
    grey = np.repeat(texture(SHAPE)[..., :1], 3, axis=2)
    blotched = grey.copy()
    blotched[:60, :80, 2] //= 2
    assert checks.stained_share(blotched, grey) == pytest.approx(25, abs=2)
    assert (foreign_colour([grey // 2, grey], blotched) > 2).mean() == pytest.approx(0.25, abs=0.02)
    assert foreign_colour([blotched // 2], blotched).max() < 2


def test_a_tear_is_measured_by_its_largest_patch():
    picture = texture(SHAPE)
    torn = picture.copy()
    torn[30:50, 30:60] = torn[80:90, 100:110] = torn[:10] = 0
    assert checks.largest_differing_area(picture, picture) == 0
    assert checks.largest_differing_area(torn, picture) == pytest.approx(24 * 34, rel=0.1)


def test_real_brackets_are_shaken_by_their_flows_and_say_whether_they_are_held_out(tmp_path):
    folders = still_brackets(tmp_path)
    for seed in range(6):
        trial = draw_real_trial(seed, folders)
        assert np.array_equal(trial.frames, draw_real_trial(seed, folders).frames)
        for frame, steady, flow in zip(trial.frames, trial.steady, trial.flows, strict=True):
            difference = cv2.blur(remap(frame, flow).astype("f4") - steady, (5, 5))
            assert abs(difference)[20:-20, 20:-20].mean() < 2
    records = search(range(4), {"ours": {"preset": "balanced"}}, scenes=folders)
    sources = {(record.dataset, record.note.split(",")[0]) for record in records if record.dataset != "stress"}
    assert sources == {("real, trained on", "Flamingo"), ("real, held out", "yard")}


def test_a_ring_is_measured_by_its_height():
    radii = np.linalg.norm(grid(SHAPE) - (80, 60), axis=2)[..., None].repeat(3, axis=2)
    glow = np.maximum(220 - 5 * radii, 100)
    assert checks.ring_height(glow, (80, 60)) == 0
    assert checks.ring_height(glow + [0, 8, 0] * (abs(radii - 40) < 5), (80, 60)) == pytest.approx(8)


@pytest.mark.parametrize("opacity", [0, 0.5, 1])
def test_a_ghost_is_measured_by_its_opacity(opacity):
    (ideal, _), (ghosted, where) = subject_scene(SHAPE, (40, 60), 20), subject_scene(SHAPE, (120, 60), 20)
    picture = cv2.addWeighted(ideal, 1 - opacity, ghosted, opacity, 0)
    assert checks.ghost_opacity(picture, ideal, ghosted, where) == pytest.approx(100 * opacity, abs=8)


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ({"brackets": 0}, r"stress\.brackets"),
        ({"datasets": {"a": {"layout": "staged", "megapixels": 1}}}, r"stress\.datasets\.a\.layout"),
        ({"datasets": {"dark, both": {"shake": -1}}}, r"stress\.datasets\.dark, both\.shake"),
        ({"radiance_maps": "nowhere"}, r"stress\.radiance_maps.*nowhere"),
        ({"methods": {"balanced": {"params": {"sigmas": 1}}}}, r"stress\.methods\.balanced\.params"),
    ],
)
def test_a_config_error_names_its_key(stress, message):
    with pytest.raises(InputError, match=message):
        resolved({"stress": stress})


def test_hard_datasets_are_scored_beside_dis_and_kept_out_of_the_table_of_checks():
    dataset = resolved()["stress"]["datasets"]["dark, both"] | {"megapixels": 0.08, "scenes": 2}
    flows = records.as_table(search_flows("dark", dataset, {"ours": {"preset": "balanced"}}, 0), EXPERIMENT, 0)
    checked = records.as_table([records.Record("stress", "7", "ours", "stain", 2)], "stress", 7)
    table, errors = (
        pd.concat([checked, flows]),
        flows[flows["measure"] == "epe"].pivot_table("value", "scene", "method"),
    )
    ours, peer = catalogue.table("hard_flow", table, {}).rows
    ratios = errors["ours"] / errors["DIS medium"]
    assert (ours[0], peer[0], len(ratios)) == ("ours", "DIS medium", 2)
    assert ours[-2:] == [f"{ratios.max():.2f}", ratios.idxmax()]
    assert catalogue.table("failures", table, {}) == catalogue.table("failures", checked, {})


@functools.cache
def examined(seed):
    trial = draw_trial(seed)
    findings = checks.examine(trial, lnrreg.PRESETS["balanced"])
    return trial.description, {name: found.value for name, found in findings.items()}


CRUSHED_CHANNEL = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="Deghosting stains the picture where the reference crushes a channel."
)
# Only these checks may not apply to a bracket, and so give NaN.
CONDITIONAL_CHECKS = {"tear", "ring", "ghost"}


@pytest.mark.parametrize(
    ("seed", "names"),
    [
        *(pytest.param(seed, list(checks.CHECKS), id=str(seed)) for seed in range(1000, 1012) if seed != 1008),
        pytest.param(1008, [name for name in checks.CHECKS if name != "stain"], id="1008-others"),
        pytest.param(1008, ["stain"], id="1008-stain", marks=CRUSHED_CHANNEL),
    ],
)
def test_balanced_passes_the_stress_checks(seed, names):
    description, values = examined(seed)
    assert {name for name in names if np.isnan(values[name])} <= CONDITIONAL_CHECKS, description
    failed = {name: values[name] for name in names if values[name] > checks.CHECKS[name].limit}
    assert not failed, description
