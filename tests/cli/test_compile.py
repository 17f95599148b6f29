"""Tests that no job needs another kernel after `lnrreg compile`."""

import subprocess
import sys

import numpy as np
import tifffile
from helpers import remap, shoot, texture

CODE = """
import itertools, numpy, lnrreg, tifffile
from lnrreg._core.runtime.cache.files import KernelFiles
from lnrreg.cli import main

def run(line):
    main(line.split(), standalone_mode=False)

run("compile")
KernelFiles.load = lambda files, key: print("not compiled ahead:", files._name, key[0])
for kind, preset in itertools.product(["u1", "u2", "f4"], lnrreg.PRESETS):
    files = [f"{kind}{number}.tif" for number in range(4)]
    for job in ["fuse -o a.jpg", "fuse -o a.tif --look mertens -w", "fuse -o a.exr", "align -a b --flow --diagnostics"]:
        run(f"{job} --preset {preset} --compression {'90' if 'jpg' in job else 'none'} {' '.join(files)}")
    run(f"meter {files[0]}")
    first, second = map(tifffile.imread, files[:2])
    lnrreg.warp(second, lnrreg.register(first, second, preset=lnrreg.Params(working_megapixels=0.02)).flow)
"""


def test_nothing_is_left_to_compile():
    scene = texture((210, 260))
    for number in range(4):
        frame = shoot(remap(scene, np.array([2, -1], "f4") * number), 3 * number - 7, number, 0.3)
        for kind, scale in (("u1", 1), ("u2", 257), ("f4", 1 / 255)):
            tifffile.imwrite(f"{kind}{number}.tif", (frame * float(scale)).astype(kind), photometric="rgb")
    done = subprocess.run([sys.executable, "-c", CODE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line for line in done.stdout.splitlines() if "not compiled" in line] == []
