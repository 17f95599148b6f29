"""Paints the layers of a street scene as linear light, with detail down to the pixel at any size.

A layer is an (H, W, 4) float32 array. It holds RGB light, premultiplied by coverage, and then the coverage.
"""

from __future__ import annotations

import cv2
import numpy as np

from ..._core.frames import Array

Size = tuple[int, int]  # A size is a width and a height, in pixels.
_SUBPIXEL = 4  # OpenCV's drawing functions are given coordinates with this many fractional bits.


def smooth_noise(rng: np.random.Generator, size: Size, knots: int) -> Array:
    """Return a smooth (H, W) random field, interpolated from standard normal values at `knots` points across."""
    coarse = rng.standard_normal((max(2, knots * size[1] // size[0]), max(2, knots)), np.float32)
    return cv2.resize(coarse, size, interpolation=cv2.INTER_CUBIC)


def grain_factor(rng: np.random.Generator, size: Size, strength: float) -> Array:
    """Return an (H, W, 1) random texture of factors near 1, by which to multiply light.

    Its logarithm has equal power in every octave from an eighth of the frame down to two pixels.
    """
    total = np.zeros((2, 2), np.float32)
    for octave in reversed(range(1, max(2, int(np.log2(size[0])) - 2))):
        shape = max(2, size[1] >> octave), max(2, size[0] >> octave)
        total = cv2.resize(total, shape[::-1], interpolation=cv2.INTER_CUBIC) + rng.standard_normal(shape, np.float32)
    return np.exp(cv2.resize(total, size, interpolation=cv2.INTER_CUBIC) * strength)[..., None]


class _Canvas:
    """A canvas holds anti-aliased RGBA shapes, whose coordinates are given in frame widths."""

    def __init__(self, size: Size) -> None:
        self.pixels, self._scale = np.zeros((size[1], size[0], 4), np.uint8), size[0] << _SUBPIXEL

    def polygon(self, points: Array | list[tuple[float, float]], colour: Array) -> None:
        corners = np.rint(np.array(points) * self._scale).astype(np.int32)
        cv2.fillConvexPoly(self.pixels, corners, (*colour.tolist(), 255), cv2.LINE_AA, _SUBPIXEL)

    def box(self, left: float, top: float, right: float, bottom: float, colour: Array) -> None:
        self.polygon([(left, top), (right, top), (right, bottom), (left, bottom)], colour)

    def disc(self, x: float, y: float, radius: float, colour: Array) -> None:
        centre = round(x * self._scale), round(y * self._scale)
        cv2.circle(
            self.pixels, centre, round(radius * self._scale), (*colour.tolist(), 255), -1, cv2.LINE_AA, _SUBPIXEL
        )

    def lit(self, rng: np.random.Generator, light: float | Array, grain: float) -> Array:
        """Return the canvas as a layer, with its colours multiplied by `light` and by a texture of strength `grain`."""
        layer = self.pixels * np.float32(1 / 255)
        layer[..., :3] *= grain_factor(rng, self.pixels.shape[1::-1], grain) * np.float32(light)
        return layer


def _tint(rng: np.random.Generator, base: tuple[int, int, int], spread: float) -> Array:
    """Return a random variation of an 8-bit colour. `spread` is the standard deviation of its log brightness."""
    return np.clip(np.array(base) * np.exp(rng.normal(0, spread) + rng.normal(0, spread / 3, 3)), 2, 255)


def street(rng: np.random.Generator, size: Size) -> Array:
    """Return an opaque layer with a bright, cloudy sky over sunlit and shaded facades and a pavement."""
    height, canvas = size[1] / size[0], _Canvas(size)
    kerb, left = 0.78 * height, -0.02
    while left < 1:
        right, top = left + rng.uniform(0.1, 0.22), rng.uniform(0.12, 0.45) * height
        wall = _tint(rng, (170, 115, 80) if rng.random() < 0.5 else (130, 135, 140), 0.35)
        pitch = rng.uniform(0.025, 0.04)
        canvas.box(left, top, right, kerb, wall)
        for y in np.arange(top + 0.3 * pitch, kerb - pitch, 1.4 * pitch):
            for x in np.arange(left + 0.3 * pitch, right - 0.7 * pitch, pitch) + rng.normal(0, 0.001):
                canvas.box(
                    x - 0.002,
                    y - 0.002,
                    x + 0.55 * pitch + 0.002,
                    y + 0.8 * pitch + 0.003,
                    _tint(rng, (220, 215, 200), 0.1),
                )
                canvas.box(x, y, x + 0.55 * pitch, y + 0.8 * pitch, _tint(rng, (25, 32, 45), 0.8))
        left = right
    canvas.box(0, kerb, 1, height, np.array([50, 48, 46]))
    for x, y in rng.uniform((0, kerb + 0.008), (1, height), (1500, 2)):
        canvas.disc(x, y, rng.uniform(0.002, 0.007), _tint(rng, (85, 80, 75), 0.4))
    shade = 1 / (1 + np.exp(-6 * (smooth_noise(rng, size, 4) + np.linspace(1, -1, size[1], dtype="f4")[:, None])))
    layer = canvas.lit(rng, (0.09 + 0.75 * shade)[..., None], 0.07)
    clouds = np.clip(grain_factor(rng, size, 0.02) + 0.12 * smooth_noise(rng, size, 9)[..., None] - 0.95, 0, 0.3)
    layer[..., :3] += (1 - layer[..., 3:]) * (np.array([0.7, 1.25, 2.3], "f4") + clouds * np.array([9, 7.5, 4], "f4"))
    layer[..., 3] = 1
    return layer


def tree(rng: np.random.Generator, size: Size) -> Array:
    """Return a layer with ragged foliage on a thin trunk."""
    height, canvas = size[1] / size[0], _Canvas(size)
    x, y = rng.choice([0.2, 0.8]) + rng.normal(0, 0.04), 0.38 * height
    canvas.box(x - 0.007, y, x + 0.007, 0.93 * height, np.array([90, 60, 40]))
    for dx, dy in np.clip(rng.normal(0, 0.055, (1600, 2)), -0.14, 0.14):
        canvas.disc(x + dx, y + dy, rng.uniform(0.003, 0.009), _tint(rng, (60, 125, 35), 0.55))
    return canvas.lit(rng, 0.22, 0.08)


def fence(rng: np.random.Generator, size: Size) -> Array:
    """Return a layer with railings close to the camera."""
    height, canvas = size[1] / size[0], _Canvas(size)
    start, top = rng.uniform(0, 0.55), rng.uniform(0.66, 0.74) * height
    for x in np.arange(start, start + 0.45, 0.056):
        canvas.box(x, top, x + 0.02, height, _tint(rng, (200, 190, 165), 0.2))
    canvas.box(start - 0.02, top + 0.04, start + 0.48, top + 0.065, np.array([170, 70, 50]))
    return canvas.lit(rng, 0.2, 0.12)


def ball(rng: np.random.Generator, size: Size, x: float, y: float, radius: float) -> Array:
    """Return a layer with a ball of coloured panels.

    Its centre (x, y) is given as shares of the frame's width and height, and its radius in frame widths.
    """
    canvas, y, turn = _Canvas(size), y * size[1] / size[0], rng.uniform(0, 1)
    colours = [(235, 225, 215), (215, 30, 25), (240, 190, 20), (25, 70, 200)]
    canvas.disc(x, y, radius, np.array(colours[0]))
    for panel in range(8):
        angles = turn + np.linspace(panel, panel + 1, 12) * np.pi / 4
        rim = np.array([x, y]) + radius * np.c_[np.cos(angles), np.sin(angles)]
        canvas.polygon(np.vstack([[x, y], rim]), _tint(rng, colours[panel % 4], 0.15))
    return canvas.lit(rng, 0.3, 0.1)


def flock(rng: np.random.Generator, size: Size) -> Array:
    """Return a layer with six small discs at random places."""
    canvas = _Canvas(size)
    for x, y in rng.uniform(0.08, 0.92, (6, 2)):
        canvas.disc(x, y * size[1] / size[0], rng.uniform(0.012, 0.025), np.full(3, 200))
    return canvas.lit(rng, 0.3, 0.1)
