"""Checks the GPU's results against the CPU's."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import lnrreg

from ..datasets.rendered import render
from ..methods.ours import Lnrreg
from ..records import Record

TOLERANCES = {"flow_difference": 0.01, "picture_difference": 0.1}  # means, in pixels and in 8-bit levels


def check_cuda(seed: int) -> Iterator[Record]:
    scene = render(0, 5, [2, 4], seed=seed, truth=False)
    for preset, params in lnrreg.PRESETS.items():
        gpu, cpu = Lnrreg(params, "cuda"), Lnrreg(params, "cpu")
        differences = {
            "flow_difference": np.abs(gpu.register(scene, 1).flow - cpu.register(scene, 1).flow).mean(),
            "picture_difference": np.abs(gpu.fuse(scene).astype("f4") - cpu.fuse(scene)).mean(),
        }
        for measure, value in differences.items():
            if not value <= TOLERANCES[measure]:
                raise lnrreg.BackendError(f"cuda disagrees with cpu: {preset} has a {measure} of {value:.3g}")
            yield Record("backends", scene.name, preset, measure, value, scene.megapixels, backend="cuda")
