"""One bracket from one seed. The camera, the exposures, the scene and the motion are all drawn together."""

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

MOTIONS = ("none", "shake", "small subject", "large subject")
SUBJECT_AREAS = {"small subject": 0.015, "large subject": 1 / 3}  # of the frame
_WIDEST = 12  # stops from the first frame to the last


@dataclass
class Trial:
    """Frames are uint8, darkest first. The three versions of each have the same noise."""

    seed: int
    description: str
    reference: int
    frames: list[Array]  # as shot
    steady: list[Array]  # had the camera not moved
    still: list[Array]  # had nothing moved
    flows: list[Array]  # of the background, from the reference into each frame
    covers: list[Array]  # (H, W) bool: where the subject is in each of `steady`
    telling: Array  # (H, W) bool: where the reference itself shows that some frame has another thing there
    lamp: tuple[float, float] | None
    real_scene: str | None = None  # the name of the still bracket that it was made from


def _draw_stops(light: Array, rng: np.random.Generator) -> Array:
    """Half are pairs. They lie about an exposure between that of the median and that of the highlights."""
    count = 2 if rng.random() < 0.5 else int(rng.integers(3, 10))
    stops = np.arange(count) * rng.uniform(1, min(8, _WIDEST / (count - 1)))
    median, highlights = np.quantile(light[::4, ::4].mean(axis=2), [0.5, 0.98]).clip(1e-6)
    return stops - stops.mean() + np.log2(0.18 / median * 0.8 / highlights) / 2 + rng.uniform(-1, 1)


def draw_cover(area: float, rng: np.random.Generator) -> Array:
    """Return the (H, W, 1) cover of a ragged oval near the centre, which fills the share `area` of the frame."""
    radii = np.sqrt(area * SIZE[0] * SIZE[1] / np.pi) * np.array([0.85, 1 / 0.85])
    offsets = (pixel_grid(SIZE[::-1]) - rng.uniform(0.35, 0.65, 2) * SIZE) / radii
    rim = 1 + 0.08 * smooth_noise(rng, SIZE, 10)
    return np.clip((rim - np.linalg.norm(offsets, axis=2)) * radii[0], 0, 1)[..., None]


def draw_stride(count: int, rng: np.random.Generator) -> Array:
    """Return a subject's (dx, dy) from one of `count` frames to the next."""
    heading = rng.normal(0, 0.3)
    return rng.choice([-1, 1]) * rng.uniform(8, 70) * np.array([np.cos(heading), np.sin(heading)]) / np.sqrt(count - 1)


def draw_shake(motion: str, times: Array, rng: np.random.Generator) -> tuple[str, list[Array]]:
    """Return the description of all that moves, and the camera's flow into each frame. Half the subjects are shaken."""
    shaken = motion == "shake" or (motion != "none" and rng.random() < 0.5)
    flows = [camera_shake(rng, SIZE) * np.float32(2 * shaken * (time != 0)) for time in times]
    return motion + " and shake" * (shaken and motion != "shake"), flows


def _draw_subject(light: Array, area: float, rng: np.random.Generator) -> Array:
    """An oval of another photograph, about as bright as the scene; premultiplied by its cover, which comes last."""
    cover, skin = draw_cover(area, rng), any_photograph(rng)
    skin *= np.exp(np.log(light + 1e-6).mean()) / skin.mean() * 2 ** rng.uniform(-1.5, 1.5)
    return np.dstack([skin * cover, cover]).astype("f4")


def _draw_scenery(maps: Sequence[tuple[str, Array]], rng: np.random.Generator) -> tuple[str, Scenery]:
    """With radiance `maps`, a third of the seeds show one. The other seeds give what they do without."""
    choice, own = rng.spawn(2)
    if choice.random() < 1 / 3 and maps:
        name, light = maps[int(choice.integers(len(maps)))]
        return name, Scenery(crop(light, own))
    kinds = COLOURFUL if choice.random() < len(COLOURFUL) / len(COLOURFUL | SCENERY) else SCENERY
    name = str(own.choice(list(kinds)))
    return name, kinds[name](own)


def draw_trial(seed: int, maps: Sequence[tuple[str, Array]] = ()) -> Trial:
    rng = np.random.default_rng(seed)
    (name, scenery), camera, motion = _draw_scenery(maps, rng), draw_camera(rng), str(rng.choice(MOTIONS))
    backdrop = np.ascontiguousarray(scenery.light, "f4")
    stops = _draw_stops(backdrop, rng)
    reference, gains = int(rng.integers(len(stops))), camera.white_balances(len(stops), rng)
    times = np.arange(len(stops)) - reference
    views, covers = [backdrop] * len(stops), [np.zeros(SIZE[::-1], bool)] * len(stops)
    if motion in SUBJECT_AREAS:
        subject, stride = _draw_subject(backdrop, SUBJECT_AREAS[motion], rng), draw_stride(len(stops), rng)
        layers = [cv2.warpAffine(subject, np.c_[np.eye(2), time * stride], SIZE) for time in times]
        views = [backdrop * (1 - layer[..., 3:]) + layer[..., :3] for layer in layers]
        covers = [layer[..., 3] > 0.5 for layer in layers]
    moving, flows = draw_shake(motion, times, rng)

    def shoot(view: Array, number: int) -> Array:
        light = camera.veiled(view) * np.float32(2 ** stops[number])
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
        covers,
        visible_change(still[reference], others),
        lamp,
    )


def visible_change(reference: Array, others: list[Array]) -> Array:
    """Return where any of `others`, which are exposed like the reference, differs plainly from it."""
    plain_difference = 12  # levels
    differences = [np.abs(cv2.blur(other.astype("f4") - reference, (3, 3))).max(axis=2) for other in others]
    return np.max([np.zeros(SIZE[::-1]), *differences], axis=0) > plain_difference
