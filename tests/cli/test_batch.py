from pathlib import Path

import pytest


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
        ([{"iso": iso} for iso in (100, 400, 100, 400)], [2, 2]),
    ],
    ids=["pause", "slow shutters", "back to back", "drifting", "uneven", "ladder", "identical tags", "no clock"],
)
def test_grouping(run, card, tags, sizes):
    card(*tags)
    lines = run("batch", "card", "-o", "out", "--dry-run").splitlines()
    assert [line.count(".JPG") for line in lines if "<-" in line] == sizes
    assert not Path("out").exists()


def test_a_burst_is_no_bracket_and_a_shot_in_two_formats_is_one_frame(run, card, save, frames):
    card(*shots([0, 0], [0.01, 0.04]))
    for number in range(2):
        save(f"card/IMG_{number + 8}.png", frames[number], taken=0, seconds=0.01 * 4**number)
        save(f"card/burst{number}.jpg", frames[1], taken=100, seconds=0.01)
    assert run("batch", "card", "-o", "out", "-n").endswith("1 to fuse, 2 not in a bracket, 0 failed\n")


def test_untagged_frames_need_a_count(run, card):
    card(*[{}] * 6)
    assert "use --count" in run("batch", "card", "-o", "out", status=1)
    assert "<- IMG_8.JPG IMG_9.JPG IMG_10.JPG\n" in run("batch", "card", "-o", "out", "--count", 3, "-n")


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
        ("absent -o out", "absent: No such"),
        ("card -o card", "is the input folder"),
        ("card -o card/IMG_8.JPG", "cannot be written"),
    ],
)
def test_refusals(run, card, arguments, message):
    card(*shots([0, 0], [0.01, 0.04]))
    assert message in run("batch", *arguments.split(), status=1)
