"""The paper's error-tolerant fusion (section 2.5)."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

import numpy as np

from . import mertens, ssim
from .equalize import grey
from .frames import Array
from .params import Params
from .register import estimate
from .timing import Stopwatch
from .warp import warp_rgb


def darkest_first(frames: Sequence[Array]) -> list[int]:
    """Indices by brightness. Content breaks ties, so the order of the inputs never matters."""
    samples = [np.ascontiguousarray(frame[::7, ::7]) for frame in frames]
    return sorted(range(len(frames)), key=lambda k: (samples[k].mean(), zlib.crc32(samples[k].data)))


def fuse_rgb(
    frames: Sequence[Array], names: Sequence[str], reference: int | None, params: Params, watch: Stopwatch
) -> tuple[Array, int]:
    order = darkest_first(frames)
    reference = order[0] if reference is None else reference
    base = frames[reference]
    exponents = params.contrast_weight, params.saturation_weight, params.exposure_weight
    with watch("weights"):
        base_planes, base_grey = mertens.to_planes(base), grey(base, equalize=params.normalize)
        weight_sum = mertens.merit(base_planes, exponents)
    others = []
    for index in order:
        if index == reference:
            continue
        flow, _ = estimate(base, frames[index], params, watch, names[index])
        with watch("warp"):
            aligned = warp_rgb(frames[index], flow)
        with watch("weights"):
            planes = mertens.to_planes(aligned)
            weight = mertens.merit(planes, exponents)
            if params.deghosting == "ssim":
                weight *= ssim.to_weight(ssim.ssim_map(base_grey, grey(aligned, equalize=params.normalize)), flow)
            weight_sum += weight
        others.append((planes, weight))
    with watch("blend"):
        for planes, weight in others:
            planes -= base_planes
            weight /= weight_sum
        base_planes += mertens.blend(others, base_planes.shape, mertens.band_count(base_planes.shape))
        return mertens.from_planes(base_planes, base.dtype), reference
