"""Simulates hand-held brackets of scikit-image's photographs, with exact ground truth for the flow.

`collage`, `static`, `flock` and `passing` fill layers with photographs, and pass them to `rendered.render`. `parallax`
synthesizes new views of Middlebury's motorcycle from its measured disparity.
"""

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

# The camera moves this far in a `parallax` scene, in baselines of the stereo pair.
_CAMERA_TRAVEL = 0.3
# This marks an unknown disparity. It is larger than any real one, so a minimum filter replaces it.
_UNKNOWN = np.float32(1e9)
# This share of a backdrop clips at 0 stops.
_CLIPPED_SHARE = 0.03
# A scene has this many flocks. Each flies in its own direction, by a distance in this range, in frame widths.
_FLOCKS, _FLIGHT = 4, (0.015, 0.04)
# The passing subject's radius lies in this range, in frame widths. It then covers 6% to 24% of the frame, so the
# backdrop still has most of it.
_PASSER_RADIUS = (0.12, 0.24)
# It moves by a distance in this range, in frame widths, as a walker 2 to 7 m from a wide lens does in a quarter second.
_PASSER_STRIDE = (0.05, 0.2)


def _photographic(rng: np.random.Generator, size: Size, first: int, outlines: Iterable[Array]) -> Iterator[Array]:
    """Yield photograph number `first` as an opaque backdrop, then each layer of `outlines` filled with another one."""
    yield np.dstack([sunlit(unrepeated(rng, first, size), rng, _CLIPPED_SHARE), np.ones(size[::-1], "f4")])
    for number, layer in enumerate(outlines):
        light = unrepeated(rng, first + 1 + number % 3, size)
        layer[..., :3] = light * np.float32(0.15 / light.mean()) * layer[..., 3:]
        yield layer


