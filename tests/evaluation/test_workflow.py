"""Checks the workflow's config, and runs the workflow as its users do, in a copy of the repository."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT, copy_workflow, resolved, shoot, texture
from PIL import Image

from lnrreg import InputError
from lnrreg.cuda import has_real_device
from lnrreg.evaluation.config import resolve
from lnrreg.evaluation.records import read_table

AWKWARD = "café 1.5; $(touch x) {y} 'z'"


@pytest.mark.parametrize("name", ["small", "full"])
def test_the_shipped_configs_are_valid(name):
    assert resolved(yaml.safe_load((ROOT / f"config/{name}.yaml").read_text()))["results"] == f"results/{name}"


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ({"sede": 1}, "'sede' was unexpected"),
        ({"format_version": 2}, "key format_version"),
        ({"timing": {"repeats": "many"}}, r"key timing\.repeats"),
        ({"datasets": {"mine": {"layout": "brackets"}}}, r"key datasets\.mine: 'path' is a required"),
        ({"datasets": {"mine": {"layout": "brackets", "path": "nowhere"}}}, r"datasets\.mine\.path: nowhere: no such"),
        ({"datasets": {"mine": {"layout": "flo", "path": "{data}/x"}}}, "--config data="),
        ({"methods": {"paper": {"params": {"sigmas": 1}}}}, r"methods\.paper\.params: unknown parameter 'sigmas'"),
        ({"sweeps": {"tile size": {"methods": ["pape"]}}}, "there is no method 'pape'"),
        ({"datasets": {"wind": None}, "error_time_dataset": "wind"}, "there is no dataset 'wind'"),
        ({"keep": ["balance"]}, "key keep: .* 'balance'"),
        ({"keep": []}, "key datasets: none is left"),
        ({"methods": {"mine": {"kind": "function", "flow": "mine.py:flow"}}}, "there is no file mine.py"),
        ({"methods": {"mine": {"kind": "function", "flow": "textwrap:flow"}}}, "textwrap has no function 'flow'"),
        ({"methods": {"mine": {"kind": "command", "command": "a 'b {flow}"}}}, "cannot split"),
        ({"ablations": {"a": {"method": "DIS fast", "params": {"patch": 1}}}}, "unknown parameter 'patch'"),
    ],
)
def test_a_config_error_names_its_key(overlay, message):
    with pytest.raises(InputError, match=message):
        resolved(overlay)


def test_all_of_a_configs_errors_are_reported_together():
    overlay = {
        "sede": 1,
        "timing": {"repeats": "many"},
        "datasets": {"a": {"layout": "brackets"}, "b": {"layout": "files", "path": ".", "frames": "{scene}/*.png"}},
        "methods": {"c": {"kind": "sfit"}, "d": {"kind": "lnrreg", "preset": "paper", "params": {"tile": 1}}},
        "sweeps": {"e": {"vary": "x", "values": [1], "methods": ["c", "f"], "dataset": "a"}},
    }
    with pytest.raises(InputError, match="7 errors") as caught:
        resolved(overlay)
    keys = {line.split(":")[0].removeprefix("  config key ") for line in str(caught.value).splitlines()[1:]}
    assert keys >= {"timing.repeats", "datasets.a", "datasets.b.path", "methods.c.kind", "sweeps.e.methods"}


def test_any_default_dataset_or_method_can_be_removed_alone():
    default = resolved()
    for group in ("datasets", "methods"):
        for name in default[group]:
            assert name not in resolved({group: {name: None}})[group]


def test_changing_a_method_does_not_move_it_in_the_tables():
    raw = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    moved = raw | {"methods": {"mine": {"kind": "mtb"}, "DIS fast": raw["methods"]["DIS fast"]} | raw["methods"]}
    schema = yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_text())
    assert list(resolve(moved | {"backends": ["cpu"]}, schema)["methods"]) == [*raw["methods"], "mine"]


def test_keep_leaves_what_it_names_what_was_changed_and_the_reference_alone():
    config = resolved({"keep": ["DIS fast"], "datasets": {"wind": {"scenes": 1}}, "methods": {"mine": {"kind": "mtb"}}})
    assert (list(config["datasets"]), list(config["methods"])) == (["wind"], ["DIS fast", "reference alone", "mine"])
    assert (config["ablations"], config["sweeps"], config["figure_methods"]) == ({}, {}, ["mine", "DIS fast"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_from_windows_is_read_through_the_key_file(tmp_path, encoding):
    (tmp_path / "own.yaml").write_bytes("results: résultats\r\nmethods: {AlignMTB: null}\r\n".encode(encoding))
    config = resolved({"file": "own.yaml"})
    assert (config["results"], "AlignMTB" in config["methods"], "paper" in config["methods"]) == (
        "résultats",
        False,
        True,
    )


def test_figures_show_real_brackets_if_there_are_any_and_an_optional_dataset_may_be_absent(tmp_path):
    for name in "ab":
        (tmp_path / "mine" / name).mkdir(parents=True)
        (tmp_path / "mine" / name / "1.jpg").touch()
    absent = {"layout": "hu", "path": "nowhere", "optional": True}
    config = resolved({"datasets": {"mine": {"layout": "brackets", "path": "mine"}, "absent": absent}})
    assert config["figures"]["before_after"][0].items() >= {"dataset": "mine", "scene": 1}.items()
    assert resolved()["figures"]["before_after"][0]["scene"] == "motorcycle"
    assert "absent" not in config["datasets"]


def test_cuda_methods_are_added_only_with_a_real_device_or_on_request():
    assert ("balanced (cuda)" in resolved()["methods"]) == has_real_device()
    assert resolved({"backends": ["cpu", "cuda"]})["methods"]["balanced (cuda)"]["backend"] == "cuda"


def test_the_cuda_simulator_is_never_timed():
    code = (
        "from lnrreg.evaluation.methods import build; build({'kind': 'lnrreg', 'preset': 'paper', 'backend': 'cuda'})"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, capture_output=True, text=True
    )
    assert "its times mean nothing" in done.stderr


def test_jobs_start_and_measure_memory_as_on_windows():
    code = """if True:
        import psutil, sys, types
        sys.modules.update(resource=None, fcntl=None, pwd=None, termios=None)
        import lnrreg.evaluation.jobs
        from lnrreg.evaluation.measures.cost import memory
        from lnrreg.evaluation.measures.cost import performance
        watcher = "import sys; sys.modules['resource'] = None" + performance._WATCHER
        performance._WATCHER, sys.platform = watcher, "win32"
        psutil.Process.memory_info = lambda _: types.SimpleNamespace(peak_wset=3 << 20)
        print(memory._peak(), performance._watch([[sys.executable, "-c", ""]])["peak_megabytes"])
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["3.0", "nan"], done.stderr


