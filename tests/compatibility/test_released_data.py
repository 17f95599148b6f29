"""A config of release 0.1.0, and a result table and a baseline that it wrote. They must go on opening whole."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import copy_workflow, resolved

from lnrreg.evaluation import regression
from lnrreg.evaluation.records import read_table
from lnrreg.evaluation.report import tables

RELEASED = Path(__file__).with_name("v0.1.0")
TARGETS = [
    "all",
    "performance",
    "regression",
    "baseline",
    "kernels",
    "metering",
    "collect",
    "benchmarks",
    "backend_check",
]
FILES = {
    "": "measurements.csv summary.csv",
    "tables/{}.md": "claims matches registration fusion metering failures ablations_paper ablations_balanced speed",
    "tables/{}.tex": "table1_vga table2_stages",
    "figures/{}.png": "before_after teaser tiles repair dark_matches radiance dense_flow comparison flow_maps",
    "figures/{}.pdf": "scaling error_time sweeps",
    "performance/{}.md": "command threads stages growth_with_size",
}


@pytest.fixture
def config():
    Path("data").mkdir()
    for marker in ("a.jpg", "disp1.png", "disp0.pfm", "flow10.flo", "H1to2p", "exposure.txt"):
        Path("data", marker).touch()
    return resolved(yaml.safe_load((RELEASED / "config.yaml").read_text()))


def test_the_config_reaches_every_target(config, tmp_path):
    copy_workflow(tmp_path)
    files = [
        f"{config['results']}/{(pattern or '{}').format(name)}"
        for pattern, names in FILES.items()
        for name in names.split()
    ]
    command = [
        sys.executable,
        "-m",
        "snakemake",
        *TARGETS,
        *files,
        "--dry-run",
        "--configfile",
        RELEASED / "config.yaml",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "dataset=dynamic, method=images" in done.stdout + done.stderr


def test_the_table_opens_whole():
    table = read_table([RELEASED / "measurements.csv"])
    with (RELEASED / "measurements.csv").open(encoding="utf-8") as file:
        stored = list(csv.DictReader(file))
    assert set(stored[0]) <= set(table.columns)
    assert table["value"].tolist() == pytest.approx([float(row["value"]) for row in stored])
    assert (set(table["dataset"]), set(table["method"])) == ({"007"}, {"=ours", "program"})
    assert [row[-1] for row in tables.fusion(table, {}).rows] == ["1 of 1", "not installed"]


def test_the_baseline_opens_and_still_judges(config):
    baseline, settings = regression.read_baseline(RELEASED / "baseline.json"), config["regression"]
    stored = json.loads((RELEASED / "baseline.json").read_text())
    lines, worse = regression.compare(
        {**baseline, "cpu": "another"}, regression.measure(settings), settings["tolerances"]
    )
    assert len(lines) == len(stored["quality"]) + len(stored["time_over_dis_fast"])
    assert worse == []
