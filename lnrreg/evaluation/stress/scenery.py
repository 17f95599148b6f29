"""Draws random scenes as linear light: photographs, and the plain and bright things on which a fusion shows flaws."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
import skimage.data

from ..._core.frames import Array
from ..camera import linearize
from ..datasets.painting import grain_factor, smooth_noise, street
from ..scene import pixel_grid

# Every scene has this width and height, in pixels.
SIZE = (384, 256)
# These are the photographs of `skimage.data` that are used.
_PHOTOGRAPHS = ("coffee", "astronaut", "rocket", "chelsea")
# This is the colour of a warm lamp, in linear RGB.
_WARM = np.array([1, 0.62, 0.28], np.float32)
# These are the strong colours of neon signs, in linear RGB.
_NEON = np.array([[1, 0.03, 0.7], [1, 0.3, 0.02], [1, 0.02, 0.02], [0.03, 0.25, 1], [0.05, 1, 0.2]], np.float32)


class Scenery(NamedTuple):
    """Holds a scene's linear light, and the position of its lamp if it has one."""

    light: Array  # This is an (H, W, 3) float32 array.
    lamp: tuple[float, float] | None = None  # The light falls steadily with the distance from this (x, y).


@functools.cache
def _photograph(name: str) -> Array:
    """Return one of scikit-image's photographs as linear light, lifted slightly so that nothing is black."""
    return linearize(getattr(skimage.data, name)()) + np.float32(0.003)


def crop(light: Array, rng: np.random.Generator) -> Array:
    """Return a random part of a picture, resized to `SIZE`."""
    scale = min(light.shape[1] / SIZE[0], light.shape[0] / SIZE[1]) * rng.uniform(0.7, 1)
    width, height = (max(1, int(side * scale)) for side in SIZE)
    left, top = rng.integers(0, light.shape[1] - width + 1), rng.integers(0, light.shape[0] - height + 1)
    return cv2.resize(light[top : top + height, left : left + width], SIZE, interpolation=cv2.INTER_AREA)


def any_photograph(rng: np.random.Generator) -> Array:
    """Return a random part of a random photograph, as linear light at `SIZE`."""
    return crop(_photograph(rng.choice(_PHOTOGRAPHS)), rng)


def _box(rng: np.random.Generator) -> tuple[slice, slice]:
    """Return the rows and the columns of a random rectangle in the frame."""
    (left, top), (width, height) = rng.uniform(0.05, 0.5, 2) * SIZE, rng.uniform(0.25, 0.45, 2) * SIZE
    return slice(int(top), int(top + height)), slice(int(left), int(left + width))


def _random_tint(rng: np.random.Generator, spread: float) -> Array:
    """Return log-normal RGB gains, whose logarithms have the standard deviation `spread`."""
    return np.exp(rng.normal(0, spread, 3)).astype("f4")


def _falloff(place: Array, reach: float) -> Array:
    """Return an (H, W, 1) light that is 1 at `place`, and falls to a half at a distance of `reach` pixels."""
    return 1 / (1 + ((pixel_grid(SIZE[::-1]) - place.astype("f4")) ** 2).sum(axis=2, keepdims=True) / reach**2)


def _room(rng: np.random.Generator) -> Scenery:
    """Return a photograph in uneven light, with a bright window onto another photograph."""
    light, window = any_photograph(rng) * 2 ** (1.2 * smooth_noise(rng, SIZE, 4))[..., None], _box(rng)
    light[window] = (any_photograph(rng) * np.array([0.7, 1, 1.4], "f4") * 2 ** rng.uniform(2, 7))[window]
    return Scenery(light)


def _wall(rng: np.random.Generator) -> Scenery:
    """Return a plain wall that is lit from one side. Half of the walls have a picture or a coloured cloth on them."""
    paint, hanging = _random_tint(rng, 0.12) * grain_factor(rng, SIZE, rng.uniform(0, 0.02)), _box(rng)
    if rng.random() < 0.5:
        paint[hanging] *= any_photograph(rng)[hanging] if rng.random() < 0.5 else rng.choice(_NEON) ** 0.5
    source = np.array([rng.choice([-0.08, 1.08]), rng.uniform(0, 1)]) * SIZE
    return Scenery(paint * _falloff(source, rng.uniform(0.08, 0.3) * SIZE[0]))


def _sky(rng: np.random.Generator) -> Scenery:
    """Return a plain sky, blue or at sunset, over dark ground."""
    height = np.linspace(0, 1.4, SIZE[1], dtype="f4")[:, None, None]
    horizon = _WARM * 3 if rng.random() < 0.5 else np.array([1.2, 1.4, 1.6], "f4")
    sky = np.array([0.25, 0.5, 1.1], "f4") * (1 - height.clip(0, 1) ** 2) + horizon * height**2
    sky = sky * grain_factor(rng, SIZE, rng.uniform(0, 0.04))
    ground = height > 0.9 + 0.1 * smooth_noise(rng, (SIZE[0], 1), 12)[..., None]
    return Scenery(np.where(ground, any_photograph(rng) * 2 ** -rng.uniform(1, 5), sky))


