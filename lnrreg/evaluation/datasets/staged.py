"""Brackets of real photographs, staged to hold what does harm: wind, blown-out subjects, and blown-out references."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
import skimage.data

from ..._core.frames import Array
from ..camera import expose, linearize
from ..scene import Scene, lands_inside, pixel_grid, remap
from . import painting
from .optics import Optics, dense_flow, draw_shot
from .painting import Size
from .rendered import size_for

_PHOTOGRAPHS = ("coffee", "astronaut", "rocket", "chelsea")
_MIRRORED_ONCE = 900  # pixels: twice the narrowest of them
_BLOWN, _MOSTLY_BLOWN = 0.06, 0.35  # the share of the backdrop that the reference clips
_GUST, _WIND = 10, 1.2  # pixels across a gust, and by which it moves a leaf


def photograph(number: int, size: Size) -> Array:
    """Linear light, mirrored out to `size`: enlarging would leave no detail to lose."""
    light = linearize(getattr(skimage.data, _PHOTOGRAPHS[number % len(_PHOTOGRAPHS)])())[: size[1], : size[0]] + 0.003
    return np.pad(light, [(0, size[1] - light.shape[0]), (0, size[0] - light.shape[1]), (0, 0)], "symmetric")


def unrepeated(rng: np.random.Generator, number: int, size: Size) -> Array:
    """In a large frame, a photograph enlarged and given grain. Copies of it would defeat SIFT's ratio test."""
    if size[0] <= _MIRRORED_ONCE:
        return photograph(number, size)
    enlarged = cv2.resize(photograph(number, size_for(0.3)), size, interpolation=cv2.INTER_CUBIC)
    return enlarged.clip(1e-3) * painting.grain_factor(rng, size, 0.04)


def sunlit(light: Array, rng: np.random.Generator, blown: float) -> Array:
    """With patches of sun, scaled so that the share `blown` is over 1."""
    light = light * 2 ** (1.2 * np.tanh(2 * painting.smooth_noise(rng, light.shape[1::-1], 5)))[..., None]
    return (light / np.quantile(light.max(axis=2), 1 - blown)).astype("f4")


def camera_shake(rng: np.random.Generator, size: Size) -> Array:
    """The flow of a camera that only turns."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], "f4") * np.array(size, "f4")
    moved = corners + size[0] * (rng.normal(0, 0.005, 2) + rng.normal(0, 0.002, (4, 2)))
    points = pixel_grid(size[::-1])
    return cv2.perspectiveTransform(points, cv2.getPerspectiveTransform(corners, moved.astype("f4"))) - points


def _subject(texture: Array, rng: np.random.Generator) -> Array:
    """An oval of another photograph, lit from one side so that the reference clips there; as a painted layer."""
    size = texture.shape[1::-1]
    offsets = (pixel_grid(size[::-1]) - rng.uniform(0.35, 0.65, 2) * size) / (size[0] * np.array([0.09, 0.15]))
    cover = np.clip((1 - np.linalg.norm(offsets, axis=2)) * 0.1 * size[0], 0, 1)
    light = texture * 2 ** (2 * offsets[..., :1].clip(-1, 1))
    light /= np.quantile(light[cover > 0].max(axis=1), 0.8)
    return (np.dstack([light, np.ones_like(cover)]) * cover[..., None]).astype("f4")


def stage(number: int, megapixels: float, gaps: Sequence[float], *, seed: int, darkness: float, noise: float) -> Scene:
    size, rng = size_for(megapixels), np.random.default_rng([seed, number])
    backdrop = sunlit(photograph(number, size), rng, _BLOWN)
    name = f"{_PHOTOGRAPHS[number % len(_PHOTOGRAPHS)]} {number}"
    return _staged(name, (backdrop, photograph(number + 1, size)), bool(number % 2), gaps, rng, darkness, noise)


def stage_radiance(
    name: str, light: Array, number: int, gaps: Sequence[float], *, seed: int, darkness: float, noise: float
) -> Scene:
    """From a radiance map, whose own mirror image gives the subject its texture."""
    light = (light / np.quantile(light.max(axis=2), 1 - _BLOWN)).astype("f4")
    lights = light, light[::-1, ::-1] + np.float32(0.003)
    return _staged(name, lights, bool(number % 2), gaps, np.random.default_rng([seed, number]), darkness, noise)


def _staged(
    name: str,
    lights: tuple[Array, Array],
    walks: bool,
    gaps: Sequence[float],
    rng: np.random.Generator,
    darkness: float,
    noise: float,
) -> Scene:
    """A well-exposed reference, or one `darkness` stops under that, with a frame per gap on either side of it."""
    backdrop, size = lights[0], lights[0].shape[1::-1]
    layers = [painting.tree(rng, size), painting.tree(rng, size), _subject(lights[1], rng)]
    stride = size[0] * (0.12 if walks else 0.015) * np.array([1, 0.2], "f4")

    def view(time: float) -> Array:
        shake = camera_shake(rng, size) * np.float32(time != 0)
        gusts = np.dstack([painting.smooth_noise(rng, size, size[0] // _GUST) for _ in range(2)]) * _WIND * (time != 0)
        light = remap(backdrop, shake)
        for layer, motion in zip(layers, (gusts, -gusts, time * stride), strict=True):
            moved = remap(layer, (shake + motion).astype("f4"))
            light = light * (1 - moved[..., 3:].clip(0, 1)) + moved[..., :3]
        return light.clip(0)

    steps, middle = np.array(sorted([0, *gaps, *(-gap for gap in gaps)]), float), len(gaps)
    views, stops = [view(place - middle) for place in range(len(steps))], steps - darkness
    frames = np.stack([expose(light, stop, rng, noise) for light, stop in zip(views, stops, strict=True)])
    still = np.stack([expose(views[middle], stop, rng, noise) for stop in stops])
    still[middle] = frames[middle]
    name = f"{name} in the wind, {steps[-1]:g} stops each way"
    radiance = np.minimum(views[middle] * np.float32(2 ** stops[0]), 1)
    return Scene(name, frames, middle, middle + 1, still=still, stops=stops, radiance=radiance)


def rigid(
    number: int,
    megapixels: float,
    gaps: Sequence[float],
    *,
    seed: int,
    darkness: float,
    noise: float,
    optics: Optics | None = None,
) -> Scene:
    """Only the camera turns. The reference is the long exposure, much of it blown out, and the first gap is used."""
    size, rng = size_for(megapixels), np.random.default_rng([seed, number])
    light = sunlit(unrepeated(rng, number, size), rng, _MOSTLY_BLOWN)
    if optics is None:
        flow = camera_shake(rng, size)
    else:
        flow = dense_flow(draw_shot(rng, optics, is_reference=True), draw_shot(rng, optics), size)
    stops = np.array([-gaps[0], 0.0]) - darkness
    frames = np.stack(
        [expose(view, stop, rng, noise) for view, stop in zip((light, remap(light, flow)), stops, strict=True)]
    )
    name = f"{_PHOTOGRAPHS[number % len(_PHOTOGRAPHS)]} {number}, turning, {gaps[0]:g} stops down"
    return Scene(name, frames, reference=1, source=0, flow=flow, visible=lands_inside(flow), stops=stops)
