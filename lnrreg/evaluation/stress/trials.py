"""Simulates one bracket from one seed, which decides the camera, the exposures, the scene and the motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from ..._core.frames import Array
from ..datasets.painting import smooth_noise
from ..datasets.staged import camera_shake
from ..scene import pixel_grid, remap
from .cameras import draw_camera
from .scenery import COLOURFUL, SCENERY, SIZE, Scenery, any_photograph, crop

# A bracket has one of these kinds of motion.
MOTIONS = ("none", "shake", "small subject", "large subject")
# A subject fills this share of the frame.
SUBJECT_AREAS = {"small subject": 0.015, "large subject": 1 / 3}
# The first and the last frame are at most this many stops apart.
_WIDEST = 12


@dataclass
class Trial:
    """Holds a bracket to test on, with its ground truth.

    The bracket comes in three versions, which have the same noise. Their frames are uint8, darkest first.
    """

    seed: int
    description: str
    reference: int
    frames: list[Array]  # These are the frames as they were shot.
    steady: list[Array]  # These are the frames had the camera not moved.
    still: list[Array]  # These are the frames had nothing moved.
    flows: list[Array]  # These are the background's flows, from the reference into each frame.
    subject_masks: list[Array]  # These (H, W) masks mark the subject in each frame of `steady`.
    changed: Array  # This (H, W) mask marks where another frame's content visibly differs at the reference's exposure.
    lamp: tuple[float, float] | None  # This is the (x, y) of the scene's lamp, if it has one and no subject moves.
    real_scene: str | None = None  # This names the real still bracket that the trial was made from, if any.


def _draw_stops(light: Array, rng: np.random.Generator) -> Array:
    """Return the evenly spaced exposures of two to nine frames, in stops.

    Half of the brackets are pairs. They are centred within a stop of the exposure midway between those that suit the
    median and the highlights.
    """
    count = 2 if rng.random() < 0.5 else int(rng.integers(3, 10))
    stops = np.arange(count) * rng.uniform(1, min(8, _WIDEST / (count - 1)))
    median, highlights = np.quantile(light[::4, ::4].mean(axis=2), [0.5, 0.98]).clip(1e-6)
    return stops - stops.mean() + np.log2(0.18 / median * 0.8 / highlights) / 2 + rng.uniform(-1, 1)


def draw_subject_alpha(area: float, rng: np.random.Generator) -> Array:
    """Return the (H, W, 1) alpha of a ragged oval near the centre, which fills the share `area` of the frame."""
    radii = np.sqrt(area * SIZE[0] * SIZE[1] / np.pi) * np.array([0.85, 1 / 0.85])
    offsets = (pixel_grid(SIZE[::-1]) - rng.uniform(0.35, 0.65, 2) * SIZE) / radii
    rim = 1 + 0.08 * smooth_noise(rng, SIZE, 10)
    return np.clip((rim - np.linalg.norm(offsets, axis=2)) * radii[0], 0, 1)[..., None]


def draw_subject_step(count: int, rng: np.random.Generator) -> Array:
    """Return a subject's (dx, dy), in pixels, from one of `count` frames to the next."""
    heading = rng.normal(0, 0.3)
    return rng.choice([-1, 1]) * rng.uniform(8, 70) * np.array([np.cos(heading), np.sin(heading)]) / np.sqrt(count - 1)


def draw_shake(motion: str, times: Array, rng: np.random.Generator) -> tuple[str, list[Array]]:
    """Return a description of all that moves, and the camera's flow into each frame.

    `times` gives each frame's index relative to the reference. The camera also shakes in half of the brackets that have
    a subject.
    """
    shaken = motion == "shake" or (motion != "none" and rng.random() < 0.5)
    flows = [camera_shake(rng, SIZE) * np.float32(2 * shaken * (time != 0)) for time in times]
    return motion + " and shake" * (shaken and motion != "shake"), flows


