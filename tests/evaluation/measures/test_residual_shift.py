"""Tests that the residual shift finds planted shifts, and that neither a zero flow nor losing tiles scores well."""

import numpy as np
import pytest
from scipy import ndimage

from lnrreg.evaluation import records
from lnrreg.evaluation.camera import expose
from lnrreg.evaluation.datasets.staged import photograph
from lnrreg.evaluation.measures import quality, residual_shift
from lnrreg.evaluation.report import against_dis
from lnrreg.evaluation.scene import Scene, load_scenes, save_scenes

SIZE = (512, 384)
MOTION = np.array([3.3, -1.6])


def bracket(motion=MOTION, light=None):
    """Return a noisy pair three stops apart. It is moved by splines, which the measure does not use."""
    light, rng = photograph(1, SIZE) if light is None else light, np.random.default_rng(0)
    moved = ndimage.shift(light, [*motion[::-1], 0], order=5, mode="mirror")
    frames = np.stack([expose(light, -3, rng), expose(moved, 0, rng)])
    return Scene("pair", frames, real_exposures=True, real_motion=True)


def left(scene, shift):
    flow = np.broadcast_to(np.asarray(shift, "f4"), (*scene.frames.shape[1:3], 2))
    return residual_shift.of_flow(flow, scene).get("residual_shift")


@pytest.fixture(scope="module")
def scene():
    return bracket()


@pytest.mark.parametrize("error", [(0.1, 0), (0, -0.25), (0.3, 0.4), (-1.5, 0.8), (4, 4.5)])
def test_a_planted_shift_is_found(scene, error):
    assert left(scene, MOTION + error) == pytest.approx(np.hypot(*error), abs=0.03)


def test_the_true_flow_leaves_next_to_nothing_and_no_flow_leaves_the_whole_motion(scene):
    assert left(scene, MOTION) < 0.05
    assert left(scene, (0, 0)) == pytest.approx(np.hypot(*MOTION), abs=0.03)
    assert left(bracket(np.array([25, 14])), (0, 0)) == residual_shift.REACH


def test_a_flow_that_loses_most_tiles_is_not_scored_on_the_rest(scene):
    flow = np.full((*SIZE[::-1], 2), MOTION, "f4")
    flow[:, SIZE[0] // 5 :] = 1e4
    assert residual_shift.of_flow(flow, scene)["residual_shift"] == residual_shift.REACH


@pytest.mark.parametrize("shape", [(384, 512), (40, 40)])
def test_noise_on_a_plain_wall_is_not_scored(shape):
    assert left(bracket(light=np.full((*shape, 3), 0.3, "f4")), MOTION) is None


def test_stored_tiles_serve_every_method_that_gives_a_flow(scene, tmp_path):
    save_scenes([residual_shift.add_tiles(scene)], tmp_path)
    specs = {"dis": {"kind": "dis", "preset": "fast"}, "none": {"kind": "none"}, "alone": {"kind": "reference"}}
    table = records.as_table(quality.evaluate("d", load_scenes(tmp_path), specs, 0, ["residual_shift"]), "quality", 0)
    values = table.set_index(["measure", "method"])["value"]
    assert values["residual_shift_tiles"].to_dict() == {"dis": len(scene.tiles), "none": len(scene.tiles)}
    assert values["residual_shift", "dis"] < 0.5 < values["residual_shift", "none"]


def test_the_table_names_the_worst_bracket_and_the_worst_ratio_and_lists_large_brackets_apart():
    shifts, sizes = {"ours": [0.2, 0.8], "DIS medium": [0.1, 0.8]}, {"small": 1, "large": 12}
    rows = [
        records.Record("d", name, method, "residual_shift", value, size)
        for method, values in shifts.items()
        for (name, size), value in zip(sizes.items(), values, strict=True)
    ]
    table = records.as_table(rows, "quality", 0)
    whole, large = against_dis.residual_shift(table, {}).parts()
    assert whole.rows[0] == ["ours", "0.40", "0.80", "large", "1.41", "2.00", "small"]
    assert large.rows[0] == ["ours", "0.80", "0.80", "large", "1.00", "1.00", "large"]
    assert against_dis.residual_shift(table[table["method"] == "ours"], {}).rows == [["ours", "0.40", "0.80", "large"]]
    assert not against_dis.residual_shift(table.assign(measure="warp_error"), {}).rows
