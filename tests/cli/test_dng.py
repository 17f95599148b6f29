"""Tests that our DNG files, when other programs develop them, show the light that made the frames."""

import shutil
from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import rawpy
import tifffile
from helpers import remap, texture
from PIL.ExifTags import Base
from raw import editors
from raw.dngs import NEUTRAL, mosaic, rationals, sense, write_dng

from lnrreg._core.imaging import srgb
from lnrreg.io.reading.header import read_header

MIXING = np.array([[0.7, 0.25, 0.05], [0.1, 0.75, 0.15], [0.03, 0.27, 0.7]])  # a sensor is less pure than sRGB
# Four colours over ten stops, up to just under the shortest exposure's white; and a light that clips in every frame.
LEVELS = 0.4 * 2.0 ** np.arange(-6, 4)
CHART = np.array([[1, 1, 1], [1, 0.4, 0.2], [0.3, 1, 0.3], [0.25, 0.4, 1]])[:, None] * LEVELS[:, None]
LIGHT = np.concatenate([CHART, np.full((4, 1, 3), 50)], axis=1).repeat(64, axis=0).repeat(48, axis=1)
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Rating="4"/></rdf:RDF></x:xmpmeta>'  # noqa: E501


def needing(program, develop):
    return pytest.param(develop, marks=pytest.mark.skipif(not shutil.which(program), reason=f"no {program}"))


DARKTABLE = needing("darktable-cli", editors.darktable)
PROGRAMS = [editors.libraw, DARKTABLE, needing("rawtherapee-cli", editors.rawtherapee)]


def raw_bracket(stops=(-2, 0, 2), light=LIGHT, tags=(), folder="."):
    def shoot(number, stop):
        sensed = sense(
            remap(light.astype("f4"), np.array([3, 1]) * (number - 1)) @ MIXING.T * 2.0**stop, seed=number, noise=0.3
        )
        shutter = Base.ExposureTime, "2I", 1, rationals(2.0**stop / 10)
        return write_dng(f"{folder}/{number}.dng", mosaic(sensed), mixing=MIXING, tags=[shutter, *tags])

    with np.errstate(invalid="ignore"):
        return [shoot(*pair) for pair in enumerate(stops)]


