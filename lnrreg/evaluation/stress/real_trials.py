"""Makes one bracket with known motion from a real still one: it is shaken, and a subject cut from it moves."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..._core.frames import Array
from ..scene import remap
from .real_exposures import crop_all, degrade, read_still_bracket
from .scenery import SIZE
from .trials import MOTIONS, SUBJECT_AREAS, Trial, draw_cover, draw_shake, draw_stride, visible_change


def _with_subject(backdrop: Array, skin: Array, cover: Array, shift: Array) -> tuple[Array, Array]:
    """Return a frame with the subject moved by whole pixels, which blurs nothing, and the subject's mask."""
    skin, cover = (cv2.warpAffine(layer, np.c_[np.eye(2), shift.round()], SIZE) for layer in (skin, cover))
    return (backdrop + cover[..., None] * (skin.astype("f4") - backdrop) + 0.5).astype(np.uint8), cover > 0.5


def draw_real_trial(seed: int, folders: Sequence[Path]) -> Trial:
    """Return the bracket of a seed. Its description starts with the name of the scene among `folders`."""
    rng = np.random.default_rng([seed, 1])
    folder, motion = folders[int(rng.integers(len(folders)))], str(rng.choice(MOTIONS))
    bracket = read_still_bracket(folder)
    chosen = np.sort(rng.choice(len(bracket), rng.integers(2, len(bracket) + 1), replace=False))
    exposures, scale = [bracket[number] for number in chosen], rng.uniform(1, 3)
    backdrops, reference = crop_all(exposures, SIZE, scale, rng), int(rng.integers(len(chosen)))
    skins = [skin[::-1, ::-1].copy() for skin in crop_all(exposures, SIZE, scale, rng)]
    times, cover, stride = np.arange(len(chosen)) - reference, np.zeros(SIZE[::-1], "f4"), np.zeros(2)
    if motion in SUBJECT_AREAS:
        cover, stride = draw_cover(SUBJECT_AREAS[motion], rng)[..., 0].astype("f4"), draw_stride(len(times), rng)
    motion, flows = draw_shake(motion, times, rng)

    def view(exposure: int, time: int | np.integer[Any]) -> tuple[Array, Array]:
        return _with_subject(backdrops[exposure], skins[exposure], cover, time * stride)

    def shot(views: Sequence[Array]) -> tuple[list[Array], str]:
        return degrade(views, np.random.default_rng([seed, 2]))

    views, covers = zip(*(view(exposure, time) for exposure, time in enumerate(times)), strict=True)
    (steady, flaws), (still, _) = shot(views), shot([view(exposure, 0)[0] for exposure in range(len(times))])
    frames, _ = shot([remap(one, -flow) if flow.any() else one for one, flow in zip(views, flows, strict=True)])
    # A frame's bloom is drawn from the darkest one, so the reference is taken from one version for all three.
    frames[reference] = steady[reference] = still[reference]
    telling = visible_change(views[reference], [view(reference, time)[0] for time in times if time])
    description = f"{folder.name}, {motion}; frames {', '.join(map(str, chosen))}, reference {reference}; {flaws}"
    return Trial(seed, description, reference, frames, steady, still, flows, list(covers), telling, None, folder.name)
