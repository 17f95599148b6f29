"""Runs the example in docs/own-method.md, from a folder whose path has a space."""

import os
import re
import subprocess
import sys
from pathlib import Path

import cv2
import pandas as pd
from helpers import ROOT, copy_workflow

from lnrreg.evaluation.datasets.staged import stage


def test_the_worked_example_makes_its_tables_and_reruns_only_what_was_edited(tmp_path):
    clone = tmp_path / "My Projects"
    copy_workflow(clone)
    (clone / "venv").symlink_to(sys.prefix)
    page = (ROOT / "docs/own-method.md").read_text()
    for name, code in re.findall(r"^`(\w+\.(?:py|yaml))`.*?```\w+\n(.*?)```", page, re.MULTILINE | re.DOTALL):
        (clone / name).write_text(code)
    assert len((clone / "mine.yaml").read_text().splitlines()) <= 10
    for number, name in enumerate(["kitchen", "street"]):
        scene, folder = stage(number, 0.05, [2], seed=0, darkness=0, noise=1), clone / "my data" / name
        folder.mkdir(parents=True)
        for file, image in zip(["1.png", "2.png", "3.png", "truth.hdr"], [*scene.frames, scene.radiance], strict=True):
            cv2.imwrite(str(folder / file), image[..., ::-1])

    def snakemake(*arguments):
        path = {"PATH": f"{clone}/venv/bin{os.pathsep}{os.environ['PATH']}"}
        command = [clone / "venv/bin/python", "-m", "snakemake", *arguments, "--configfile", "mine.yaml"]
        done = subprocess.run(command, cwd=clone, capture_output=True, text=True, env=os.environ | path)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    results = clone / "results/mine"
    (results / "tables").mkdir(parents=True)
    (results / "tables/claims.md").write_text("an earlier run's")
    assert "leaves out" not in snakemake("all", "results/mine/tables/radiance.png")
    tables = {path.stem: path.read_text() for path in results.glob("tables/*.md")}
    assert tables.keys() >= {"radiance", "fusion", "registration", "ablations", "sweeps", "speed"}
    assert tables.keys().isdisjoint(["claims", "metering", "table1_vga", "kalantari", "ablations_paper"])
    assert not re.search(r"\bnan\b|n/a", "".join(tables.values()), re.IGNORECASE)
    assert "Nothing failed" in tables["failures"]
    assert all(
        f"| {row} | " in tables["radiance"] for row in ("balanced", "Farneback", "plain merge", "reference alone")
    )
    assert ("| gaussian | " in tables["sweeps"], "| no pyramid | " in tables["ablations"]) == (True, True)
    assert [path.name for path in results.glob("tables/*.png")] == ["radiance.png"]
    assert {"sparsification", "tiles"}.isdisjoint(path.stem for path in results.glob("figures/*"))
    measured = pd.read_csv(results / "measurements.csv").query("method == 'Farneback'")
    assert set(measured["measure"]) >= {"register/total", "fuse/total", "peak_megabytes", "psnr_mu"}

    for script, own, other in [("merge.py", "plain-merge", "farneback"), ("mine.py", "farneback", "balanced")]:
        with Path(clone, script).open("a") as file:
            file.write("# edited\n")
        planned = snakemake("--dry-run")
        assert (f"method={own}" in planned, f"method={other}" in planned) == (True, False)
    assert all(f"rule {rule}:" in planned for rule in ("sweep", "ablate_method", "timing", "picture"))
