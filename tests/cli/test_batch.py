"""Tests how `lnrreg batch` groups frames, resumes its work and refuses bad arguments."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import remap, shoot, texture


@pytest.fixture
def card(save, frames):
    def card(*shots, folder="card"):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for number, tags in enumerate(shots):
            save(f"{folder}/IMG_{number + 8}.JPG", frames[number % 3], **tags)

    return card


def shots(times, seconds):
    return [{"taken": taken, "seconds": exposure} for taken, exposure in zip(times, seconds, strict=True)]


@pytest.mark.parametrize(
    ("tags", "sizes"),
    [
        (shots([0, 0, 1, 60, 61, 61], [0.01, 0.04, 0.16, 0.5, 1.0, 2.0]), [3, 3]),
        (shots([0, 2, 12, 45, 165], [0.5, 2.0, 8.0, 30.0, 120.0]), [5]),
        (shots([0] * 6, [0.04, 0.01, 0.16] * 2), [3, 3]),
        (shots([0] * 6, [0.04, 0.01, 0.16, 0.05, 0.0125, 0.2]), [3, 3]),
        (shots([0] * 5, [0.01, 0.04, 0.01, 0.04, 0.16]), [2, 3]),
        (shots([0] * 4, [0.01, 0.04, 0.16, 0.64]), [4]),
        (shots([0, 1, 2], [0.05] * 3), [3]),
        (shots([0, 2, 7, 23, 54], [1.0, 4.0, 15.0, 30.0, 30.0]), [5]),
        (shots([0] * 5, [0.04, 0.01, 0.04, 0.0025, 0.04]), [5]),
        (shots([0] * 7, [0.01, 0.02, 0.04, 0.05, 0.05, 0.025, 0.006]), [7]),
        (shots([0] * 8, [0.01, 0.04, 0.04, 0.04] * 2), [4, 4]),
        (shots([0] * 6, [0.04, 0.01, 0.16, 0.04, 0.02, 0.08]), [3, 3]),
        (shots([0] * 6, [0.01, 0.04, 0.16, 0.01, 0.02, 0.04]), [3, 3]),
        (shots([0] * 8, [0.04, 0.01, 0.16, 0.05, 0.0125, 0.2, 0.06, 0.015]), [3, 3, 2]),
        (shots([0, 0, 1, 1, 2], [0.001, 0.008, 0.064, 0.064, 0.512]), [5]),
        (shots([0] * 10, [0.512, 0.064, 0.064, 0.008, 0.001] * 2), [5, 5]),
        (shots([0] * 5, [0.064, 0.008, 0.001, 0.064, 0.512]), [5]),
        ([{"iso": iso} for iso in (100, 400, 100, 400)], [2, 2]),
    ],
    ids=[
        "pause",
        "slow shutters",
        "back to back",
        "drifting",
        "uneven",
        "ladder",
        "identical tags",
        "at the longest shutter",
        "metered at the limit",
        "equal in the middle",
        "twice at the limit",
        "another spread",
        "another ladder",
        "drifting and cut short",
        "an exposure twice",
        "an exposure twice, downwards",
        "down and then up",
        "no clock",
    ],
)
def test_times_and_exposures_give_brackets_of_the_expected_sizes(run, card, tags, sizes):
    card(*tags)
    lines = run("batch", "card", "-o", "out", "--dry-run").splitlines()
    assert [line.count(".JPG") for line in lines if "<-" in line] == sizes
    assert not Path("out").exists()


def two_scenes(save, shots):
    """Write a card of frames. Each shot is given as a scene's number, its stops and its time."""
    Path("card").mkdir()
    for number, (scene, stops, taken) in enumerate(shots):
        view = remap(texture((240, 320), scene), np.array([5, -3], "f4") * (number % 3))
        save(f"card/{number}.jpg", shoot(view, stops, number, 0.3), taken=taken, seconds=0.01 * 2.0**stops)