def _draw_subject(light: Array, area: float, rng: np.random.Generator) -> Array:
    """Return an oval cut from another photograph, about as bright as the scene, as premultiplied (H, W, 4) RGBA."""
    alpha, texture = draw_subject_alpha(area, rng), any_photograph(rng)
    texture *= np.exp(np.log(light + 1e-6).mean()) / texture.mean() * 2 ** rng.uniform(-1.5, 1.5)
    return np.dstack([texture * alpha, alpha]).astype("f4")


def _draw_scenery(maps: Sequence[tuple[str, Array]], rng: np.random.Generator) -> tuple[str, Scenery]:
    """Return the name and the scenery of a random scene.

    If there are radiance `maps`, a third of the seeds show one. The other seeds give the same scene as they do without
    maps.
    """
    choice, own = rng.spawn(2)
    if choice.random() < 1 / 3 and maps:
        name, light = maps[int(choice.integers(len(maps)))]
        return name, Scenery(crop(light, own))
    kinds = COLOURFUL if choice.random() < len(COLOURFUL) / len(COLOURFUL | SCENERY) else SCENERY
    name = str(own.choice(list(kinds)))
    return name, kinds[name](own)


def draw_trial(seed: int, maps: Sequence[tuple[str, Array]] = ()) -> Trial:
    """Return the simulated trial of a seed. Its scene may be one of the radiance `maps`."""
    rng = np.random.default_rng(seed)
    (name, scenery), camera, motion = _draw_scenery(maps, rng), draw_camera(rng), str(rng.choice(MOTIONS))
    backdrop = np.ascontiguousarray(scenery.light, "f4")
    stops = _draw_stops(backdrop, rng)
    reference, gains = int(rng.integers(len(stops))), camera.white_balances(len(stops), rng)
    times = np.arange(len(stops)) - reference
    views, subject_masks = [backdrop] * len(stops), [np.zeros(SIZE[::-1], bool)] * len(stops)
    if motion in SUBJECT_AREAS:
        subject, step = _draw_subject(backdrop, SUBJECT_AREAS[motion], rng), draw_subject_step(len(stops), rng)
        layers = [cv2.warpAffine(subject, np.c_[np.eye(2), time * step], SIZE) for time in times]
        views = [backdrop * (1 - layer[..., 3:]) + layer[..., :3] for layer in layers]
        subject_masks = [layer[..., 3] > 0.5 for layer in layers]
    moving, flows = draw_shake(motion, times, rng)

    def shoot(view: Array, number: int) -> Array:
        """Return a view at the exposure and white balance of frame `number`, always with that frame's noise."""
        light = camera.with_glare(view) * np.float32(2 ** stops[number])
        return camera.shoot(light, gains[number], np.random.default_rng([seed, number]))

    still = [shoot(views[reference], number) for number in range(len(stops))]
    steady = [still[k] if view is views[reference] else shoot(view, k) for k, view in enumerate(views)]
    frames = [
        shoot(remap(view, -flow, cv2.INTER_LINEAR), k) if flow.any() else steady[k]
        for k, (view, flow) in enumerate(zip(views, flows, strict=True))
    ]
    others = [shoot(view, reference) for view in views if view is not views[reference]]
    description = (
        f"{name}, {moving}; "
        f"{len(stops)} frames {stops[1] - stops[0]:.1f} stops apart, reference {reference}; {camera.describe()}"
    )
    lamp = None if motion in SUBJECT_AREAS else scenery.lamp
    return Trial(
        seed,
        description,
        reference,
        frames,
        steady,
        still,
        flows,
        subject_masks,
        visible_change(still[reference], others),
        lamp,
    )


def visible_change(reference: Array, others: list[Array]) -> Array:
    """Return the (H, W) mask of where any of `others`, all exposed like the reference, plainly differs from it."""
    plain_difference = 12  # This is in 8-bit levels.
    differences = [np.abs(cv2.blur(other.astype("f4") - reference, (3, 3))).max(axis=2) for other in others]
    return np.max([np.zeros(SIZE[::-1]), *differences], axis=0) > plain_difference
