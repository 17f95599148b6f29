"""Checks the regression gate. Where time matters, the tests use a fake clock."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import lnrreg
from lnrreg import _api
from lnrreg.evaluation import datasets, regression
from lnrreg.evaluation.measures.cost import timing
from lnrreg.evaluation.measures.quality import evaluate
from lnrreg.evaluation.methods.ours import Lnrreg

ROOT = Path(__file__).parents[2]
TOLERANCES = yaml.safe_load((ROOT / "config/config.yaml").read_text())["regression"]["tolerances"]
SETTINGS = {
    "datasets": {"small": {"layout": "rendered", "megapixels": 0.08, "scenes": 1}},
    "methods": {"balanced": {"kind": "lnrreg", "preset": "balanced"}},
    "timing": {"megapixels": 0.02, "repeats": 1},
    "tolerances": TOLERANCES,
}


class FakeTime:
    """Every job takes one second, unless it sleeps."""

    now = 0.0

    def perf_counter(self):
        self.now += 1
        return self.now

    thread_time = perf_counter

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(timing, "time", FakeTime())
    return timing.time


@pytest.fixture
def baseline(clock, tmp_path):
    regression.write_run(tmp_path / "baseline.json", regression.measure(SETTINGS))
    return regression.read_baseline(tmp_path / "baseline.json")


def worse(baseline):
    return [line.split(":")[0] for line in regression.compare(baseline, regression.measure(SETTINGS), TOLERANCES)[1]]


def test_unchanged_code_passes(baseline):
    assert "balanced/small/epe" in baseline["quality"]
    assert worse(baseline) == []


def test_a_loss_of_quality_fails_the_gate(baseline, monkeypatch):
    original = _api.as_full_size
    monkeypatch.setattr(_api, "as_full_size", lambda *arguments: original(*arguments) + np.float32(0.1))
    assert "balanced/small/epe" in worse(baseline)


def test_the_exact_mef_ssim_is_checked_and_the_approximate_one_of_an_older_baseline_is_not(baseline):
    baseline["quality"]["balanced/small/mef_ssim"] = 1.0
    baseline["quality"]["balanced/small/mef_ssim_exact"] += 0.01
    assert worse(baseline) == ["balanced/small/mef_ssim_exact"]


def test_a_crash_fails_the_gate(baseline, monkeypatch):
    monkeypatch.setattr(Lnrreg, "merge", lambda *_: 1 / 0)
    assert worse(baseline) == ["balanced/small/completed", "balanced/small/psnr_mu"]


def test_a_slowdown_fails_the_gate_on_the_same_kind_of_processor_only(baseline, clock, monkeypatch):
    original = lnrreg.register
    monkeypatch.setattr(lnrreg, "register", lambda *frames, **options: clock.sleep(1) or original(*frames, **options))
    assert worse(baseline) == ["balanced/register/time over DIS fast", "balanced/register/CPU time over DIS fast"]
    assert worse({**baseline, "cpu": "another"}) == []


def test_a_quarter_more_cpu_time_fails_the_gate(baseline, clock, monkeypatch):
    original = lnrreg.fuse
    monkeypatch.setattr(lnrreg, "fuse", lambda *frames, **options: clock.sleep(0.25) or original(*frames, **options))
    assert worse(baseline) == ["balanced/fuse/CPU time over DIS fast"]


@pytest.mark.parametrize("of_a_release", [False, True])
def test_a_baseline_of_another_config_is_refused_in_one_line_before_measuring(baseline, monkeypatch, of_a_release):
    stored = {key: part for key, part in baseline.items() if key != "settings" or not of_a_release}
    regression.write_run(Path("b.json"), stored)
    monkeypatch.setattr(regression, "evaluate", None)
    with pytest.raises(lnrreg.InputError, match=r"^b\.json: it was made with another config, in .*datasets[^\n]*$"):
        regression.run_gate(Path("b.json"), SETTINGS | {"datasets": {"other": SETTINGS["datasets"]["small"]}})


def test_without_git_the_gate_says_so_and_checks_the_stored_ratios(baseline, clock, monkeypatch):
    original = lnrreg.fuse
    monkeypatch.setattr(lnrreg, "fuse", lambda *frames, **options: clock.sleep(0.25) or original(*frames, **options))
    lines, worse = regression.run_gate(Path("baseline.json"), SETTINGS)
    assert "not the baseline's commit" in lines[-1]
    assert [line.split(":")[0] for line in worse] == ["balanced/fuse/CPU time over DIS fast"]


def test_more_stress_failures_fail_the_gate(baseline):
    def counted(**params):
        stress = {"brackets": 2, "methods": {"ours": {"preset": "balanced", "params": params}}}
        return baseline | regression.count_failures({"stress": stress})

    before, after = counted(), counted(deghosting="none")
    assert regression.compare(before, after, TOLERANCES | {"stress": 1})[1] == []
    worse = regression.compare(before, after, TOLERANCES | {"stress": 0})[1]
    assert worse == [f"ours/{check} in 2: 1 fail, baseline 0, limit 0" for check in ("foreign colour", "ghost")]


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format_version": 2}', '{"format_version": 1, "quality": {}, "time_over_dis_fast": {}}']
)
def test_a_damaged_baseline_is_refused(tmp_path, text):
    (tmp_path / "baseline.json").write_text(text)
    with pytest.raises(lnrreg.InputError, match=r"baseline\.json"):
        regression.read_baseline(tmp_path / "baseline.json")


def test_in_wind_a_merge_beats_the_reference_alone_only_with_deghosting():
    spec = yaml.safe_load((ROOT / "config/config.yaml").read_text())["regression"]["datasets"]["wind"]
    ours = {"kind": "lnrreg", "preset": "balanced"}
    specs = {"ours": ours, "ghosted": {**ours, "params": {"deghosting": "none"}}, "alone": {"kind": "reference"}}
    records = [record for record in evaluate("wind", datasets.scenes(spec, 0), specs, 0) if record.measure == "psnr_mu"]
    scores = np.array([record.value for record in records]).reshape(-1, 3)
    assert len(scores) == spec["scenes"]
    assert (scores[:, 0] > scores[:, 2]).all()
    assert (scores[:, 1] < scores[:, 2]).all()
