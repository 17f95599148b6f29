"""Makes a bracket with known motion from a real still one, by shaking it and moving a subject that is cut from it."""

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
from .trials import MOTIONS, SUBJECT_AREAS, Trial, draw_shake, draw_subject_alpha, draw_subject_step, visible_change


def _with_subject(backdrop: Array, texture: Array, alpha: Array, shift: Array) -> tuple[Array, Array]:
    """Return a frame with the subject composited over `backdrop`, and the subject's mask.

    The subject has the given `texture` and `alpha`. Its shift is rounded to whole pixels, so that nothing is blurred.
    """
    texture, alpha = (cv2.warpAffine(layer, np.c_[np.eye(2), shift.round()], SIZE) for layer in (texture, alpha))
    return (backdrop + alpha[..., None] * (texture.astype("f4") - backdrop) + 0.5).astype(np.uint8), alpha > 0.5


def draw_real_trial(seed: int, folders: Sequence[Path]) -> Trial:
    """Return the seed's trial, made from one of the `folders`. Its description starts with that folder's name."""
    rng = np.random.default_rng([seed, 1])
    folder, motion = folders[int(rng.integers(len(folders)))], str(rng.choice(MOTIONS))
    bracket = read_still_bracket(folder)
    chosen = np.sort(rng.choice(len(bracket), rng.integers(2, len(bracket) + 1), replace=False))
    exposures, scale = [bracket[number] for number in chosen], rng.uniform(1, 3)
    backdrops, reference = crop_all(exposures, SIZE, scale, rng), int(rng.integers(len(chosen)))
    textures = [texture[::-1, ::-1].copy() for texture in crop_all(exposures, SIZE, scale, rng)]
    times, alpha, step = np.arange(len(chosen)) - reference, np.zeros(SIZE[::-1], "f4"), np.zeros(2)
    if motion in SUBJECT_AREAS:
        alpha = draw_subject_alpha(SUBJECT_AREAS[motion], rng)[..., 0].astype("f4")
        step = draw_subject_step(len(times), rng)
    motion, flows = draw_shake(motion, times, rng)

    def view(exposure: int, time: int | np.integer[Any]) -> tuple[Array, Array]:
        """Return one exposure and the subject's mask, with the subject where it is `time` frames from the reference."""
        return _with_subject(backdrops[exposure], textures[exposure], alpha, time * step)

    def shot(views: Sequence[Array]) -> tuple[list[Array], str]:
        """Return the views with this seed's flaws, which are the same at every call, and their description."""
        return degrade(views, np.random.default_rng([seed, 2]))

    views, subject_masks = zip(*(view(exposure, time) for exposure, time in enumerate(times)), strict=True)
    (steady, flaws), (still, _) = shot(views), shot([view(exposure, 0)[0] for exposure in range(len(times))])
    frames, _ = shot([remap(one, -flow) if flow.any() else one for one, flow in zip(views, flows, strict=True)])
    # All three versions are given the same reference. It could differ otherwise, since a frame's bloom is computed from
    # the darkest frame.
    frames[reference] = steady[reference] = still[reference]
    changed = visible_change(views[reference], [view(reference, time)[0] for time in times if time])
    description = f"{folder.name}, {motion}; frames {', '.join(map(str, chosen))}, reference {reference}; {flaws}"
    return Trial(
        seed, description, reference, frames, steady, still, flows, list(subject_masks), changed, None, folder.name
    )
