"""Tests that the borders between the strips of rows on which `lnrreg align` works do not show in its files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import remap, shoot, texture
from PIL import Image

import lnrreg
from lnrreg._core.imaging import strips
from lnrreg.io.flo import read_flo

SHAPE = 203, 260
# The pixels in a strip: fewer rows than the frames move by, and no multiple of the flow's cells.
FEW_ROWS = 7 * SHAPE[1]


def _pair(kind, down):
    scene = texture(SHAPE)
    frames = [shoot(scene, -1), shoot(remap(scene, np.array([3.5, down], "f4")), 0, 1)]
    for number, frame in enumerate(frames):
        if kind == "alpha":
            alpha = np.full(SHAPE, 255, "u1")
            alpha[40 + 10 * number : 90, 50:120] = 100 * number
            frame = np.dstack([frame, alpha])
        elif kind == "deep":
            frame = frame.astype("u2") * 257
        elif kind == "grey":
            frame = frame[..., 1]
        tifffile.imwrite(f"{number}.tif", frame)
    return frames


@pytest.mark.parametrize(
    ("kind", "down", "options"),
    [
        ("plain", 9.3, []),
        ("plain", -9.3, ["--wrap"]),
        ("plain", 9.3, ["--preset", "paper"]),
        ("alpha", -9.3, ["--wrap"]),
        ("alpha", 9.3, ["--deghost", "--wrap"]),
        ("deep", 9.3, []),
        ("grey", -9.3, ["--depth", "16"]),
    ],
)
def test_the_files_do_not_depend_on_the_strips(run, monkeypatch, kind, down, options):
    _pair(kind, down)
    command = "align", "0.tif", "1.tif", "--reference", 0, "--mask", "--flow", "--diagnostics", *options
    run(*command, "-a", "whole")
    monkeypatch.setattr(strips, "_STRIP_PIXELS", FEW_ROWS)
    run(*command, "-a", "strips")
    for name in ("0000.tif", "0001.tif"):
        np.testing.assert_array_equal(tifffile.imread(f"strips{name}"), tifffile.imread(f"whole{name}"))
    np.testing.assert_array_equal(read_flo(Path("strips0001.flo")), read_flo(Path("whole0001.flo")))
    np.testing.assert_allclose(*(np.array(Image.open(f"{name}0001.png"), int) for name in ("strips", "whole")), atol=1)


def test_a_masked_frame_is_the_librarys_warp_and_confidence(run, monkeypatch):
    reference, source = _pair("plain", 9.3)
    confidence = lnrreg.register(reference, source).confidence
    monkeypatch.setattr(strips, "_STRIP_PIXELS", FEW_ROWS)
    run("align", "0.tif", "1.tif", "--reference", 0, "--mask", "--flow", "-a", "al")
    written = tifffile.imread("al0001.tif")
    np.testing.assert_array_equal(written[..., :3], lnrreg.warp(source, read_flo(Path("al0001.flo"))))
    assert ((written[..., 3] > 0) == (confidence >= 0.5)).mean() > 0.99
    assert not written[:, :, 3].all()


def test_diagnostics_subsample_a_large_frame_evenly_across_strips(run, save, monkeypatch):
    scene = texture((64, 2800))
    files = save("0.png", shoot(scene, -1)), save("1.png", shoot(remap(scene, np.array([2, 3.5], "f4")), 0, 1))
    run("align", *files, "--reference", 0, "--diagnostics", "-a", "whole")
    monkeypatch.setattr(strips, "_STRIP_PIXELS", 7 * 2800)
    run("align", *files, "--reference", 0, "--diagnostics", "-a", "strips")
    np.testing.assert_allclose(*(np.array(Image.open(f"{name}0001.png"), int) for name in ("strips", "whole")), atol=1)
