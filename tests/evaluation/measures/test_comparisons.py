"""Tests the crossing of flows with merges, the confidence's sparsification curve, and MEFB's leaderboard."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import mefb_files, shoot, texture
from PIL import Image

from lnrreg import InputError
from lnrreg.evaluation import datasets, records
from lnrreg.evaluation.datasets.mefb_scores import quoted
from lnrreg.evaluation.datasets.rendered import render
from lnrreg.evaluation.measures import crossing, scores
from lnrreg.evaluation.measures.leaderboard import score_pictures
from lnrreg.evaluation.report import comparisons
from lnrreg.evaluation.report.typeset import DASH
from lnrreg.evaluation.scene import Scene
from lnrreg.io.flo import write_flo


def test_a_better_flow_helps_every_merge_and_deghosting_helps_a_poor_flow():
    scene = render(0, 0.08, [2])
    Path("d").mkdir()
    write_flo(Path("d", f"{scene.name}.flo"), scene.flow)
    flows = {"true": {"kind": "folder", "path": ".", "holds": "flows"}, "none": {"kind": "none"}}
    flows["broken"] = {"kind": "command", "command": "no-such-program {flow}"}
    table = records.as_table(crossing.cross("d", [scene, Scene("no truth", scene.frames)], flows, 0), "crossing", 0)
    made = comparisons.flow_by_merge(table, {"crossed_flows": list(flows)})
    true, none, broken = (
        np.array([[row[1] for row in part.rows] for part in made.parts()]).reshape(2, 3, 3).swapaxes(0, 1)
    )
    assert (true.astype(float) > none.astype(float)).all()
    assert float(none[1, 0]) + 1 < none[1, 1:].astype(float).min()
    assert (set(broken.ravel()), set(table["scene"])) == ({DASH}, {scene.name})


def test_sparsification_drops_the_pixels_of_least_confidence_first():
    errors = np.random.default_rng(0).permutation(np.arange(100.0)).reshape(10, 10)
    flow = np.dstack([errors, 0 * errors])
    scene = Scene("", np.zeros((2, 10, 10, 3), "u1"), flow=np.zeros((10, 10, 2), "f4"), visible=errors >= 0)
    right, wrong = (scores.sparsification(flow, sign * errors, scene) for sign in (-1, 1))
    assert right["error_left/0"] == 1
    assert right["error_left/20"] == wrong["least_error_left/20"] == pytest.approx(39.5 / 49.5)
    assert wrong["error_left/20"] == pytest.approx(59.5 / 49.5)


@pytest.fixture
def mefb():
    for name, content in mefb_files().items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
    return {"layout": "mefb", "path": "."}


def test_mefb_pairs_are_found_once_each_in_any_letter_case(mefb):
    scenes = list(datasets.scenes(mefb, 0))
    assert [(scene.name, len(scene.frames)) for scene in scenes] == [("input/Farmhouse", 2), ("input/tower", 2)]
    assert scenes[1].frames[0].mean() < scenes[1].frames[1].mean()
    Path("input/tower/tower_A.png").unlink()
    with pytest.raises(InputError, match="holds no picture named tower_A"):
        list(datasets.scenes(mefb, 0))


@pytest.mark.parametrize("text", [None, "GFF\tPair\tMEF-GAN\t\r\n.5\tTOWER\t.25\t\r\n\t\t\t\r\n.75\tfarmhouse\t.125\t"])
def test_published_scores_are_read_from_either_file(mefb, text):
    if text:
        Path("output/evaluation_metrics/evaluationMetrics.mat").unlink()
        Path("mef_ssim.tsv").write_text(text, encoding="utf-16", newline="")
    assert [record[1:3] + record[4:5] for record in quoted("d", Path("input"))] == [
        ("Farmhouse", "GFF", 0.75),
        ("Farmhouse", "MEF-GAN", 0.125),
        ("tower", "GFF", 0.5),
        ("tower", "MEF-GAN", 0.25),
    ]


@pytest.mark.parametrize(
    "text", ["", "pair,A\ntower,.5", "pair\tA\ntower\t0,5", "pair\tA\tB\ntower\t.5", "pair\tA\ntower\t.5\nTower\t.6"]
)
def test_damaged_files_of_published_scores_are_refused(mefb, text):
    matrix = Path("output/evaluation_metrics/evaluationMetrics.mat")
    matrix.write_bytes(matrix.read_bytes()[: 4 * len(text) + 100])
    Path("mef_ssim.tsv").write_text(text)
    for path in (matrix, Path("mef_ssim.tsv")):
        with pytest.raises(InputError, match=path.name):
            list(quoted("d", Path()))
        path.unlink()


def test_methods_are_ranked_over_the_same_pairs(mefb):
    Path("input/mine").mkdir()
    for letter, stops in {"A": -2, "B": 1}.items():
        Image.fromarray(shoot(texture((60, 80)), stops)).save(f"input/mine/mine_{letter}.png")
    specs = {"ours": {"kind": "lnrreg", "preset": "balanced", "align": False}}
    specs["absent"] = {"kind": "command", "command": "no-such-program {image}"}
    measured = records.as_table(score_pictures("d", datasets.scenes(mefb, 0), specs, 0), "leaderboard", 0)
    table = comparisons.leaderboard(pd.concat([measured, records.as_table(quoted("d", Path()), "quoted", 0)]), {})
    assert [row[:2] for row in table.rows] == [
        ["ours", "1"],
        ["GFF, quoted", "2"],
        ["MEF-GAN, quoted", "3"],
        ["absent", DASH],
    ]
    assert table.rows[1][2:6] == ["0.6250", "0.500", DASH, DASH]
    assert "the same 2 pairs" in table.caption
    assert "the same 3 pairs" in comparisons.leaderboard(measured, {}).caption
