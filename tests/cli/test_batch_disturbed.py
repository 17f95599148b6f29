"""Tests batches that lose their terminal, run side by side, are killed, or run out of memory."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import shoot, texture

from lnrreg.cli import job
from lnrreg.io.atomic import replacing
from lnrreg.io.mark import mark_of

COMMAND = [sys.executable, "-m", "lnrreg"]


@pytest.fixture
def card(save):
    def card(folder="card", brackets=1, seed=0):
        Path(folder).mkdir()
        for number in range(2 * brackets):
            stops, scene = 2 * (number % 2) - 1, texture((120, 160), seed + number // 2)
            save(f"{folder}/{number}.jpg", shoot(scene, stops), seconds=0.01 * 2.0**stops, taken=number // 2 * 60)

    return card


def names():
    return sorted(path.name for path in Path("out").iterdir())


def test_the_work_goes_on_when_nobody_reads_its_messages(card):
    card(brackets=3)
    unread, messages = os.pipe()
    os.close(unread)
    assert subprocess.run([*COMMAND, "batch", "card", "-o", "out"], stderr=messages).returncode == 0
    os.close(messages)
    assert names() == ["0-1.jpg", "2-3.jpg", "4-5.jpg"]


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(
    ("other", "summary", "pictures"),
    [("card", "1 already done", ["0-1.jpg"]), ("other", "1 fused", ["0-1-2.jpg", "0-1.jpg"])],
)
def test_a_batch_succeeds_when_another_writes_the_same_name_first(
    run, card, monkeypatch, other, summary, pictures, has_links
):
    def overtaken(*arguments, original=job.write_picture):
        monkeypatch.setattr(job, "write_picture", original)
        original(*arguments)
        subprocess.run([*COMMAND, "batch", other, "-o", "out"], check=True)

    def refuse(*_):
        raise PermissionError

    card()
    card("other", seed=5)
    monkeypatch.setattr(job, "write_picture", overtaken)
    monkeypatch.setattr(os, "link", os.link if has_links else refuse)
    assert run("batch", "card", "-o", "out").endswith(f"{summary}, 0 failed\n")
    assert names() == pictures


@pytest.mark.parametrize("share", [0.5, 0.9])
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "exr", "hdr", "dng"])
def test_a_picture_that_was_cut_short_is_made_again(run, card, suffix, share):
    card()
    options, picture = ("batch", "card", "-o", "out", "--format", suffix), Path(f"out/0-1.{suffix}")
    run(*options)
    assert run(*options) == "1 already done, 0 failed\n"
    whole = picture.read_bytes()
    # A DNG is padded to twice the length of its one tile.
    picture.write_bytes(whole[: int(share * len(whole) / (2 if suffix == "dng" else 1))])
    truncated, has_mark = picture.read_bytes(), bool(mark_of(picture).frames)
    assert run(*options).endswith("1 fused, 0 failed\n")
    # If the mark was lost too, nothing shows whose file it is, so it stays and the new picture gets another name.
    expected = {picture.name: whole} if has_mark else {picture.name: truncated, f"0-1-2.{suffix}": whole}
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == expected
    if suffix in ("jpg", "png", "exr", "hdr"):  # These formats keep the mark before the pixels.
        assert has_mark
    assert run(*options) == "1 already done, 0 failed\n"


def test_bytes_appended_by_an_editor_do_not_count_as_truncation(run, card):
    card()
    run("batch", "card", "-o", "out")
    with Path("out/0-1.jpg").open("ab") as file:
        file.write(b"an editor's notes")
    assert run("batch", "card", "-o", "out") == "1 already done, 0 failed\n"


@pytest.mark.skipif(sys.platform == "win32", reason="there a partial file is removed only after an hour")
def test_partial_files_of_a_killed_run_are_removed_but_those_of_a_running_one_stay(run, card):
    card()
    Path("out").mkdir()
    Path("out/.lnrreg-notes.txt").touch()
    code = "import os, pathlib, lnrreg.io.atomic as a\nwith a.replacing(pathlib.Path('out/a.jpg')): os._exit(0)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert len(names()) == 2
    with replacing(Path("out/b.jpg")) as living:
        run("batch", "card", "-o", "out")
        assert names() == [living.name, ".lnrreg-notes.txt", "0-1.jpg"]


def limited(megabytes, *arguments, program=COMMAND):
    command = ["sh", "-c", f'ulimit -v {megabytes << 10} && exec "$@"', "sh", *program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on address space")
class TestUnderAMemoryLimit:
    @pytest.mark.parametrize("megabytes", [60, 150, 250, 350])
    def test_too_little_memory_gives_a_one_line_error(self, files, megabytes):
        done = limited(megabytes, "fuse", *files, "-o", "out.jpg")
        assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
        assert "not enough memory" in done.stderr

    def test_enough_memory_changes_neither_results_nor_errors(self, files):
        assert limited(100_000, "fuse", *files, "-o", "out.jpg").returncode == 0
        assert Path("out.jpg").is_file()
        done = limited(100_000, "fuse", files[0], "absent.jpg", "-o", "out.jpg")
        assert (done.returncode, done.stderr) == (1, "Error: absent.jpg: No such file or directory\n")

    def test_a_python_without_memfd_create_is_supervised_too(self):
        code = "import os, lnrreg.cli as cli; vars(os).pop('memfd_create', None); "
        done = limited(100_000, "--version", program=[sys.executable, "-c", code + "cli.run()"])
        assert (done.returncode, done.stderr) == (0, "")
        code += "cli.supervise_if_limited(); raise MemoryError"
        done = limited(100_000, program=[sys.executable, "-c", code])
        assert done.stderr == "Error: not enough memory under this process's limit of 100000 MB (see ulimit)\n"


@pytest.mark.skipif(sys.platform == "win32", reason="there a process cannot catch SIGTERM")
def test_a_signal_that_arrives_in_a_callback_of_the_compiler_still_stops_the_command():
    code = """
import ctypes, signal, time, lnrreg.cli as cli
@cli.main.command()
def wait():
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
    for _ in range(1000): time.sleep(0.01)
cli.run()
"""
    done = subprocess.run([sys.executable, "-c", code, "wait"], capture_output=True)
    assert (done.returncode, done.stderr) == (143, b"")