def _lamp(rng: np.random.Generator) -> Scenery:
    """Return the glow of a warm lamp on a plain, dim surface."""
    place = rng.uniform(0.35, 0.65, 2) * SIZE
    glow = _falloff(place, rng.uniform(6, 25)) ** rng.uniform(1, 1.5) * _WARM ** rng.uniform(0.4, 1.3)
    ambient = _random_tint(rng, 0.1) * 2 ** -rng.uniform(6, 10)
    return Scenery((glow + ambient) * grain_factor(rng, SIZE, 0.002), (place[0], place[1]))


def _lettering(rng: np.random.Generator, place: tuple[float, float], scale: float, count: int) -> Array:
    """Return the (H, W, 1) alpha of `count` random letters, whose lower left corner is at `place`."""
    ink, word = np.zeros(SIZE[::-1], np.uint8), "".join(rng.choice(list("AEHKMNORSTW "), count))
    origin = int(place[0]), int(place[1])
    cv2.putText(ink, word, origin, cv2.FONT_HERSHEY_SIMPLEX, scale, 255, max(1, round(2.5 * scale)), cv2.LINE_AA)
    return ink[..., None] * np.float32(1 / 255)


def _signs(rng: np.random.Generator) -> Scenery:
    """Return two lines of glowing neon letters on a dark photograph."""
    light = any_photograph(rng) * np.float32(0.05)
    for row in (0.35, 0.8):
        letters = _lettering(rng, (rng.uniform(10, 120), row * SIZE[1]), 1.6, 7)
        glow = cv2.GaussianBlur(letters, (0, 0), 9)[..., None]
        light += (letters + 0.2 * glow) * rng.choice(_NEON) * 2 ** rng.uniform(-1, 2)
    return Scenery(light)


def _paper(rng: np.random.Generator) -> Scenery:
    """Return a printed sheet in a pool of light, on a dark desk."""
    light, sheet = any_photograph(rng) * np.float32(0.15), _box(rng)
    rows = range(sheet[0].start + 14, sheet[0].stop, 14)
    ink = np.max([_lettering(rng, (sheet[1].start + 6, row), 0.35, 18) for row in rows], axis=0)
    light[sheet] = 1 - 0.9 * ink[sheet]
    centre = np.array([sheet[1].start + sheet[1].stop, sheet[0].start + sheet[0].stop]) / 2
    return Scenery(light * _falloff(centre, rng.uniform(60, 200)))


def _chart(rng: np.random.Generator) -> Scenery:
    """Return two copies of a chart of strong colours, one in the sun and one in blue shade."""
    turns = np.arange(12)[:, None] / 12 + rng.random() + np.arange(3) / 3
    paints = 0.03 + rng.uniform(0.4, 0.8, (12, 1)) * (0.5 + 0.5 * np.cos(2 * np.pi * turns)) ** rng.uniform(
        1, 2.5, (12, 1)
    )
    chart = rng.permutation(paints).reshape(4, 3, 3).repeat(48, axis=0).repeat(48, axis=1)
    chart[(np.indices(chart.shape[:2]) % 48 < 6).any(axis=0)] = 0.03
    light, half = any_photograph(rng) * np.float32(0.5), SIZE[0] // 2
    for left in (24, half + 24):
        light[32 : 32 + chart.shape[0], left : left + chart.shape[1]] = chart
    light[:, half:] *= np.array([0.8, 1, 1.3], "f4") * 2 ** -rng.uniform(2, 5)
    return Scenery(light)


def _clear_sky(rng: np.random.Generator) -> Scenery:
    """Return a blue sky that brightens towards the sun, so that its channels clip one after another."""
    sun = np.array([rng.uniform(0.2, 0.8), rng.uniform(-0.2, 0.3)]) * SIZE
    glow = _falloff(sun, rng.uniform(40, 110))
    sky = np.array([0.2, 0.4, 1], "f4") * (1 + 3 * glow) + 3 * glow**3
    ground = np.arange(SIZE[1])[:, None, None] > SIZE[1] * (0.7 + 0.05 * smooth_noise(rng, (SIZE[0], 1), 12)[..., None])
    return Scenery(np.where(ground, any_photograph(rng) * 2 ** -rng.uniform(0, 3), sky))


# These two tables give the function that draws each kind of scene. The first has the scenes of strong colours.
COLOURFUL: dict[str, Callable[[np.random.Generator], Scenery]] = {"chart": _chart, "clear sky": _clear_sky}
SCENERY: dict[str, Callable[[np.random.Generator], Scenery]] = {
    "room": _room,
    "street": lambda rng: Scenery(street(rng, SIZE)[..., :3]),
    "wall": _wall,
    "sky": _sky,
    "lamp": _lamp,
    "signs": _signs,
    "paper": _paper,
}