@pytest.mark.parametrize(
    ("shots", "groups"),
    [
        ([(1, -1, 0), (2, -2, 6), (2, 0, 6), (2, 2, 6)], ["123"]),
        ([(1, 0, 0), (1, -2, 0), (1, 2, 0), (2, -3, 0), (2, -5, 0), (2, -1, 0)], ["012", "345"]),
        ([(1, 0, 0), (1, -2, 0), (1, 2, 0), (2, 1, 1)], ["012"]),
        ([(1, 0, 0), (1, -14, 0), (1, 9, 0), (1, -2, 1)], ["0123"]),
    ],
    ids=["a stray before", "two brackets", "a stray after", "frames too dark and too bright to tell"],
)
def test_another_scene_is_another_bracket(run, save, shots, groups):
    two_scenes(save, shots)
    lines = run("batch", "card", "-o", "out", "-n").splitlines()
    assert [line.split("<- ")[1].replace(".jpg", "").replace(" ", "") for line in lines if "<-" in line] == groups


def test_a_count_that_joins_two_scenes_fails(run, save):
    two_scenes(save, [(1, -1, 0), (2, -2, 6), (2, 0, 6), (2, 2, 6)])
    assert "1.jpg: it shows another scene than 0.jpg" in run("batch", "card", "-o", "out", "--count", 2, status=1)
    assert [path.name for path in Path("out").iterdir()] == ["2-3.jpg"]


def test_a_burst_is_no_bracket_and_a_shot_in_two_formats_is_one_frame(run, card, save, frames):
    card(*shots([0, 0], [0.01, 0.04]))
    for number in range(2):
        save(f"card/IMG_{number + 8}.png", frames[number], taken=0, seconds=0.01 * 4**number)
        save(f"card/burst{number}.jpg", frames[1], taken=100, seconds=0.01)
    assert run("batch", "card", "-o", "out", "-n").endswith("1 to fuse, 2 not in a bracket, 0 failed\n")


@pytest.mark.parametrize("options", [(), ("--count", 3)])
def test_untagged_frames_are_grouped_by_their_pixels_or_by_a_count(run, card, options):
    card(*[{}] * 6)
    said = run("batch", "card", "-o", "out", "-n", *options)
    assert "<- IMG_8.JPG IMG_9.JPG IMG_10.JPG\n" in said
    assert said.endswith("2 to fuse, 0 failed\n")


def test_it_goes_past_a_bad_bracket_and_skips_finished_ones(run, card):
    card(*shots([0, 0, 0, 60, 60, 60, 500], [0.01, 0.04, 0.16] * 2 + [1.0]), folder="card/DCIM/é 1")
    folder = Path("card/DCIM/é 1")
    for clutter in ("._IMG_8.JPG", "IMG_8.xmp", "Thumbs.db", "IMG_8.CR2"):
        (folder / clutter).write_bytes(b"x")
    whole = (folder / "IMG_9.JPG").read_bytes()
    (folder / "IMG_9.JPG").write_bytes(whole[:-500])
    said = run("batch", "card", "-o", "card/out", status=1)
    assert "IMG_9.JPG: damaged or truncated" in said
    assert said.endswith("1 fused, 1 not in a bracket, 1 failed\n")
    (folder / "IMG_9.JPG").write_bytes(whole)
    assert run("batch", "card", "-o", "card/out").endswith("1 fused, 1 already done, 1 not in a bracket, 0 failed\n")
    assert sorted(path.name for path in Path("card/out/DCIM/é 1").iterdir()) == [
        "IMG_11-IMG_13.jpg",
        "IMG_8-IMG_10.jpg",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent -o out", "absent: (No such|The system cannot)"),
        ("card -o card", "is the input folder"),
        ("card -o card/IMG_8.JPG", "cannot be written"),
    ],
)
def test_unusable_input_and_output_folders_are_refused(run, card, arguments, message):
    card(*shots([0, 0], [0.01, 0.04]))
    assert re.search(message, run("batch", *arguments.split(), status=1))
