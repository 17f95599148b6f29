"""Scores every flow with every merge, which shows how much each of the two contributes to the picture."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping

import lnrreg

from ..._core.frames import Array
from .. import methods
from ..methods.base import Method, mertens
from ..records import Record
from ..scene import Scene
from . import scores
from .quality import Spec, attempt

# All these merges use Mertens's look, so that only their handling of motion differs.
MERGES = {
    "plain Mertens": lnrreg.PRESETS["paper"].replace(deghosting="none"),
    "SSIM weight": lnrreg.PRESETS["paper"],
    "ours": lnrreg.PRESETS["balanced"].replace(look="mertens"),
}


def label(flow: str, merge: str) -> str:
    """Return the name under which a combination of a flow and a merge is recorded."""
    return f"{flow}, merged by {merge}"


def _measure(
    method: Method, params: lnrreg.Params, scene: Scene, target: Array, own_still: Array
) -> Iterator[tuple[str, float]]:
    """Fuse the scene with the method's flows and the merge in `params`, and yield the picture's two PSNRs.

    `target` is OpenCV's fusion of the ghost-free bracket, and `own_still` is this merge's picture of that bracket.
    """
    frames = list(scene.frames)
    numbers = {id(frame): number for number, frame in enumerate(frames)}

    def align(_reference: Array, source: Array) -> Array:
        return method.estimate(scene, numbers[id(source)]).flow

    picture = lnrreg.fuse(frames, preset=params, reference=scene.reference, align=align).image
    yield "fused_psnr", scores.fused_psnr(picture, target)
    yield "ghost_psnr", scores.ghost_psnr(picture, own_still)


def cross(dataset: str, scenes: Iterable[Scene], flows: Mapping[str, Spec], seed: int) -> Iterator[Record]:
    """Yield the records of every flow with every merge, on the scenes that have a ghost-free bracket.

    Each flow is computed once, and shared by the merges.
    """
    for scene in scenes:
        if scene.still is None:
            continue
        fuse_still = functools.partial(lnrreg.fuse, list(scene.still), reference=scene.reference, align=False)
        target = mertens(list(scene.still))
        own_stills = {merge: fuse_still(preset=params).image for merge, params in MERGES.items()}
        for flow, spec in flows.items():
            method = methods.build(spec, seed, dataset)
            method.remember(scene)
            for merge, params in MERGES.items():
                measured = _measure(method, params, scene, target, own_stills[merge])
                yield from attempt(dataset, scene, label(flow, merge), measured)
