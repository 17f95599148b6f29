"""The fusion driver."""

from __future__ import annotations

from .bracket import Bracket
from .frames import Array
from .fusion.blend import CoarseBlend, FullBlend


def fuse_bracket(bracket: Bracket) -> Array:
    params, log = bracket.params, bracket.log
    exponents = params.contrast_weight, params.saturation_weight, params.exposure_weight
    blend = (CoarseBlend if params.blend == "coarse" else FullBlend)(exponents)
    for count, aligned in enumerate(bracket.aligned(), start=1):
        with log.stage("weights"):
            blend.weigh(aligned.picture, aligned.confidence)
        with log.stage("blend"):
            blend.add(aligned.picture, last=count == len(bracket.order))
    return log.fetch(blend.image)
