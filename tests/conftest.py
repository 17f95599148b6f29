"""Defines the fixtures that all tests share. Every test runs in an empty working directory of its own."""

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import remap, shoot, texture
from PIL import Image
from PIL.ExifTags import IFD, Base

from lnrreg.cli import main


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def frames():
    """Return three exposures two stops apart, each shifted from the last."""
    scene = texture((90, 120))
    return [shoot(remap(scene, np.array([1.5, -1], "f4") * k), 2 * k - 3, k, 0.3) for k in range(3)]


@pytest.fixture
def save():
    """Return a function that writes a picture with EXIF tags. Its `taken` is in seconds after midnight."""

    def save(path, pixels, *, seconds=None, iso=None, aperture=None, taken=None, serial=None, main=None, **options):
        exif = Image.Exif()
        photo = {Base.ExposureTime: seconds, Base.ISOSpeedRatings: iso, Base.FNumber: aperture}
        photo[Base.BodySerialNumber] = serial
        if taken is not None:
            photo[Base.DateTimeOriginal] = f"2024:05:01 {taken // 3600:02}:{taken // 60 % 60:02}:{taken % 60:02}"
        if photo := {tag: value for tag, value in photo.items() if value is not None}:
            exif[IFD.Exif] = photo
        exif.update(main or {})
        Image.fromarray(pixels).save(path, exif=exif.tobytes(), **options)
        return str(path)

    return save


@pytest.fixture
def files(frames, save):
    """Write the three `frames` as PNG files, and return their names."""
    return [save(f"{number}.png", frame) for number, frame in enumerate(frames)]


@pytest.fixture
def run():
    """Return a function that runs `lnrreg`, checks its exit status, and returns its output less compiling notices."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return "".join(line for line in result.output.splitlines(keepends=True) if not line.startswith("Compiling"))

    return run
