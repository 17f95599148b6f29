"""Tests 360-degree frames, and radiance on the absolute scale of `--scale tags`."""

from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import tifffile
from helpers import shoot, texture
from PIL import Image

from lnrreg._core.imaging import srgb

GPANO = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" GPano:ProjectionType="equirectangular"/>'
    b"</rdf:RDF></x:xmpmeta>"
)


@pytest.fixture
def room():
    half = texture((160, 200)) // 3
    scene = np.hstack([half, half[:, ::-1]])
    scene[40:120, 6:70] = 250
    return scene


@pytest.mark.parametrize(
    ("xmp", "flags", "wraps"),
    [
        (GPANO, [], True),
        (GPANO, ["--no-wrap"], False),
        (GPANO, ["--wrap=none"], False),
        (b"", [], False),
        (b"", ["-w"], True),
        (b"", ["--wrap=horizontal"], True),
    ],
)
def test_wrapping_is_by_the_tags_unless_a_flag_says(run, save, room, xmp, flags, wraps):
    files = [save(f"{stops + 2}.jpg", shoot(room, stops, 0, 0), quality=98, xmp=xmp) for stops in (-2, 0, 3)]
    run("fuse", *flags, *files, "-o", "out.png")
    with Image.open("out.png") as image:
        pixels, kept = np.asarray(image, float), image.info.get("xmp", b"")
    assert (abs(np.mean(pixels[50:110, 0] - pixels[50:110, -1])) < 2) == wraps
    assert (b"equirectangular" in kept) == bool(xmp)


def test_only_the_sides_wrap(run, files):
    assert "only the left and right edges wrap" in run("fuse", *files, "--wrap=both", "-o", "out.png", status=2)


@pytest.mark.parametrize("flags", [[], ["--deghost", "--diagnostics"]])
def test_an_aligned_panorama_has_no_gap_at_the_seam(run, save, room, flags):
    files = save("a.png", room), save("b.png", np.roll(room, 12, axis=1))
    run("align", "-w", *files, "--reference", 0, "-a", "al", "--flow", *flags)
    aligned = tifffile.imread("al0001.tif")
    assert aligned[2:-2, :, 3].min() == 255
    assert abs(aligned[..., :3] - room.astype(int)).mean(axis=(0, 2)).max() < 2
    assert Path("al0001.flo").stat().st_size == 12 + 8 * 160 * 400


@pytest.fixture
def luminance():
    return 20 + 600 * (texture((120, 160)) / 255) ** 3


def photograph(save, luminance, stem, settings):
    """Write a frame for each setting, and return their names. Mid-grey is as for a light meter with K = 12.5."""
    files = []
    for number, (seconds, iso, aperture) in enumerate(settings):
        light = luminance * seconds * iso / (12.5 * aperture**2) * srgb.decode(np.array(118 / 255))
        pixels = np.rint(255 * srgb.encode(np.minimum(light, 1))).astype(np.uint8)
        files.append(
            save(f"{stem}{number}.png", pixels, seconds=seconds, iso=iso, aperture=aperture, taken=ord(stem[-1]) * 60)
        )
    return files


def read_exr(path):
    return OpenEXR.File(str(path)).channels()["RGB"].pixels


@pytest.mark.parametrize("reference", ["0", "1", "2", "auto"])
@pytest.mark.parametrize(
    "settings",
    [[(1 / 200, 100, 8), (1 / 50, 100, 8), (0.08, 100, 8)], [(0.001, 100, 4), (0.001, 400, 4), (0.001, 400, 2)]],
)
def test_the_tags_give_one_scale_whatever_the_reference_and_the_settings(run, save, luminance, settings, reference):
    run("fuse", *photograph(save, luminance, "a", settings), "--reference", reference, "--scale", "tags", "-o", "o.exr")
    assert np.median(read_exr("o.exr") * 100 / luminance) == pytest.approx(1, abs=0.02)


def test_a_batch_of_radiance_recommends_scale_tags(run, save, luminance):
    Path("card").mkdir()
    for stem in "ab":
        photograph(save, luminance, f"card/{stem}", [(0.005, 100, 8), (0.02, 100, 8)])
    assert "use --scale tags" in run("batch", "card", "-o", "one", "--format", "exr")
    assert "--scale" not in run("batch", "card", "-o", "two", "--format", "exr", "--scale", "tags")


def test_the_scale_needs_tags_and_radiance(run, files):
    assert "0.png: it has no shutter time" in run("fuse", *files, "--scale", "tags", "-o", "o.exr", status=1)
    assert "--scale is for .exr and .hdr" in run("fuse", *files, "--scale", "tags", "-o", "o.jpg", status=1)
