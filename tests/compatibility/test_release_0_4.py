"""What release 0.4.0 added to the interface, and a config, a baseline and a batch of its own. Never take away."""

import json
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT, copy_workflow, resolved

import lnrreg
from lnrreg.evaluation import regression

RELEASED = Path(__file__).with_name("v0.4.0")
CHECKS = "lighting_check subject_check flexible_camera rigidity_check gain_check tear_check"
PARAMETERS = dict.fromkeys(CHECKS.split(), False) | {"full_size_patches": 9, "area_per_patch": 99, "deghost_amount": 2}
COMMANDS = {
    "fuse FRAMES -o a.jpg --deghost-amount 2": "a.jpg",
    "fuse FRAMES -o a.dng --depth 16 --compression lossless": "a.dng",
    "fuse FRAMES -o a.dng --depth half --compression none": "a.dng",
    "batch . -o out --format dng --deghost-amount 0.5 --pause 60": "out/0-2.dng",
}


def test_parameters(frames):
    changed, usual = (lnrreg.fuse(frames, preset=lnrreg.Params(**given)).image for given in (PARAMETERS, {}))
    assert 0 < np.abs(changed.astype(int) - usual).mean() < 5


def test_extras():
    assert {"cuda13", "train"} <= tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ].keys()


@pytest.mark.parametrize("command", COMMANDS)
def test_command(frames, save, run, command):
    files = [save(f"{number}.png", frame, seconds=4**number / 100) for number, frame in enumerate(frames)]
    run(*command.replace("FRAMES", " ".join(files)).split())
    assert Path(COMMANDS[command]).stat().st_size


@pytest.mark.parametrize("release", ["v0.3.0", "v0.4.0"])
def test_a_batch_is_still_finished_and_its_report_names_its_reference(run, release):
    """The folder was written by `lnrreg batch card -o out --reference 2 --report`."""
    shutil.copytree(RELEASED / "card", "card")
    shutil.copytree(RELEASED.with_name(release) / "out", "out")
    picture = Path("out/0-2.jpg").read_bytes()
    assert run("batch", "card", "-o", "out", "--report").endswith("1 already done, 0 failed\n")
    assert Path("out/0-2.jpg").read_bytes() == picture
    (review,) = Path("out/lnrreg-report").glob("*.json")
    assert json.loads(review.read_text())["reference"] == 2
    assert "0-2.jpg" in Path("out/report.html").read_text("utf-8")


@pytest.fixture
def config():
    Path("data/scene").mkdir(parents=True)
    for name in ("1.png", "2.png", "1.tif", "2.tif", "exposure.txt", "HDRImg.hdr", "0000_medium.png", "a.flo"):
        Path("data/scene", name).touch()
    Path("mine.py").write_text("def flow(reference, source): ...\ndef image(frames): ...\ndef light(frames): ...\n")
    return resolved(yaml.safe_load((RELEASED / "config.yaml").read_text()))


def test_the_config_reaches_every_target(config, tmp_path):
    copy_workflow(tmp_path)
    files = ["tables/residual_shift.md", "tables/flow_protocol.md", "tables/ablations.md", "tables/fusion.png"]
    files += ["stress/hard_flow.md", "training/weights.npz"]
    targets = ["train", "publish_stress", "publish_performance", "publish_network"]
    targets += [f"{config['results']}/{file}" for file in files]
    command = [sys.executable, "-m", "snakemake", *targets, "--dry-run", "--config", f"file={RELEASED}/config.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_baseline_opens_and_is_still_compared(config):
    baseline, settings = regression.read_baseline(RELEASED / "baseline.json"), config["regression"]
    stored = json.loads((RELEASED / "baseline.json").read_text())
    run = regression.measure(settings) | regression.count_failures(settings)
    lines, worse = regression.compare({**baseline, "cpu": "another"}, run, settings["tolerances"])
    assert len(lines) == sum(
        len(part) for name, part in stored.items() if isinstance(part, dict) and name != "settings"
    )
    assert worse == []
