"""Scores methods by the protocol of the MEFB benchmark, which compares a picture with the frames as they were shot."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from .. import methods
from ..records import Record
from ..scene import Scene
from . import colour, look
from .quality import Spec, attempt, checked


def _measure(spec: Spec, dataset: str, scene: Scene, seed: int) -> Iterator[tuple[str, float]]:
    """Fuse the scene with one method, and yield the name and value of each score of its picture."""
    frames = list(scene.frames)
    picture = checked(methods.build(spec, seed, dataset).fuse(scene), frames[0].shape, "picture")
    yield "mef_ssim_exact", look.mef_ssim(frames, picture)
    yield "foreign_colour", colour.foreign_share(frames, picture)
    yield "lost_highlights", look.lost_highlights(frames, picture)


def score_pictures(dataset: str, scenes: Iterable[Scene], specs: Mapping[str, Spec], seed: int) -> Iterator[Record]:
    """Yield the records of each method's scores on each scene."""
    for scene in scenes:
        for name, spec in specs.items():
            yield from attempt(dataset, scene, name, _measure(spec, dataset, scene, seed))
