import numpy as np
from click.testing import CliRunner
from helpers import bracket, texture
from PIL import Image

import lnrreg
from lnrreg.cli import main


def test_fuse_writes_what_the_library_returns(tmp_path):
    frames = bracket(texture((150, 200)), np.array([3, 1], "f4"))
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"{index}.png")
    result = CliRunner().invoke(main, ["fuse", f"{tmp_path}/0.png", f"{tmp_path}/1.png", "-o", f"{tmp_path}/out.png"])
    assert result.exit_code == 0
    np.testing.assert_array_equal(Image.open(tmp_path / "out.png"), lnrreg.fuse(frames).image)
