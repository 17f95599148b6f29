"""Checks that the CUDA back end gives the same flows and pictures as the CPU."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import lnrreg

from ..datasets.rendered import render
from ..methods.ours import Lnrreg
from ..records import Record

# These are the largest mean absolute differences that pass: in pixels for the flow, in 8-bit levels for the picture.
TOLERANCES = {"flow_difference": 0.01, "picture_difference": 0.1}


def check_cuda(seed: int) -> Iterator[Record]:
    """Yield the differences between the GPU's and the CPU's results for each preset, on a rendered 5 MP bracket.

    A `BackendError` is raised if a difference exceeds its tolerance.
    """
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
