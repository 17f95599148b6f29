"""Checks the network's training data, and the workflow's rules that make it."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from helpers import ROOT, copy_workflow, floats, remap, resolved, shoot, still_brackets, texture
from PIL import Image

from lnrreg import InputError
from lnrreg._core.comparison.layers import GHOST_IN_BRIGHT, MISMATCH
from lnrreg._core.comparison.network import WEIGHTS, forward, read_weights, trained_scenes
from lnrreg.evaluation.stress.real_exposures import read_still_bracket
from lnrreg.evaluation.training import examples
from lnrreg.evaluation.training.pairs import Pair
from lnrreg.evaluation.training.validation import validation_table
from lnrreg.evaluation.training.weights import fitted_weights, write_weights


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return still_brackets(tmp_path_factory.mktemp("still"))


def test_the_shipped_weights_are_of_the_configured_scenes():
    assert trained_scenes() == set(yaml.safe_load((ROOT / "config/config.yaml").read_text())["training"]["scenes"])


def test_a_scene_cannot_be_both_trained_on_and_held_out():
    with pytest.raises(InputError, match=r"training\.validation.*Flamingo"):
        resolved({"training": {"validation": ["Flamingo"]}})


def test_a_small_shift_within_a_still_bracket_is_removed(tmp_path):
    scene = texture((200, 260))
    Image.fromarray(shoot(remap(scene, np.array([1.5, -1], "f4")), 0, noise=0)).save(tmp_path / "a.png")
    Image.fromarray(shoot(scene, -2, noise=0)).save(tmp_path / "b.png")
    bright = read_still_bracket(tmp_path)[1]
    assert abs(bright.astype(int) - shoot(scene, 0, noise=0))[5:-5, 5:-5].mean() < 2


def test_frames_of_two_sizes_are_refused(tmp_path):
    for side in (40, 50):
        Image.fromarray(texture((side, 60))).save(tmp_path / f"{side}.png")
    with pytest.raises(InputError, match="one size"):
        read_still_bracket(tmp_path)


def test_a_seed_gives_the_same_examples_among_any_others(folders):
    alone, among = (examples.draw_examples(folders, seeds) for seeds in ([(0, 7)], [(0, 3), (0, 7)]))
    for own, others in zip(alone, among, strict=True):
        np.testing.assert_array_equal(own, others[len(own) :])
        assert not np.array_equal(own, others[: len(own)])


def test_only_what_moved_costs_anything_to_keep():
    bright = floats(96, 128, 3)
    pair = Pair(np.dstack([bright / 2, bright]), np.dstack([bright / 2, bright])[::-1], [([0, 0.5], [0, 1])] * 3)
    pair = pair._replace(curves=[tuple(map(np.array, curve)) for curve in pair.curves])
    of_no, of_yes = np.moveaxis(
        [examples.draw_example(pair, np.random.default_rng(seed))[1] for seed in range(12)], 3, 0
    )
    assert of_no[..., GHOST_IN_BRIGHT][of_no[..., MISMATCH] == 1].mean() > 0.5
    assert np.median(of_no[..., GHOST_IN_BRIGHT][of_yes[..., MISMATCH] == 1]) == 0


def test_the_shipped_weights_beat_both_fixed_answers_on_new_examples(folders):
    table = validation_table(WEIGHTS, {"new": examples.draw_examples(folders, [(9, seed) for seed in range(15)])})
    assert len(table.rows) == 3
    for *_, ours, always_no, always_yes, best in table.rows:
        assert float(best) <= float(ours) < 0.7 * min(float(always_no), float(always_yes))


def test_training_is_seeded_and_our_kernels_run_what_pytorch_exports(folders, tmp_path):
    torch = pytest.importorskip("torch")
    from lnrreg.evaluation.training.model import Model

    parts = [examples.draw_examples(folders, [(0,)])]
    np.testing.assert_equal(fitted_weights(parts, 20, 0), fitted_weights(parts, 20, 0))
    model, features = Model(), floats(1, 21, 30, 16)
    model(torch.from_numpy(features))  # This moves the batch normalizations' statistics off their initial values.
    write_weights(tmp_path / "w.npz", model.eval().export(), ["a"])
    expected = model(torch.from_numpy(features))[0].permute(2, 0, 1).detach().numpy()
    np.testing.assert_allclose(forward(features[0], read_weights(tmp_path / "w.npz")), expected, atol=0.01)


def test_the_workflow_names_a_scene_that_is_missing(folders, tmp_path):
    copy_workflow(tmp_path)
    own = {"still_brackets": {"folders": [str(folders[0].parent)]}, "training": {"scenes": ["nowhere"]}}
    (tmp_path / "own.json").write_text(json.dumps(own))
    command = [sys.executable, "-m", "snakemake", "results/training/examples/0.npz", "--configfile", "own.json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "no still bracket named 'nowhere'" in done.stderr