def test_the_small_run_writes_its_outputs_and_reruns_only_what_changed(tmp_path):
    copy_workflow(tmp_path)
    (tmp_path / AWKWARD / AWKWARD).mkdir(parents=True)
    for stops in (-2, 1):
        Image.fromarray(shoot(texture((120, 160)), stops)).save(tmp_path / AWKWARD / AWKWARD / f"{stops}.jpg")
    own = {"datasets": {AWKWARD: {"layout": "brackets", "path": AWKWARD}}}
    own["methods"] = {AWKWARD: {"kind": "command", "command": [sys.executable, "-c", "exit(3)", "{flow}"]}}

    def snakemake(*arguments, status=0, **environment):
        (tmp_path / "own.json").write_text(json.dumps(own))
        command = [
            sys.executable,
            "-m",
            "snakemake",
            *arguments,
            "--configfile",
            "config/small.yaml",
            "own.json",
        ]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | environment)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    own["figures"] = {"before_after": [{"dataset": AWKWARD, "scene": 0}]}
    assert "rule download" not in snakemake("all", "publish", "stress", "results/small/stress/seeds/2")
    assert "foreign colour" in (tmp_path / "results/small/stress/failures.md").read_text()
    assert "Endpoint error on dark, both" in (tmp_path / "results/small/stress/hard_flow.md").read_text()
    assert (tmp_path / "results/small/stress/seeds/2/fused_balanced.png").exists()
    assert {path.name for path in (tmp_path / "results/reference").glob("*.jpg")} == {"teaser.jpg", "controls.jpg"}
    assert "| SIFT + RANSAC, merged by ours | " in (tmp_path / "results/reference/flow_by_merge.md").read_text()
    assert "| streets VGA | 2 | 0.077 |" in (tmp_path / "results/reference/run.md").read_text()
    for name in ("fusion", "fusion_details", "radiance", "flow_by_merge", "ablations_paper", "ablations_balanced"):
        text = (tmp_path / f"results/small/tables/{name}.md").read_text()
        assert text.count("| reference alone | ") == text.count("\n| --- ") > 0
        assert text == (tmp_path / f"results/reference/{name}.md").read_text()
    assert "Verdict" in (tmp_path / "results/reference/claims.md").read_text()
    table = read_table([tmp_path / "results/small/measurements.csv"])
    assert set(table[table["status"] != "ok"]["method"]) == {AWKWARD}
    assert len(table.query("scene == @AWKWARD and method == 'balanced' and measure == 'warp_error'")) == 1
    assert not (tmp_path / "x").exists()
    assert "Nothing to be done" in snakemake()
    snakemake("--report", "report.html")
    assert "Ablations" in (tmp_path / "report.html").read_text()

    own["methods"]["balanced"] = {"params": {"sigma_s": 11}}
    planned = snakemake("--dry-run")
    assert "method=balanced" in planned
    assert "method=paper" not in planned
    del own["methods"]["balanced"]

    shutil.copytree(ROOT / "lnrreg", tmp_path / "edited/lnrreg", ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / "edited/lnrreg/_core/deghosting/wiener.py").open("a") as file:
        file.write("# edited\n")
    planned = snakemake("--dry-run", PYTHONPATH=str(tmp_path / "edited"))
    assert "method=paper" in planned
    assert "method=dis-fast" not in planned
    # The baselines borrow kernels, which import this helper from another folder.
    with (tmp_path / "edited/lnrreg/_core/runtime/simd.py").open("a") as file:
        file.write("# edited\n")
    assert "method=sift-clean" in snakemake("--dry-run", PYTHONPATH=str(tmp_path / "edited"))

    small = {
        "small": {"megapixels": 0.08, "scenes": 1},
        "large": None,
        "wind": None,
        "turning": None,
        "photographs": None,
    }
    own["regression"] = {"baseline": "b.json", "datasets": small, "timing": {"megapixels": 0.08, "repeats": 1}}
    own["regression"]["stress"] = {"brackets": 1}
    snakemake("baseline")
    baseline = json.loads((tmp_path / "b.json").read_text())
    baseline["quality"]["paper/small/epe"] *= 0.9
    (tmp_path / "b.json").write_text(json.dumps({**baseline, "cpu": "another"}))
    report = snakemake("regression", status=1)
    assert "worse than the baseline:\n  paper/small/epe" in report
    assert "balanced/stain in 1: " in report
