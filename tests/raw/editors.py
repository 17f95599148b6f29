"""These helpers develop a DNG to linear sRGB in the programs that people open it with."""

import os
import subprocess
from pathlib import Path

import numpy as np
import rawpy
import tifffile

from lnrreg._core.imaging import srgb


def libraw(path, **options):
    with rawpy.imread(str(path)) as raw:
        settings = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0, "gamma": (1, 1)}
        return raw.postprocess(output_bps=16, **settings | options) / 65535


def darktable(path, workflow="none"):
    """Return the picture that darktable develops. Without a `workflow`, it applies only white balance and matrix."""
    Path("developed.pfm").unlink(missing_ok=True)
    command = ["darktable-cli", path, "developed.pfm", "--icc-type", "LIN_REC709", "--core", "--library", ":memory:"]
    settings = f"plugins/darkroom/workflow={workflow}", "plugins/darkroom/chromatic-adaptation=legacy"
    command += ["--configdir", "darktable", "--cachedir", "darktable", "--disable-opencl"]
    subprocess.run([*command, *(word for one in settings for word in ("--conf", one))], check=True, capture_output=True)
    _, size, _, values = Path("developed.pfm").read_bytes().split(b"\n", 3)
    return np.frombuffer(values, "<f4").reshape(*map(int, size.split()[::-1]), 3)[::-1]


def rawtherapee(path, stops=0):
    """Return the picture that RawTherapee develops with its neutral profile and an exposure change of `stops`."""
    Path("exposure.pp3").write_text(f"[Exposure]\nCompensation={stops}\n[Color Management]\nOutputProfile=RTv4_sRGB\n")
    command = ["rawtherapee-cli", "-o", "developed.tif", "-p", "exposure.pp3", "-t", "-b32", "-Y", "-c", path]
    homes = dict.fromkeys(("RT_SETTINGS", "RT_CACHE"), str(Path("rawtherapee").absolute()))
    subprocess.run(command, check=True, capture_output=True, env=os.environ | homes)
    return srgb.decode(tifffile.imread("developed.tif").astype(float))
