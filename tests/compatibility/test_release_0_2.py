"""What release 0.2.0 added to the interface, and a config and a baseline of its own. Never take away."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import copy_workflow, resolved

import lnrreg
from lnrreg.evaluation import regression

RELEASED = Path(__file__).with_name("v0.2.0")
COMMANDS = {
    "fuse FRAMES -o a.png --look mertens -w": "a.png",
    "fuse FRAMES -o a.png --look natural --no-wrap": "a.png",
    "fuse FRAMES -o a.png --wrap=horizontal": "a.png",
    "fuse FRAMES -o a.exr --scale tags --wrap=none": "a.exr",
    "align FRAMES -a a --wrap": "a0002.tif",
    "batch . -o out --count 3 --format exr --scale reference --wrap=open": "out/0-2.exr",
    "batch . -o out --count 3 --format png --look mertens --wrap": "out/0-2.png",
}


def test_wrap_and_look(frames):
    flow = lnrreg.register(frames[0], frames[1], wrap=True).flow
    np.testing.assert_allclose(np.median(flow, axis=(0, 1)), [-1.5, 1], atol=0.2)
    assert lnrreg.warp(frames[1], flow, wrap=True).shape == lnrreg.merge(frames, wrap=True).image.shape
    natural, plain = (
        lnrreg.fuse(frames, preset=lnrreg.Params(look=look), wrap=True).image for look in ("natural", "mertens")
    )
    assert 0.9 < np.corrcoef(natural.ravel(), plain.ravel())[0, 1] < 1


@pytest.mark.parametrize("command", COMMANDS)
def test_command(frames, save, run, command):
    files = [save(f"{number}.png", frame, seconds=4**number / 100) for number, frame in enumerate(frames)]
    run(*command.replace("FRAMES", " ".join(files)).split())
    assert Path(COMMANDS[command]).stat().st_size


def test_compile_is_a_command(run):
    assert "--backend" in run("compile", "--help")


@pytest.fixture
def config():
    Path("data").mkdir()
    for marker in ("input_1.tif", "light.hdr"):
        Path("data", marker).touch()
    return resolved(yaml.safe_load((RELEASED / "config.yaml").read_text()))


def test_the_config_reaches_every_target(config, tmp_path):
    copy_workflow(tmp_path)
    targets = ["published", "publish", f"{config['results']}/tables/kalantari.md"]
    command = [sys.executable, "-m", "snakemake", *targets, "--dry-run", "--config", f"file={RELEASED}/config.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"dataset={name}, method=alone" in done.stdout + done.stderr for name in ("fetched", "birds", "maps"))


def test_the_baseline_opens_and_still_judges(config):
    baseline, settings = regression.read_baseline(RELEASED / "baseline.json"), config["regression"]
    stored = json.loads((RELEASED / "baseline.json").read_text())
    lines, worse = regression.compare(
        {**baseline, "cpu": "another"}, regression.measure(settings), settings["tolerances"]
    )
    assert len(lines) == sum(len(stored[part]) for part in ("quality", "time_over_dis_fast", "cpu_time_over_dis_fast"))
    assert worse == []
