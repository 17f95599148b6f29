"""Tests `lnrreg batch` with a second card, two cameras, a counter that wraps around, and folders to skip."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from helpers import shoot, texture
from PIL.ExifTags import Base

from lnrreg.cli import job
from lnrreg.cli.batch.grouping import thumbnails


@pytest.fixture
def shot(save):
    def shot(names, scene=0, times=None, shape=(120, 160), stops=(-2, 0, 2, -1, 1), **tags):
        for number, name in enumerate(names):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            frame = shoot(texture((120, 160), scene), stops[number], number + sum(times or [0]), 0.3)
            seconds, taken = 0.01 * 2.0 ** stops[number], times and times[number]
            save(name, frame[: shape[0], : shape[1]], seconds=seconds, taken=taken, **tags)

    return shot


def numbered(prefix, *numbers):
    return [f"{prefix}{number:04}.jpg" for number in numbers]


def groups(run, *options):
    lines = run("batch", "card", "-o", "out", "-n", *options).splitlines()
    return sorted(line.split("<- ")[1].split() for line in lines if "<-" in line)


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "exr", "hdr"])
def test_a_second_card_with_the_same_names_and_view_gets_pictures_of_its_own(run, shot, suffix):
    shot(numbered("one/IMG_", 1, 2, 3), times=[0, 0, 1])
    shot(numbered("two/IMG_", 1, 2, 3), times=[900, 900, 901])
    options = "-o", "out", "--format", suffix
    run("batch", "one", *options)
    first = contents()
    assert run("batch", "two", *options).endswith("1 fused, 0 failed\n")
    both = contents()
    assert both.keys() - first.keys() == {f"IMG_0001-IMG_0003-2.{suffix}"}
    shutil.copytree("two", "copy")
    for card in ("one", "two", "copy"):
        assert run("batch", card, *options) == "1 already done, 0 failed\n"
    assert run("batch", "two", *options, "--force").endswith("1 fused, 0 failed\n")
    assert contents() == both


@pytest.mark.parametrize("suffix", ["jpg", "tif", "exr", "hdr"])
@pytest.mark.parametrize("times", [[0, 0, 1], None])
def test_a_picture_without_a_mark_is_known_by_its_tags_and_its_view(run, shot, suffix, times):
    for scene, card in enumerate(["one", "two"]):
        shot(numbered(f"{card}/", 1, 2, 3), scene, times, main={Base.Orientation: 6})
    Path("out").mkdir()
    run("fuse", *numbered("one/", 1, 2, 3), "-o", f"out/0001-0003.{suffix}")
    before = contents()
    assert run("batch", "two", "-o", "out", "--format", suffix, "--force").endswith("1 fused, 0 failed\n")
    assert run("batch", "one", "-o", "out", "--format", suffix) == "1 already done, 0 failed\n"
    assert before.items() < contents().items()


def test_an_unmarked_picture_of_the_same_view_at_another_time_does_not_count_as_done(run, shot):
    shot(numbered("one/", 1, 2, 3), times=[0, 0, 1])
    shot(numbered("two/", 1, 2, 3), times=[900, 900, 901])
    Path("out").mkdir()
    run("fuse", *numbered("one/", 1, 2, 3), "-o", "out/0001-0003.jpg")
    assert run("batch", "two", "-o", "out").endswith("1 fused, 0 failed\n")


def test_a_file_that_appears_during_the_work_is_not_overwritten(run, shot, monkeypatch):
    shot(numbered("card/", 1, 2, 3))
    original = job.write_picture
    monkeypatch.setattr(
        job, "write_picture", lambda *args: Path("out/0001-0003.jpg").write_bytes(b"x") and original(*args)
    )
    assert "another program" in run("batch", "card", "-o", "out", status=1)
    assert contents() == {"0001-0003.jpg": b"x"}


def test_finished_brackets_are_not_decoded_but_one_that_gained_a_frame_is_made_again(run, shot, monkeypatch):
    for first in (1, 4, 7):
        shot(numbered("card/", first, first + 1, first + 2), first, [first] * 3)
    Path("card/0009.jpg").rename("late.jpg")
    run("batch", "card", "-o", "out")
    seen, original = [], thumbnails.thumbnail
    monkeypatch.setattr(thumbnails, "thumbnail", lambda header, _: seen.append(header.path.name) or original(header))
    assert run("batch", "card", "-o", "out") == "3 already done, 0 failed\n"
    assert not seen
    Path("late.jpg").rename("card/0009.jpg")
    assert run("batch", "card", "-o", "out").endswith("1 fused, 2 already done, 0 failed\n")
    assert sorted(seen) == numbered("", 7, 8, 9)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize(
    ("other", "tags"),
    [
        (numbered("A_", 2, 4, 6), {"main": {Base.Model: "Another"}}),
        (numbered("A_", 2, 4, 6), {"serial": "2"}),
        (numbered("B_", 1, 2, 3), {}),
        (numbered("A_", 5001, 5002, 5003), {}),
    ],
    ids=["model", "serial number", "prefix", "counter"],
)
def test_two_cameras_at_once_are_told_apart(run, shot, other, tags, lag):
    own = numbered("A_", 1, 3, 5)
    shot([f"card/{name}" for name in own], times=[0, 1, 2])
    shot([f"card/{name}" for name in other], times=[lag, 1 + lag, 2 + lag], **tags)
    assert groups(run) == [own, other]


def test_frames_named_by_their_exposure_are_one_cameras(run, shot):
    shot([f"card/ev{stops:+}.jpg" for stops in (-2, 0, 2, -1, 1)], times=[0] * 5)
    assert list(map(len, groups(run))) == [5]


@pytest.mark.parametrize("options", [(), ("--count", 5)])
@pytest.mark.parametrize("second_folder", ["100CAMRA", "101CAMRA"])
def test_a_bracket_runs_past_the_counters_end(run, shot, second_folder, options):
    names = numbered("card/100CAMRA/IMG_", 9997, 9998, 9999) + numbered(f"card/{second_folder}/IMG_", 1, 2)
    shot(names, times=[0] * 5)
    assert groups(run, *options) == [[Path(name).name for name in names]]


def test_frames_a_pixel_apart_in_size_are_one_bracket(run, shot):
    shot(numbered("card/", 1, 2, 3), times=[0] * 3)
    shot(numbered("card/", 1), times=[0], shape=(119, 160))
    assert run("batch", "card", "-o", "out").endswith("1 fused, 0 failed\n")


@pytest.mark.parametrize(("name", "status"), [("lost+found", 0), ("private", 1)])
def test_an_unreadable_folder_is_named_and_skipped(run, shot, monkeypatch, name, status):
    def scandir(path, original=os.scandir):  # File permissions would not stop root.
        if str(path).endswith(name):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return original(path)

    shot(numbered("card/z/", 1, 2, 3))
    Path("card", name).mkdir()
    monkeypatch.setattr(os, "scandir", scandir)
    said = run("batch", "card", "-o", "out", status=status)
    assert f"{name}: the folder cannot be read" in said
    assert Path("out/z/0001-0003.jpg").is_file()


@pytest.mark.parametrize("folder", ["@eaDir/0001.jpg", "#recycle", "$RECYCLE.BIN/S-1"])
def test_thumbnails_and_bins_are_not_frames(run, shot, folder):
    shot(numbered("card/", 1, 2, 3))
    shot(numbered(f"card/{folder}/SYNOPHOTO_THUMB_", 1, 2, 3))
    assert groups(run) == [numbered("", 1, 2, 3)]


def test_a_picture_used_as_a_frame_does_not_pass_on_its_mark(run, shot):
    shot(numbered("card/", 1, 2, 3))
    run("batch", "card", "-o", "out")
    run("fuse", "out/0001-0003.jpg", "card/0003.jpg", "--reference", 0, "-o", "again.jpg")
    assert b"lnrreg:Frames" in Path("out/0001-0003.jpg").read_bytes()
    assert b"lnrreg:Frames" not in Path("again.jpg").read_bytes()
