"""Tests the measures of flows and matches, the running of methods, and the stored tables of measurements."""

import csv
import dataclasses
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import remap, shoot, texture
from PIL import Image
from skimage.metrics import structural_similarity

from lnrreg import InputError, Matches
from lnrreg.evaluation import methods, records
from lnrreg.evaluation.measures import quality, scores
from lnrreg.evaluation.report import summary, tables
from lnrreg.evaluation.scene import Scene, lands_inside
from lnrreg.io.flo import write_flo

AWKWARD = "é 1.5; $(rm x) {y} 'z'"


@pytest.fixture(scope="module")
def scene():
    source, flow = texture((240, 320)), np.full((240, 320, 2), [5, -3], "f4")
    moved = remap(source, flow)
    frames = np.stack([shoot(moved, -2), shoot(source, -0.5)])
    return Scene(
        AWKWARD, frames, flow=flow, visible=lands_inside(flow), still=np.stack([frames[0], shoot(moved, -0.5)])
    )


def run(scene, **specs):
    return records.as_table(quality.evaluate("set", [scene], specs, 0), "quality", 0).set_index(["method", "measure"])


def test_a_programs_failure_is_recorded_without_its_scratch_folder(scene):
    command = [sys.executable, "-c", "import sys; sys.exit('cannot write ' + sys.argv[1])", "{flow}"]
    note = run(scene, crash={"kind": "command", "command": command}).loc[("crash", "completed"), "note"]
    assert note.endswith("exited with 1: cannot write out.flo")


def test_endpoint_error_outliers_and_warp_error_measure_a_planted_error(scene):
    flow = scene.flow.copy()
    flow[100:120, 100:150] += [3, 4]
    values, share = scores.of_flow(flow, scene), 1000 / scene.visible.sum()
    assert (values["epe"], values["epe_outliers"]) == pytest.approx((5 * share, 100 * share))
    assert scores.warp_error(scene.flow, scene) < 1 < 5 < scores.warp_error(scene.flow + 2, scene)


def test_edge_error_counts_only_near_jumps_of_the_true_flow(scene):
    truth = np.zeros_like(scene.flow)
    truth[:, 160:] = 4
    stepped = Scene("", scene.frames, flow=truth, visible=lands_inside(truth))
    flow = truth + np.array([7, 0], "f4")
    flow[:, 150:170] = truth[:, 150:170] + [0, 2]
    assert scores.of_flow(flow, stepped)["epe_edges"] == pytest.approx(2)


def test_matches_are_counted_as_found_kept_and_correct_with_their_spread(scene):
    points = np.array([[10, 10], [12, 12], [200, 100], [300, 200]], "f4")
    matches = Matches(points, points + np.array([[5, -3], [5, -3], [9, 9], [5, -3]]), np.array([1, 1, 1, 0], bool))
    assert list(scores.of_matches(matches, scene).values()) == [4, 3, 2, 100 / 64]


def test_ssim_agrees_with_scikit_image(scene):
    planes = scene.frames[0, ..., 1], scene.still[1, ..., 1]
    assert scores.ssim(*planes) == pytest.approx(structural_similarity(*planes, data_range=255), abs=1e-5)


@pytest.mark.parametrize(
    "spec", [{"kind": "sift"}, {"kind": "sift_clean"}, {"kind": "mtb"}, {"kind": "dis", "preset": "medium"}]
)
def test_each_baseline_finds_a_plain_shift(scene, spec):
    assert scores.of_flow(methods.build(spec).register(scene, 1).flow, scene)["epe"] < 0.3


