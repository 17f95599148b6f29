"""Simulates brackets of real photographs that are hard to merge, with moving leaves and with clipped highlights."""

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
# `unrepeated` mirrors a photograph out to frames of up to this many pixels across, twice the narrowest photograph.
_MAX_MIRRORED_WIDTH = 900
# The reference clips these shares of the backdrop, in a staged scene and in a rigid scene.
_CLIPPED_SHARE, _RIGID_CLIPPED_SHARE = 0.06, 0.35
# These are the width of a gust of wind and the typical distance by which it moves a leaf, in pixels.
_GUST_SIZE, _LEAF_SHIFT = 10, 1.2


def photograph(number: int, size: Size) -> Array:
    """Return photograph `number` as linear light, cropped or mirrored out to `size`.

    It is not enlarged, because that would leave no fine detail for a method to lose.
    """
    light = linearize(getattr(skimage.data, _PHOTOGRAPHS[number % len(_PHOTOGRAPHS)])())[: size[1], : size[0]] + 0.003
    return np.pad(light, [(0, size[1] - light.shape[0]), (0, size[0] - light.shape[1]), (0, 0)], "symmetric")


def unrepeated(rng: np.random.Generator, number: int, size: Size) -> Array:
    """Return photograph `number` as linear light, without the repeats that mirroring gives in a large frame.

    For a large frame it is enlarged and given grain instead, because repeats would defeat SIFT's ratio test.
    """
    if size[0] <= _MAX_MIRRORED_WIDTH:
        return photograph(number, size)
    enlarged = cv2.resize(photograph(number, size_for(0.3)), size, interpolation=cv2.INTER_CUBIC)
    return enlarged.clip(1e-3) * painting.grain_factor(rng, size, 0.04)


def sunlit(light: Array, rng: np.random.Generator, blown: float) -> Array:
    """Return the light with random patches of sun and shade, scaled so that the share `blown` of it is over 1."""
    light = light * 2 ** (1.2 * np.tanh(2 * painting.smooth_noise(rng, light.shape[1::-1], 5)))[..., None]
    return (light / np.quantile(light.max(axis=2), 1 - blown)).astype("f4")


def camera_shake(rng: np.random.Generator, size: Size) -> Array:
    """Return the (H, W, 2) flow of a small random homography, as from a camera that only turns."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], "f4") * np.array(size, "f4")
    moved = corners + size[0] * (rng.normal(0, 0.005, 2) + rng.normal(0, 0.002, (4, 2)))
    points = pixel_grid(size[::-1])
    return cv2.perspectiveTransform(points, cv2.getPerspectiveTransform(corners, moved.astype("f4"))) - points


def _subject(texture: Array, rng: np.random.Generator) -> Array:
    """Return a layer with an oval cut from `texture`, lit from one side so that the reference clips on that side."""
    size = texture.shape[1::-1]
    offsets = (pixel_grid(size[::-1]) - rng.uniform(0.35, 0.65, 2) * size) / (size[0] * np.array([0.09, 0.15]))
    cover = np.clip((1 - np.linalg.norm(offsets, axis=2)) * 0.1 * size[0], 0, 1)
    light = texture * 2 ** (2 * offsets[..., :1].clip(-1, 1))
    light /= np.quantile(light[cover > 0].max(axis=1), 0.8)
    return (np.dstack([light, np.ones_like(cover)]) * cover[..., None]).astype("f4")


def stage(number: int, megapixels: float, gaps: Sequence[float], *, seed: int, darkness: float, noise: float) -> Scene:
    """Return a staged scene of photograph `number`. Its subject moves far if that number is odd, and else slightly."""
    size, rng = size_for(megapixels), np.random.default_rng([seed, number])
    backdrop = sunlit(photograph(number, size), rng, _CLIPPED_SHARE)
    name = f"{_PHOTOGRAPHS[number % len(_PHOTOGRAPHS)]} {number}"
    return _staged(name, (backdrop, photograph(number + 1, size)), bool(number % 2), gaps, rng, darkness, noise)


def stage_radiance(
    name: str, light: Array, number: int, gaps: Sequence[float], *, seed: int, darkness: float, noise: float
) -> Scene:
    """Return a staged scene whose backdrop is a radiance map. The map, upside down, is the subject's texture."""
    light = (light / np.quantile(light.max(axis=2), 1 - _CLIPPED_SHARE)).astype("f4")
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
    """Return a scene with a backdrop, two trees in the wind, and a subject that moves far or slightly.

    `lights` holds the backdrop and the subject's texture. The reference is the middle frame, and is `darkness` stops
    under a good exposure. Each gap adds one frame that many stops darker, and one that many stops brighter.
    """
    backdrop, size = lights[0], lights[0].shape[1::-1]
    layers = [painting.tree(rng, size), painting.tree(rng, size), _subject(lights[1], rng)]
    stride = size[0] * (0.12 if walks else 0.015) * np.array([1, 0.2], "f4")

    def view(time: float) -> Array:
        """Return the light that the camera sees `time` frames after the reference."""
        shake = camera_shake(rng, size) * np.float32(time != 0)
        gusts = (
            np.dstack([painting.smooth_noise(rng, size, size[0] // _GUST_SIZE) for _ in range(2)])
            * _LEAF_SHIFT
            * (time != 0)
        )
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
    """Return a pair in which only the camera turns, and whose reference is the long exposure, much of it clipped.

    Only the first of the `gaps` is used.
    """
    size, rng = size_for(megapixels), np.random.default_rng([seed, number])
    light = sunlit(unrepeated(rng, number, size), rng, _RIGID_CLIPPED_SHARE)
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