def _street_outlines(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    """Yield the street's foreground layers, with larger balls, to serve as outlines."""
    yield painting.tree(rng, size)
    yield painting.ball(rng, size, rng.uniform(0.4, 0.6), rng.uniform(0.45, 0.6), 0.12)
    yield painting.fence(rng, size)
    yield painting.ball(rng, size, rng.uniform(0.3, 0.6), rng.uniform(0.15, 0.3), 0.04)


def _collage(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    """Yield the layers of a collage, from far to near."""
    return _photographic(rng, size, int(rng.integers(4)), _street_outlines(rng, size))


def collage(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Return a scene with the street's outlines and motions, whose layers are filled with photographs."""
    return render(number, megapixels, gaps, subject=Subject("collage", _collage, STREET.move), **options)


def _at_rest(_rng: np.random.Generator, _points: Array, _number: int) -> list[Array]:
    """Return zero motion for a scene's only layer."""
    return [np.zeros(2)]


def _backdrop(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    """Yield one photograph as a scene's only layer."""
    return _photographic(rng, size, int(rng.integers(4)), [])


def static(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Return a scene of one photograph in which only the camera moves, so no subject's error hides the camera's."""
    return render(number, megapixels, gaps, subject=Subject("static", _backdrop, _at_rest), **options)


def _flocks(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    """Yield a backdrop, then a layer of small discs for each flock."""
    return _photographic(rng, size, int(rng.integers(4)), (painting.flock(rng, size) for _ in range(_FLOCKS)))


def _flights(rng: np.random.Generator, _points: Array, _number: int) -> list[Array]:
    """Return zero motion for the backdrop, and a random shift for each flock, in frame widths."""
    angles, lengths = rng.uniform(0, 2 * np.pi, _FLOCKS), rng.uniform(*_FLIGHT, _FLOCKS)
    return [np.zeros(2), *(lengths * [np.cos(angles), np.sin(angles)]).T]


def flock(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Return a scene of small subjects that move by about their own size, which a pyramid's coarse levels miss."""
    return render(number, megapixels, gaps, subject=Subject("flock", _flocks, _flights), **options)


def _passer(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    """Yield a backdrop, then a layer with one large disc."""
    outline = painting.ball(rng, size, rng.uniform(0.35, 0.65), rng.uniform(0.4, 0.6), rng.uniform(*_PASSER_RADIUS))
    return _photographic(rng, size, int(rng.integers(4)), [outline])


def _stride(rng: np.random.Generator, _points: Array, _number: int) -> list[Array]:
    """Return zero motion for the backdrop, and a random shift for the large disc, in frame widths."""
    angle = rng.uniform(0, 2 * np.pi)
    return [np.zeros(2), rng.uniform(*_PASSER_STRIDE) * np.array([np.cos(angle), np.sin(angle)])]


def passing(number: int, megapixels: float, gaps: Sequence[float], **options: Any) -> Scene:
    """Return a scene that one large subject crosses fast, so that its motion can be mistaken for the camera's."""
    return render(number, megapixels, gaps, subject=Subject("passing", _passer, _stride), **options)


def _motorcycle() -> tuple[Array, Array]:
    """Return the motorcycle's linear light and its disparity in pixels.

    The unknown disparities lie beside depth edges, and are filled from the far side of the edge.
    """
    left, _, disparity = skimage.data.stereo_motorcycle()
    return linearize(left) + np.float32(0.002), _fill_from_behind(disparity)


def _fill_from_behind(disparity: Array) -> Array:
    """Return the disparity with each hole filled from its rim inwards, by the least neighbouring disparity."""
    disparity = np.where(np.isfinite(disparity), disparity, _UNKNOWN)
    while (unknown := disparity == _UNKNOWN).any():
        disparity = np.where(unknown, cv2.erode(disparity, np.ones((3, 3), np.uint8)), disparity)
    return disparity


def _view(disparity: Array, step: Array, shake: Array) -> Array:
    """Return the flow from a new view back to the reference.

    The new view's camera has moved by `step`, in baselines, and has turned so as to add the flow `shake`. Where several
    points land on one pixel, the nearest is seen.
    """
    points, seen = pixel_grid(disparity.shape), np.full_like(disparity, -np.inf)
    target = np.rint(points + disparity[..., None] * step + shake).astype(int)
    x, y = target[..., 0], target[..., 1]
    np.maximum.at(seen, (y.clip(0, len(seen) - 1), x.clip(0, seen.shape[1] - 1)), disparity)
    # Close the pinholes that rounding leaves in near surfaces, through which the background would show.
    seen = cv2.morphologyEx(_fill_from_behind(seen), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    back = -seen[..., None] * step
    return back - remap(shake, back - shake, cv2.INTER_LINEAR)


def parallax(
    number: int, _megapixels: float, gaps: Sequence[float], *, seed: int, darkness: float, noise: float
) -> Scene:
    """Return a bracket of Middlebury's motorcycle, at its own size, whose later views are a few centimetres away.

    The views are synthesized from the measured disparity. A point counts as visible if the flow to the second frame and
    the flow back cancel to within 0.3 pixels.
    """
    (light, disparity), rng = _motorcycle(), np.random.default_rng([seed, number])
    light, disparity = sunlit(light, rng, _CLIPPED_SHARE), disparity - np.float32(np.median(disparity))
    moves = [
        (
            _CAMERA_TRAVEL * np.array([np.cos(angle), np.sin(angle)], "f4"),
            camera_shake(rng, (light.shape[1], light.shape[0])),
        )
        for angle in rng.uniform(0, 2 * np.pi, len(gaps))
    ]
    backward_flows, stops = [_view(disparity, *move) for move in moves], SHORT - darkness + np.array([0.0, *gaps])
    views = [light, *(remap(light, back).clip(0) for back in backward_flows)]
    frames = np.stack([expose(view, stop, rng, noise) for view, stop in zip(views, stops, strict=True)])
    flow = disparity[..., None] * moves[0][0] + moves[0][1]
    is_consistent = np.linalg.norm(flow + remap(backward_flows[0], flow, cv2.INTER_LINEAR), axis=2) < 0.3
    return Scene(
        scene_name(f"motorcycle {number}", gaps, darkness),
        frames,
        flow=flow,
        visible=is_consistent & lands_inside(flow),
        still=np.stack([frames[0], *(expose(light, stop, rng, noise) for stop in stops[1:])]),
        stops=stops,
        radiance=np.minimum(light * np.float32(2 ** stops[0]), 1),
    )
