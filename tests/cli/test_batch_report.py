"""Tests the page and the reviews that `lnrreg batch --report` writes, partly in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import psnr, shoot, subject_scene, texture
from PIL import Image

from lnrreg.io.mark import Mark

ODD = "a #1 %20 &amp; é'" if sys.platform == "win32" else '<img src=x onerror="document.title=1"> #1 %20 &amp; é?'
# This page loads the report in a frame, and writes what it finds into its own body as JSON.
PROBE = """<iframe src="report.html" width="1200" height="800"></iframe><script>
onload = async () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const eager = all("[role=img]").filter(view => view.checkVisibility({contentVisibilityAuto: true})).length;
  const loaded = await Promise.all(all("[role=img]").slice(0, 30).map(image => new Promise(done => {
    const src = image.style.backgroundImage.slice(5, -2);
    Object.assign(new Image(), {onload: () => done(true), onerror: () => done(false), src});
  })));
  document.body.textContent = JSON.stringify({
    title: page.title, eager, loaded, images: all("[role=img]").length,
    sections: Object.fromEntries(all("section").map(section => [section.id, section.textContent])),
    links: all("figure a").map(link => decodeURIComponent(new URL(link.href).pathname.split("/out/").pop())),
    hosts: all("[src], [href]").map(element => new URL(element.src || element.href).protocol),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  });
}
</script>"""


@pytest.fixture
def browse(tmp_path):
    names = os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("no Chromium was found on PATH or in $CHROMIUM")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --virtual-time-budget=9000 --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""

    def browse():
        (probe := tmp_path / "out/probe.html").write_text(PROBE)
        command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", probe.as_uri()]
        dump = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
        return json.loads(html.unescape(re.search("<body>(.*)</body>", dump, re.DOTALL)[1]))

    return browse


@pytest.fixture
def card(save):
    def bracket(name, taken, seeds=(0, 0), step=0):
        for number, seed in enumerate(seeds):
            scene = subject_scene((180, 240), (70 + step * number, 90), 25, seed)[0]
            frame = shoot(scene, 2 * number - 1, number + taken, 0.3)
            save(f"card/{name}{number}.jpg", frame, taken=taken, seconds=0.004 * 4**number, iso=200, aperture=5.6)

    Path("card").mkdir()
    bracket(ODD, 0)
    bracket("moving", 100, step=90)
    bracket("broken", 200)
    bracket("alone", 300, seeds=[0])
    Path("card/broken1.jpg").write_bytes(Path("card/broken1.jpg").read_bytes()[:-900])
    Path("card/moving0.CR2").write_bytes(b"x")
    for number in range(2):
        frame = np.full((180, 240, 3), 60 + 90 * number, "u1")
        save(f"card/plain{number}.jpg", frame, taken=400, seconds=0.01 * 4**number)


def test_the_page_lists_failures_first_and_escapes_file_names(run, card, browse):
    run("batch", "card", "-o", "out", "--report", status=1)
    page = browse()
    sections = page["sections"]
    assert list(sections) == ["failed", "doubtful", "left-out", "fine"]
    assert "broken1.jpg: damaged or truncated" in sections["failed"]
    assert "too few matches" in sections["doubtful"]
    assert "alone0.jpgno other frame" in sections["left-out"]
    assert "moving0.CR2moving0.jpg is the same shot" in sections["left-out"]
    assert f"{ODD}0.jpg1/250 s, f/5.6, ISO 200" in sections["fine"]
    assert (page["title"], page["loaded"], page["overflows"]) == ("lnrreg batch", [True] * 21, False)
    assert set(page["hosts"]) == {"file:"}
    assert [Path("out", link).is_file() for link in page["links"]] == [True] * 3


def test_a_thousand_brackets_draw_only_the_previews_in_sight(run, card, browse):
    from lnrreg.cli.batch.review import VIEWS, Review

    run("batch", "card", "-o", "out", "--report", status=1)
    folder = Path("out/lnrreg-report")
    model = next(folder.glob("*.json"))
    fields = json.loads(model.read_text())
    for number in range(1000):
        copy = fields | {"picture": shutil.copy(f"out/{fields['picture']}", f"out/{number}.jpg")[4:]}
        key = Review(**copy).key
        (folder / f"{key}.json").write_text(json.dumps(copy))
        for view in VIEWS:
            shutil.copy(folder / f"{model.stem}-{view}.jpg", folder / f"{key}-{view}.jpg")
    run("batch", "card", "-o", "out", "--report", status=1)
    page = browse()
    assert page["eager"] < 100 < page["images"] == 7021
    assert Path("out/report.html").stat().st_size < 4_000_000


@pytest.mark.parametrize("suffix", ["jpg", "exr"])
def test_a_resumed_batch_gives_the_same_page_and_rewrites_no_picture(run, card, suffix):
    run("batch", "card", "-o", "whole", "--format", suffix, "--report", status=1)
    run("batch", "card", "-o", "out", "--format", suffix, status=1)
    kept, lost = (Path(f"out/{name}0-{name}1.{suffix}") for name in ("moving", "plain"))
    lost.unlink()
    stamp = kept.stat().st_mtime_ns
    assert "1 fused, 2 already done" in run("batch", "card", "-o", "out", "--format", suffix, "--report", status=1)
    assert kept.stat().st_mtime_ns == stamp
    pages = [
        re.sub(r"\d+\.\d%|\b(out|whole)[/\\]", "", Path(folder, "report.html").read_text("utf-8"))
        for folder in ("out", "whole")
    ]
    assert pages[0] == pages[1]


def test_the_map_marks_what_moved(run, card):
    run("batch", "card", "-o", "out", "--report", "--reference", 0, status=1)
    review = next(path for path in Path("out/lnrreg-report").glob("*.json") if "moving" in path.read_text())
    colours = np.asarray(Image.open(review.with_name(f"{review.stem}-deghosted.jpg"))).astype(int)
    amber = colours[..., 0] - colours[..., 2] > 100
    assert amber[80:100, 150:170].mean() > 0.9
    assert not amber[10:40, 10:-10].any()


def test_a_place_where_the_fill_is_as_bad_as_the_ghost_is_doubtful_and_ringed(run, card, monkeypatch):
    doubt = np.zeros((10, 10), "f4")
    doubt[2, 7] = 0.9
    monkeypatch.setattr("lnrreg._core.comparison.summaries.uncertainty_map", lambda comparison: doubt)
    run("batch", "card", "-o", "out", "--report", status=1)
    assert "at the ring, 75% across and 25% down" in Path("out/report.html").read_text("utf-8")
    review = next(path for path in Path("out/lnrreg-report").glob("*.json") if "moving" in path.read_text())
    assert np.asarray(Image.open(review.with_name(f"{review.stem}-deghosted.jpg")))[45, 169].min() > 200


@pytest.mark.parametrize(("folder", "kept"), [("another", 3), ("card", 0)])
def test_a_review_by_release_0_3_still_opens_and_is_completed_if_its_frames_are_at_hand(run, card, folder, kept):
    Path("another").mkdir()
    shutil.copy("card/alone0.jpg", "another")
    run("batch", "card", "-o", "out", "--report", status=1)
    for path in Path("out/lnrreg-report").glob("*.json"):
        fields = json.loads(path.read_text())
        old = {name: fields[name] for name in ("picture", "fingerprint", "size", "frames", "reference", "deghosted")}
        path.write_text(json.dumps(old | {"warnings": ["kept from before"]}))
    for path in Path("out/lnrreg-report").glob("*-crop.jpg"):
        path.unlink()
    run("batch", folder, "-o", "out", "--report", status=int(folder == "card"))
    page = Path("out/report.html").read_text("utf-8")
    assert (page.count("kept from before"), page.count("at 100%</figcaption>")) == (kept, 3 - kept)


def review_of(name):
    path = next(path for path in Path("out/lnrreg-report").glob("*.json") if name in path.read_text())
    return json.loads(path.read_text()), lambda view: np.asarray(Image.open(path.with_name(f"{path.stem}-{view}.jpg")))


@pytest.mark.parametrize("suffix", ["jpg", "tif", "exr", "hdr", "dng"])
@pytest.mark.parametrize("reference", [0, 1])
def test_a_later_report_describes_the_picture_on_disk(run, card, suffix, reference):
    options = "batch", "card", "-o", "out", "--format", suffix
    run(*options, "--reference", reference, "--no-deghost", "--preset", "quality", status=1)
    run(*options, "--report", "--reference", 1 - reference, status=1)
    review, _ = review_of("moving")
    assert (review["reference"], review["deghosted"]) == (reference, None)
    assert review["flags"] == ["--preset=quality", "--no-deghost"]


@pytest.mark.parametrize("reference", [0, 1])
def test_the_reference_of_a_picture_by_release_0_3_is_told_by_its_tags(run, card, monkeypatch, reference):
    with monkeypatch.context() as patch:
        patch.setattr("lnrreg.cli.job.Mark", lambda frames="", *_: Mark(frames))
        run("batch", "card", "-o", "out", "--reference", reference, status=1)
    run("batch", "card", "-o", "out", "--report", status=1)
    assert review_of("moving")[0]["reference"] == reference


def test_the_crops_hold_the_pixels_of_the_most_doubtful_place(run, save, monkeypatch):
    Path("card").mkdir()
    frames = [shoot(texture((500, 800)), stops, noise=0) for stops in (-1, 1)]
    for number, frame in enumerate(frames):
        save(f"card/large{number}.png", frame)
    doubt = np.zeros((10, 10), "f4")
    doubt[4, 7] = 0.1
    monkeypatch.setattr("lnrreg._core.comparison.summaries.uncertainty_map", lambda comparison: doubt)
    run("batch", "card", "-o", "out", "--format", "png", "--report", "--reference", 1)
    _, view = review_of("large")
    assert psnr(view("result-crop"), np.asarray(Image.open("out/large0-large1.png"))[65:385, 440:760]) > 35
    assert psnr(view("reference-crop"), frames[1][65:385, 440:760]) > 35
    assert np.allclose(view("frames").reshape(100, 2, -1).mean(axis=(0, 2)), np.mean(frames, axis=(1, 2, 3)), atol=2)


@pytest.mark.skipif(not shutil.which("bash") or sys.platform == "win32", reason="it needs Bash")
def test_the_command_makes_the_picture_again_whatever_the_names(run, save, frames):
    Path("card").mkdir()
    for number, frame in enumerate(frames):
        save(f"card/a'\n$(touch x) `b` é {number}.jpg", frame)
    run("batch", "card", "-o", "out", "--report", "--reference", 0, "--brightness", -1)
    command = html.unescape(re.search("<code>(.*)</code>", Path("out/report.html").read_text("utf-8"))[1])
    words = subprocess.check_output(["bash", "-c", f'lnrreg() {{ printf "%s\\0" "$@"; }}; {command}'], text=True)
    run(*words.split("\0")[:-1])
    assert run("batch", "card", "-o", "out", "--report").endswith("1 already done, 0 failed\n")
    review, _ = review_of("touch")
    assert (review["reference"], review["flags"], Path("x").exists()) == (1, ["--brightness=-1.0"], False)


def test_somebody_elses_page_is_not_overwritten(run, card):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    assert "would be overwritten" in run("batch", "card", "-o", "out", "--report", status=1)
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]