def patches(picture):
    """Return the mean of the middle of each patch. RawTherapee cuts a border off."""
    whole = np.pad(picture, [((full - side) // 2,) * 2 for full, side in zip(LIGHT.shape, picture.shape, strict=True)])
    return whole.reshape(4, 64, -1, 48, 3)[:, 20:44, :, 14:34].mean(axis=(1, 3))


def baseline_gain(path):
    with tifffile.TiffFile(path) as tiff:
        stops, divisor = tiff.pages.first.tags["BaselineExposure"].value
    return 2 ** (stops / divisor)


def assert_shows_the_chart(path, develop, first=0):
    shown = patches(develop(path) * baseline_gain(path))
    assert (abs(shown[:, :-1] - CHART).max(axis=2) / LEVELS)[:, first:].max() < 0.05
    assert np.ptp(shown[:, -1]) < 0.01 * shown[:, -1].min()


@pytest.mark.parametrize("develop", PROGRAMS)
def test_a_hand_held_raw_bracket_develops_to_its_light_and_what_always_clips_is_neutral(run, develop):
    assert "Warning" not in run("fuse", *raw_bracket(), "--reference", 1, "-o", "out.dng")
    assert_shows_the_chart("out.dng", develop)


@pytest.mark.parametrize("develop", [editors.libraw, DARKTABLE])
@pytest.mark.parametrize("options", ["--depth half", "--compression none"])
def test_half_float_and_uncompressed_dngs_develop_to_the_same_light(run, develop, options):
    run("fuse", *raw_bracket(), "--reference", 1, "-o", "out.dng", *options.split())
    # LibRaw cuts floats down to 14 bits.
    assert_shows_the_chart("out.dng", develop, first=2 * (develop is editors.libraw and "half" in options))


@pytest.mark.parametrize("develop", PROGRAMS)
def test_a_rendered_bracket_does_not_get_its_cameras_raw_profile(run, save, develop):
    camera = {Base.Make: "Canon", Base.Model: "Canon EOS 5D Mark III"}
    frames = [np.rint(255 * srgb.encode((LIGHT * 2.0**stop).clip(0, 1))).astype("u1") for stop in (-2, 0, 2)]
    paths = [save(f"{k}.png", frame, seconds=4**k / 64, main=camera) for k, frame in enumerate(frames)]
    run("fuse", *paths, "--reference", 1, "-o", "out.dng")
    assert_shows_the_chart("out.dng", develop)


@pytest.mark.parametrize("develop", [DARKTABLE])
def test_darktable_opens_it_as_bright_as_the_reference(run, develop):
    run("fuse", *raw_bracket(), "--reference", 1, "-o", "out.dng")
    ours, reference = (patches(develop(path, "scene-referred"))[0, 4] for path in ("out.dng", "1.dng"))
    np.testing.assert_allclose(ours, reference, rtol=0.05)


def test_another_white_balance_gives_the_same_colours_as_in_the_reference(run):
    run("fuse", *raw_bracket(), "--reference", 1, "-o", "out.dng")
    ours, reference = (
        editors.libraw(path, use_camera_wb=False, user_wb=[1.2, 1, 2.4, 1]) for path in ("out.dng", "1.dng")
    )
    np.testing.assert_allclose(patches(ours)[:, 3:6] * baseline_gain("out.dng"), patches(reference)[:, 3:6], atol=0.003)


def test_it_has_the_references_tags_both_its_matrices_and_a_preview(run):
    second = 50722, "2i", 9, rationals(np.eye(3))
    tags = [second, (50779, "H", 1, 17), (50730, "2i", 1, (1, 2)), (274, "H", 1, 6), (700, "B", len(XMP), XMP)]
    run("fuse", *raw_bracket(tags=tags), "--reference", 1, "-o", "out.dng")
    header = read_header(Path("out.dng"))
    assert (header.size(), header.tags.seconds, header.tags.main[Base.Make]) == (LIGHT.shape[1::-1], 0.1, b"Test")
    assert header.tags.xmp.text("http://ns.adobe.com/xap/1.0/", "Rating") == "4"
    assert baseline_gain("out.dng") == pytest.approx(2**0.5 * 4 / 0.95, rel=0.02)
    with tifffile.TiffFile("out.dng") as tiff, rawpy.imread("out.dng") as raw:
        assert list(tiff.pages.first.tags[50722].value) == second[3]
        np.testing.assert_allclose(
            np.divide(raw.camera_whitebalance[1], raw.camera_whitebalance[:3]), NEUTRAL, rtol=1e-3
        )
        assert raw.extract_thumb().format == rawpy.ThumbFormat.JPEG
        preview = np.rot90(tiff.pages.first.asarray())
    assert srgb.decode(patches(preview)[0, 4, 1] / 255) == pytest.approx(LEVELS[4], rel=0.15)


def test_it_says_when_16_bits_lose_shadows(run):
    paths = raw_bracket((-4, 0, 4), LIGHT / 64)
    assert "--depth half keeps them" in run("fuse", *paths, "--reference", 1, "-o", "out.dng")
    assert "--depth half" not in run("fuse", *paths, "--reference", 1, "-o", "out.dng", "--depth", "half")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--depth float", "takes 16 or half"),
        ("--scale tags", "--scale is for"),
        ("--compression lzw", "lossless or none"),
    ],
)
def test_what_a_dng_cannot_hold_is_refused(run, files, options, message):
    assert message in run("fuse", *files, "-o", "out.dng", *options.split(), status=1)
    assert not Path("out.dng").exists()


def test_a_batch_writes_dngs_once_and_reports_on_them(run):
    Path("card").mkdir()
    raw_bracket(light=srgb.decode(texture((200, 260)) / 255), folder="card")
    command = "batch", "card", "-o", "out", "--raw", "--format", "dng", "--count", 3, "--report"
    assert "1 fused, 0 failed" in run(*command)
    assert "1 already done, 0 failed" in run(*command)
    (picture,) = Path("out").glob("*.dng")
    assert picture.name in Path("out/report.html").read_text()


def test_an_exr_has_the_references_camera_and_exposure(run, frames, save):
    camera = {Base.Make: "Café".encode(), Base.Model: "One"}
    shot = {"iso": 200, "aperture": 2.8, "taken": 3661, "serial": "17", "main": camera}
    paths = [save(f"{k}.jpg", frame, seconds=4**k / 64, **shot) for k, frame in enumerate(frames)]
    run("fuse", *paths, "--reference", 1, "-o", "out.exr")
    expected = {
        "cameraMake": "Café",
        "cameraModel": "One",
        "cameraSerialNumber": "17",
        "capDate": "2024:05:01 01:01:01",
    }
    expected |= {"expTime": 1 / 16, "isoSpeed": 200, "aperture": pytest.approx(2.8)}
    header = OpenEXR.File("out.exr").header()
    assert {name: header[name] for name in expected} == expected
    assert not {"lensModel", "utcOffset"} & set(header)
