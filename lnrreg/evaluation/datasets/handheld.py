"""scikit-image's photographs as a hand-held camera would have bracketed them, with exact flow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cv2
import numpy as np
import skimage.data

from ..._core.frames import Array
from ..camera import expose, linearize
from ..scene import Scene, lands_inside, pixel_grid, remap
from . import painting
from .painting import Size
from .rendered import SHORT, STREET, Subject, render, scene_name
from .staged import camera_shake, sunlit, unrepeated

_SWAY = 0.3  # how far the camera moves, in baselines of the stereo pair
_UNKNOWN = np.float32(1e9)
_BLOWN = 0.03  # the share of a scene that clips at 0 stops
_FLOCKS, _FLIGHT = 4, (0.015, 0.04)  # each flies its own way, by so many frame widths
_PASSER_RADIUS = (0.12, 0.24)  # frame widths: it covers 6% to 24% of the frame, so the backdrop still has most of it
_PASSER_STRIDE = (0.05, 0.2)  # frame widths: a walker 2 to 7 m from a wide lens, in a quarter of a second


def _photographic(rng: np.random.Generator, size: Size, first: int, outlines: Iterable[Array]) -> Iterator[Array]:
    """Photograph `first` for a backdrop, then each outline filled with another."""
    yield np.dstack([sunlit(unrepeated(rng, first, size), rng, _BLOWN), np.ones(size[::-1], "f4")])
    for number, layer in enumerate(outlines):
        light = unrepeated(rng, first + 1 + number % 3, size)
        layer[..., :3] = light * np.float32(0.15 / light.mean()) * layer[..., 3:]
        yield layer


def _street_outlines(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    yield painting.tree(rng, size)
    yield painting.ball(rng, size, rng.uniform(0.4, 0.6), rng.uniform(0.45, 0.6), 0.12)
    yield painting.fence(rng, size)
    yield painting.ball(rng, size, rng.uniform(0.3, 0.6), rng.uniform(0.15, 0.3), 0.04)


def _collage(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    return _photographic(rng, size, int(rng.integers(4)), _street_outlines(rng, size))


def collage(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    return render(number, megapixels, gaps, subject=Subject("collage", _collage, STREET.move), **options)


def _at_rest(_rng: np.random.Generator, _points: Array, _number: int) -> list[Array]:
    return [np.zeros(2)]


def _backdrop(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    return _photographic(rng, size, int(rng.integers(4)), [])


def static(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Return a photograph before which only the camera moves, so that no subject's error hides the camera's."""
    return render(number, megapixels, gaps, subject=Subject("static", _backdrop, _at_rest), **options)


def _flocks(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    return _photographic(rng, size, int(rng.integers(4)), (painting.flock(rng, size) for _ in range(_FLOCKS)))


def _flights(rng: np.random.Generator, _points: Array, _number: int) -> list[Array]:
    angles, lengths = rng.uniform(0, 2 * np.pi, _FLOCKS), rng.uniform(*_FLIGHT, _FLOCKS)
    return [np.zeros(2), *(lengths * [np.cos(angles), np.sin(angles)]).T]


def flock(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Small subjects that move by about their own size, which a pyramid's coarse levels do not see."""
    return render(number, megapixels, gaps, subject=Subject("flock", _flocks, _flights), **options)


def _passer(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    outline = painting.ball(rng, size, rng.uniform(0.35, 0.65), rng.uniform(0.4, 0.6), rng.uniform(*_PASSER_RADIUS))
    return _photographic(rng, size, int(rng.integers(4)), [outline])


def _stride(rng: np.random.Generator, _points: Array, _number: int) -> list[Array]:
    angle = rng.uniform(0, 2 * np.pi)
    return [np.zeros(2), rng.uniform(*_PASSER_STRIDE) * np.array([np.cos(angle), np.sin(angle)])]


def passing(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Return a photograph that one large subject crosses fast, whose motion can be mistaken for the camera's."""
    return render(number, megapixels, gaps, subject=Subject("passing", _passer, _stride), **options)


def _motorcycle() -> tuple[Array, Array]:
    """Its light and its disparity. What the truth leaves unknown lies beside edges, and takes the far side's."""
    left, _, disparity = skimage.data.stereo_motorcycle()
    return linearize(left) + np.float32(0.002), _fill_from_behind(disparity)


def _fill_from_behind(disparity: Array) -> Array:
    disparity = np.where(np.isfinite(disparity), disparity, _UNKNOWN)
    while (unknown := disparity == _UNKNOWN).any():
        disparity = np.where(unknown, cv2.erode(disparity, np.ones((3, 3), np.uint8)), disparity)
    return disparity


def _view(disparity: Array, step: Array, shake: Array) -> Array:
    """Where each pixel of a camera that moved by `step` and shook looks in the reference. The nearest point wins."""
    points, seen = pixel_grid(disparity.shape), np.full_like(disparity, -np.inf)
    target = np.rint(points + disparity[..., None] * step + shake).astype(int)
    x, y = target[..., 0], target[..., 1]
    np.maximum.at(seen, (y.clip(0, len(seen) - 1), x.clip(0, seen.shape[1] - 1)), disparity)
    # Rounding leaves pinholes in near surfaces, through which the background would show.
    seen = cv2.morphologyEx(_fill_from_behind(seen), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    back = -seen[..., None] * step
    return back - remap(shake, back - shake, cv2.INTER_LINEAR)


def parallax(
    number: int, _megapixels: float, gaps: Sequence[float], *, seed: int, darkness: float, noise: float
) -> Scene:
    """The Middlebury motorcycle at its own size, seen again from a few centimetres away by its measured depth."""
    (light, disparity), rng = _motorcycle(), np.random.default_rng([seed, number])
    light, disparity = sunlit(light, rng, _BLOWN), disparity - np.float32(np.median(disparity))
    moves = [
        (_SWAY * np.array([np.cos(angle), np.sin(angle)], "f4"), camera_shake(rng, (light.shape[1], light.shape[0])))
        for angle in rng.uniform(0, 2 * np.pi, len(gaps))
    ]
    backs, stops = [_view(disparity, *move) for move in moves], SHORT - darkness + np.array([0.0, *gaps])
    views = [light, *(remap(light, back).clip(0) for back in backs)]
    frames = np.stack([expose(view, stop, rng, noise) for view, stop in zip(views, stops, strict=True)])
    flow = disparity[..., None] * moves[0][0] + moves[0][1]
    returns = np.linalg.norm(flow + remap(backs[0], flow, cv2.INTER_LINEAR), axis=2) < 0.3
    return Scene(
        scene_name(f"motorcycle {number}", gaps, darkness),
        frames,
        flow=flow,
        visible=returns & lands_inside(flow),
        still=np.stack([frames[0], *(expose(light, stop, rng, noise) for stop in stops[1:])]),
        stops=stops,
        radiance=np.minimum(light * np.float32(2 ** stops[0]), 1),
    )
