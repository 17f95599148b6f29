"""The two ends of a bracket: one fused picture, or its radiance."""

from __future__ import annotations

import numbers
from collections.abc import Iterable

from .bracket import Bracket
from .errors import InputError
from .frames import Array
from .fusion.blend import CoarseBlend, FullBlend
from .fusion.exposures import checked_stops, estimate_stops
from .fusion.radiance import merge_aligned
from .fusion.response import CODES, Response, recover_curve


def fuse_bracket(bracket: Bracket) -> Array:
    params, log = bracket.params, bracket.log
    exponents = params.contrast_weight, params.saturation_weight, params.exposure_weight
    blend = (CoarseBlend if params.blend == "coarse" else FullBlend)(exponents)
    for count, aligned in enumerate(bracket.aligned(), start=1):
        with log.stage("weights"):
            blend.weigh(aligned.picture, None if aligned.deghosted else aligned.confidence)
        with log.stage("blend"):
            blend.add(aligned.picture, last=count == len(bracket.order))
    return log.fetch(blend.image)


def merge_bracket(bracket: Bracket, stops: Iterable[float] | None, gamma: float | None) -> tuple[Array, list[float]]:
    """The radiance, in which the reference's white is 1, and the frames' stops from the reference."""
    samples, order = bracket.samples, bracket.order
    if gamma is not None and not (isinstance(gamma, numbers.Real) and 0.1 <= gamma <= 10):
        raise InputError(f"gamma is {gamma!r}; expected a number from 0.1 to 10")
    known = estimate_stops(samples, order, gamma) if stops is None else checked_stops(stops, len(order))
    relative = [stop - known[bracket.reference] for stop in known]
    curve = recover_curve(samples, order, relative) if gamma is None else CODES**gamma
    frames = (
        (aligned.picture.full, relative[aligned.number]) for aligned in bracket.aligned(Response(curve, relative))
    )
    return bracket.log.fetch(merge_aligned(frames, curve, min(relative))), relative