def test_outside_methods_and_their_failures_are_recorded(scene, tmp_path):
    (tmp_path / "set").mkdir()
    write_flo(tmp_path / "set" / f"{AWKWARD}.flo", scene.flow)
    Image.fromarray(scene.still[1]).save(tmp_path / "set" / f"{AWKWARD}.png")
    copy = [sys.executable, "-c", "import shutil, sys; shutil.copy(*sys.argv[1:3])"]
    table = run(
        scene,
        flows={"kind": "folder", "path": str(tmp_path), "holds": "flows"},
        images={"kind": "folder", "path": str(tmp_path), "holds": "images"},
        program={"kind": "command", "command": [*copy, tmp_path / "set" / f"{AWKWARD}.flo", "{flow}"]},
        fuser={"kind": "command", "command": [*copy, "{reference}", "{image}", "{frames}"]},
        crash={"kind": "command", "command": [sys.executable, "-c", "raise SystemExit('no licence')", "{flow}"]},
        absent={"kind": "command", "command": "no-such-program {flow}"},
        empty={"kind": "folder", "path": str(tmp_path / "nothing"), "holds": "flows"},
    )
    assert table.loc[[("flows", "epe"), ("program", "epe")], "value"].tolist() == [0, 0]
    assert abs(table.loc[("images", "fused_psnr"), "value"] - table.loc[("fuser", "fused_psnr"), "value"]) > 0
    outcomes = table.xs("completed", level="measure")
    assert outcomes["status"].tolist() == ["ok"] * 4 + ["failed", "unavailable", "failed"]
    assert "no licence" in outcomes.loc["crash", "note"]


def test_a_table_says_what_is_real_in_each_dataset(scene):
    shot = dataclasses.replace(scene, name="shot", real_exposures=True, real_motion=True)
    sets = {"made": [scene], "shot": [shot], "mixed": [shot, dataclasses.replace(scene, real_motion=True)]}
    rows = [row for name, scenes in sets.items() for row in quality.evaluate(name, scenes, {"m": {"kind": "none"}}, 0)]
    rows.append(records.Record("old", "a", "m", "epe", 1))
    assert tables.registration(records.as_table(rows, "quality", 0), {}).caption.endswith(
        "Simulated exposures, simulated motion: made. Real exposures, real motion: shot. "
        "Exposures real in 1 of 2 scenes, real motion: mixed. Origin not recorded: old."
    )


def test_stored_tables_keep_any_name_and_run_no_formula(tmp_path):
    names = ["NA", "007", "=1+1", "'=x", "-2 EV", 'a,"b"\nc', "東京"]
    table = records.as_table([records.Record("d", name, "m", "epe", -1.5) for name in names], "quality", 3)
    records.write_table(tmp_path / "t.csv", table)
    assert ",=1+1" not in (tmp_path / "t.csv").read_text(encoding="utf-8")
    loaded = records.read_table([tmp_path / "t.csv"])
    assert (loaded["scene"].tolist(), set(loaded["value"]), set(loaded["seed"])) == (names, {-1.5}, {3})
    records.write_table(tmp_path / "t.csv", table.assign(format_version=99))
    with pytest.raises(InputError, match=r"t\.csv: its format version"):
        records.read_table([tmp_path / "t.csv"])


@pytest.mark.parametrize("name", ["a\r=1+1", "\r", "a\r\n@b", "a\n+b"])
def test_a_line_break_in_a_name_stays_in_its_cell(tmp_path, name):
    records.write_table(tmp_path / "t.csv", records.as_table([records.Record("d", name, "m", "epe", 1)], "quality", 0))
    with (tmp_path / "t.csv").open(newline="") as file:
        _, row = csv.reader(file)
    assert not any(cell.startswith(tuple("=+@\r")) for cell in row)
    assert records.read_table([tmp_path / "t.csv"])["scene"].tolist() == [name]


def test_bootstrap_intervals_geometric_means_and_growth_exponents_have_their_known_values():
    values = np.random.default_rng(0).normal(10, 2, 400)
    interval = summary.mean_interval(values, geometric=False)
    assert interval.high - interval.low == pytest.approx(2 * 1.96 * values.std() / 20, rel=0.1)
    assert summary.mean_interval(np.array([1, 100, np.nan]), geometric=True).centre == pytest.approx(10)
    assert summary.exponent(pd.Series([3, 6, 12], [1, 4, 16])) == pytest.approx(0.5)
