"""These drivers combine the aligned frames of a `Bracket` into one fused picture, or into its radiance."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from .bracket import Bracket, FramesLeftOut
from .errors import InputError
from .frames import Array
from .fusion.blend import CoarseBlend, FullBlend
from .fusion.exposures import checked_stops, estimate_stops
from .fusion.look.natural import NaturalLook
from .fusion.radiance import merge_aligned
from .fusion.response import CODES, Response, recover_curve
from .params import Params

Result = TypeVar("Result")

# This is the coded level of mid-grey, with white at 1, by which ISO 12232 rates cameras.
_MID_GREY = 118 / 255


def _blend_for(params: Params) -> NaturalLook | CoarseBlend | FullBlend:
    """Return the object that blends frames into the look that `params` ask for."""
    if params.look == "natural":
        return NaturalLook(params)
    exponents = params.contrast_weight, params.saturation_weight, params.exposure_weight
    return (CoarseBlend if params.blend == "coarse" else FullBlend)(exponents)


def _from_usable_frames(combine: Callable[[], Result]) -> Result:
    """Call `combine` again whenever the bracket leaves frames out, and return its first complete result."""
    while True:
        with contextlib.suppress(FramesLeftOut):
            return combine()


def _finished(image: Array, bracket: Bracket) -> Array:
    """Return a result with its seam closed. It stays on the GPU if the bracket's frames were given there."""
    return bracket.seam.closed(bracket.log.finish(image, on_device=bracket.given_on_device))


def fuse_bracket(bracket: Bracket) -> Array:
    """Return the bracket's fused picture."""
    return _from_usable_frames(lambda: _fuse(bracket))


def _fuse(bracket: Bracket) -> Array:
    """Return the fused picture from one pass over the frames. This raises `FramesLeftOut` if any proves unusable."""
    blend, log = _blend_for(bracket.params), bracket.log
    for count, aligned in enumerate(bracket.aligned(usable_only=True), start=1):
        with log.stage("weights"):
            blend.weigh(aligned.picture, None if aligned.deghosted else aligned.merge_weight)
        with log.stage("blend"):
            blend.add(aligned.picture, last=count == len(bracket.order))
    return _finished(blend.image, bracket)


def merge_bracket(
    bracket: Bracket, stops: Iterable[float] | None, gamma: float | None, mid_grey: float | None = None
) -> tuple[Array, list[float]]:
    """Return the bracket's (H, W, 3) float32 radiance, and each frame's exposure in stops from the reference's.

    Without `stops`, the exposures are estimated, and without `gamma`, the response curve is recovered. The radiance is
    scaled so that the reference's white is 1, unless `mid_grey` is given. That is the light that the reference shows as
    mid-grey, which is the level by which cameras are rated.
    """
    if gamma is not None and not (isinstance(gamma, numbers.Real) and 0.1 <= gamma <= 10):
        raise InputError(f"gamma is {gamma!r}; expected a number from 0.1 to 10")
    given = None if stops is None else checked_stops(stops, len(bracket.samples))
    return _from_usable_frames(lambda: _merge(bracket, given, gamma and float(gamma), mid_grey))


def _merge(
    bracket: Bracket, stops: list[float] | None, gamma: float | None, mid_grey: float | None
) -> tuple[Array, list[float]]:
    """Do one pass of `merge_bracket` over the frames. This raises `FramesLeftOut` if any proves unusable."""
    samples, order = bracket.samples, bracket.order
    known = stops or estimate_stops(samples, order, gamma)
    relative = [stop - known[bracket.reference] for stop in known]
    curve = recover_curve(samples, order, relative) if gamma is None else CODES**gamma
    # Deghosting is given the response only if `gamma` states it. A recovered curve is too rough to predict one frame
    # from another, so deghosting then fits its own transfer curves.
    in_turn = bracket.aligned(None if gamma is None else Response(curve, relative), strict=True, usable_only=True)
    scaled = curve if mid_grey is None else curve * (mid_grey / np.interp(_MID_GREY, CODES, curve))
    frames = ((aligned.picture.full, relative[aligned.number]) for aligned in in_turn)
    radiance = merge_aligned(frames, scaled, min(relative[number] for number in order), len(order))
    return _finished(radiance, bracket), relative
