"""Checks how the gate times the baseline's commit. No test here depends on how fast anything runs."""

import contextlib
import subprocess
from pathlib import Path

import numpy as np
import pytest

from lnrreg.evaluation import speed_gate

SETTINGS = {
    "methods": {"ours": {"kind": "lnrreg", "preset": "balanced"}, "alone": {"kind": "reference"}},
    "timing": {"megapixels": 0.02, "repeats": 1},
    "tolerances": {},
}
# In this fake library, `register` takes one second and `fuse` takes `SECONDS`, on both clocks.
LIBRARY = """
import time, types
now = 0
time.perf_counter = time.process_time = lambda: now
PRESETS = {"balanced": types.SimpleNamespace(replace=dict)}
def register(*frames, **options):
    global now
    now += 1
def fuse(*frames, **options):
    global now
    now += SECONDS
"""


def git(*words):
    subprocess.run(["git", "-c", "user.name=a", "-c", "user.email=a@a", *words], check=True, capture_output=True)


def commit(name, text):
    Path(name).write_text(text)
    git("add", name)
    git("commit", "-m", name)


@pytest.fixture
def repository(tmp_path, monkeypatch):
    git("init")
    Path("lnrreg").mkdir()
    commit("lnrreg/__init__.py", LIBRARY + "SECONDS = 4")
    commit("baseline.json", "{}")
    monkeypatch.setattr(speed_gate, "_LIBRARY", tmp_path / "lnrreg")


@pytest.mark.parametrize(("seconds", "failing"), [(4.2, []), (5, ["ours/fuse/time", "ours/fuse/CPU time"])])
def test_later_commits_are_timed_against_the_one_that_wrote_the_baseline(repository, seconds, failing):
    commit("lnrreg/__init__.py", LIBRARY + f"SECONDS = {seconds}")
    lines, worse = speed_gate.compare_speed(Path("baseline.json"), SETTINGS)
    assert [line.split(": ")[1] for line in lines] == ["1.00, limit 1.12", f"{seconds / 4:.2f}, limit 1.12"] * 2
    assert [line.split(" over ")[0] for line in worse] == failing


def test_an_uncommitted_baseline_or_a_shallow_clone_gives_no_commit_to_time(repository, tmp_path, monkeypatch):
    commit("lnrreg/__init__.py", LIBRARY + "SECONDS = 9")
    git("clone", "--depth=1", tmp_path.as_uri(), "shallow")
    Path("baseline.json").write_text("renewed")
    with pytest.raises(speed_gate.NoHistory, match="not committed"):
        speed_gate.baseline_commit(Path("baseline.json"))
    monkeypatch.chdir("shallow")
    with pytest.raises(speed_gate.NoHistory, match="too shallow"):
        speed_gate.baseline_commit(Path("baseline.json"))


@pytest.mark.parametrize("factor", [1, 1.25])
def test_timing_noise_neither_fails_the_gate_nor_hides_a_slowdown_of_a_quarter(factor):
    rng = np.random.default_rng(0)

    def timer(seconds):
        bias = rng.lognormal(0, 0.02)
        return lambda *_: seconds * bias * rng.lognormal(0, 0.05) * (2 if rng.random() < 0.1 else 1)

    def timers():
        return contextlib.nullcontext((timer(factor), timer(1)))

    ratios = speed_gate.median_ratios(timers, {str(number): {} for number in range(50)}, 7, 0.12)
    assert np.mean([ratio > 1.12 for ratio in ratios.values()]) == pytest.approx(float(factor > 1), abs=0.02)
