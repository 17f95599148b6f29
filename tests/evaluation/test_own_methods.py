"""Checks what a user's own functions and commands are given, and when their jobs run again."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lnrreg.evaluation import methods
from lnrreg.evaluation.datasets.rendered import render
from lnrreg.evaluation.measures import quality
from lnrreg.evaluation.measures.cost import timing
from lnrreg.evaluation.method_specs import varied
from lnrreg.evaluation.own_code import own_files_digest

FUNCTIONS = """
import numpy as np

def shift(reference, source, by=(0, 0)):
    return np.full((*reference.shape[:2], 2), by)

def copy(frames, reference):
    return frames[reference] / 255

def light(frames, reference, stops, gamma):
    return (frames[reference] / 255) ** gamma / 2 ** stops[reference]

def scribble(frames, reference):
    frames[0][:] = 0

def too_bright(frames, reference):
    return frames[-1].astype(float)
"""
PROGRAM = """
import sys, cv2, numpy as np
frame, output, gamma, stops, note = sys.argv[1:]
assert (stops, note) == ("--stops=0.0,2.0", "$(a) {flow} b"), sys.argv
np.save(output, (cv2.imread(frame)[..., ::-1] / 255) ** float(gamma))
"""


@pytest.fixture(scope="module")
def scene():
    return render(0, 0.05, [2])


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "my script.py").write_text(FUNCTIONS)
    return tmp_path / "my script.py"


def test_functions_and_commands_that_copy_the_reference_score_as_it_does(scene, script):
    Path("program.py").write_text(PROGRAM)
    words = [sys.executable, "program.py", "{reference}", "{radiance.npy}", "{gamma}", "--stops={stops}", "{note}"]
    specs = {
        "alone": {"kind": "reference"},
        "function": {"kind": "function", "image": f"{script}:copy", "radiance": f"{script}:light"},
        "command": {"kind": "command", "command": words, "params": {"note": "$(a) {flow} b"}},
    }
    records = pd.DataFrame(quality.evaluate("d", [scene], specs, 0))
    assert set(records["status"]) == {"ok"}, set(records["note"])
    table = records.pivot(index="measure", columns="method", values="value").astype(float)
    np.testing.assert_allclose(table["function"], table["alone"])
    assert table.loc["psnr_mu", "command"] == pytest.approx(table.loc["psnr_mu", "alone"])
    assert np.isnan(table.loc["fused_psnr", "command"])


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"image": "scribble"}, "read-only"),
        ({"image": "too_bright"}, "must run from 0 to 1"),
        ({"flow": "shift", "params": {"bye": 1}}, "takes the parameter 'bye'"),
        ({"flow": "absent"}, "absent"),
    ],
)
def test_a_functions_error_is_recorded_and_stops_no_other_method(scene, script, spec, cause):
    spec = {key: value if key == "params" else f"{script}:{value}" for key, value in spec.items()}
    specs = {"mine": {"kind": "function", **spec}, "other": {"kind": "mtb"}}
    for records in (quality.evaluate("d", [scene], specs, 0), timing.time_methods(scene, specs, 1, 1)):
        records = list(records)
        (failure,) = (record for record in records if record.status != "ok")
        assert (failure.method, cause in failure.note) == ("mine", True)
        assert any(record.method == "other" for record in records)


def test_a_sweep_takes_values_of_any_type(scene, script):
    specs = {"mine": {"kind": "function", "flow": f"{script}:shift"}}
    records = quality.sweep("s", {"vary": "by", "values": [[0, 0], [90, 0]], "methods": specs}, specs, [scene], 0)
    near, far = (record for record in records if record.measure == "epe")
    assert (near.setting, near.setting_text, far.setting, far.setting_text) == (0, "[0, 0]", 1, "[90, 0]")
    assert far.value > near.value + 50


@pytest.mark.parametrize(
    ("spec", "changes"),
    [
        ({"kind": "dis", "preset": "fast"}, {"finest_scale": 0}),
        ({"kind": "dis", "preset": "fast"}, {"preset": "medium"}),
        ({"kind": "sift"}, {"features": 30}),
        ({"kind": "mtb"}, {"levels": 1}),
    ],
)
def test_a_baseline_methods_parameters_change_its_flow(spec, changes):
    scene = render(0, 0.1, [1], shake=5, truth=False)
    before, after = (methods.build(own).register(scene, 1).flow for own in (spec, varied(spec, changes)))
    assert not np.array_equal(before, after)


@pytest.mark.parametrize(
    "spec",
    [
        {"kind": "function", "flow": "mine/run.py:flow"},
        {"kind": "function", "flow": "mine.run:flow"},
        {"kind": "command", "command": "python mine/run.py {flow}"},
        {"kind": "command", "command": "python -m mine.run {flow}"},
        {"kind": "command", "command": "tool --script=mine/run.py {flow}"},
    ],
)
def test_an_edit_to_a_script_or_to_what_it_imports_changes_the_digest(spec):
    files = {"mine/run.py": "import numpy, helper\nfrom .deep import inner", "helper.py": "", "mine/deep/inner.py": ""}
    Path("mine/deep").mkdir(parents=True)
    for name, text in (files | {"weights.bin": "", "unrelated.py": ""}).items():
        Path(name).write_text(text)
    spec = spec | {"depends": ["weights.bin"]}
    for name in [*files, "weights.bin", "unrelated.py"]:
        before = own_files_digest(spec)
        Path(name).write_text(Path(name).read_text() + "\n# edited")
        assert (own_files_digest(spec) == before) == (name == "unrelated.py"), name
