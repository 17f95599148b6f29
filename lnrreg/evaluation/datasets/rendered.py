"""Renders hand-held brackets of painted streets, with exact flow, occlusions and ghost-free frames.

A scene is a stack of layers. For each frame after the reference, every layer is warped by the camera's shake plus its
own motion. The layers are then composited from far to near, and photographed by the simulated camera.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..._core.frames import Array
from ..camera import expose
from ..scene import Scene, lands_inside, pixel_grid, remap
from . import painting
from .optics import Optics, displacements, draw_shot
from .painting import Size

# Motion is smooth, so it is computed on a grid of this many points across, and then enlarged.
_MOTION_SIZE = 160
# A good short exposure has this many stops. The brightest clouds then just avoid clipping.
SHORT = -2.0


def size_for(megapixels: float) -> Size:
    """Return the width and height of a 4:3 frame of about this many megapixels. A value of 0.3 gives VGA."""
    unit = max(1, round((megapixels * 1e6 / 12) ** 0.5 / 4) * 4)
    return 4 * unit, 3 * unit


def layers(rng: np.random.Generator, size: Size) -> Iterator[Array]:
    """Yield a street's layers from far to near: the street, a tree, a swaying ball, a fence, and a ball in flight."""
    yield painting.street(rng, size)
    yield painting.tree(rng, size)
    yield painting.ball(rng, size, rng.uniform(0.4, 0.6), rng.uniform(0.45, 0.6), 0.07)
    yield painting.fence(rng, size)
    yield painting.ball(rng, size, rng.uniform(0.3, 0.6), rng.uniform(0.15, 0.3), 0.028)


def _street_motions(rng: np.random.Generator, points: Array, number: int) -> list[Array]:
    """Return the parallax and the sway of each of `layers` at `points`, in frame widths.

    The ball in flight is fast in the scenes with an even `number`.
    """
    angle = rng.uniform(0, 2 * np.pi)
    step = np.array([np.cos(angle), np.sin(angle)])

    def sway(amount: float) -> Array:
        return amount * np.dstack([painting.smooth_noise(rng, points.shape[1::-1], 8) for _ in range(2)])

    # The pavement's parallax grows towards the bottom of the frame, where it is nearer to the camera.
    ground = np.clip(points[..., 1:] - 0.21, 0, None) * 0.02
    flight = np.array([0.012, 0.004]) if number % 2 else np.array([0.11, 0.02])
    return [ground * step, 0.003 * step + sway(0.0006), 0.004 * step[::-1] + sway(0.002), 0.008 * step, flight]


class Subject(NamedTuple):
    """A subject is a kind of scene.

    `paint` yields its layers from far to near. `move` returns each layer's own motion at the given points, in frame
    widths, for the scene of the given number.
    """

    name: str
    paint: Callable[[np.random.Generator, Size], Iterator[Array]]
    move: Callable[[np.random.Generator, Array, int], list[Array]]


STREET = Subject("street", layers, _street_motions)


def _shakes(rng: np.random.Generator, points: Array, shakiness: float, optics: Optics | None) -> Iterator[Array]:
    """Yield the camera's motion at `points` for each later frame. Without `optics` it is close to a homography."""
    reference = None if optics is None else draw_shot(rng, optics, shakiness, is_reference=True)
    while True:
        if reference is None:
            roll, tilt = rng.normal(0, 0.006), points @ rng.normal(0, 0.006, 2)
            yield rng.normal(0, 0.007 * shakiness, 2) + points @ [[0, roll], [-roll, 0]] + points * tilt[..., None]
        else:
            yield displacements(draw_shot(rng, reference.optics, shakiness), reference, points)


def _motions(
    rng: np.random.Generator, subject: Subject, number: int, shakiness: float, optics: Optics | None
) -> Iterator[list[Array]]:
    """Yield, for each later frame, a list of each layer's flow from that frame to the reference, in frame widths."""
    points = (pixel_grid((_MOTION_SIZE * 3 // 4, _MOTION_SIZE)) + 0.5) / _MOTION_SIZE - np.array([0.5, 0.375], "f4")
    for shake in _shakes(rng, points, shakiness, optics):
        yield [(shake + motion).astype("f4") for motion in subject.move(rng, points, number)]


def _inverse(motion: Array) -> Array:
    """Return the inverse of a flow that is given in frame widths on the motion's grid, by fixed-point iteration."""
    flow = -motion
    for _ in range(5):
        flow = -remap(motion, flow * _MOTION_SIZE, cv2.INTER_LINEAR)
    return flow


def _lay_over(view: Array, layer: Array, depth: int, top: Array) -> Array:
    """Composite a layer over `view` in place, and return the mask of the pixels that it covers by more than half.

    The layer's number, `depth`, is stored in `top` at those pixels.
    """
    view *= 1 - layer[..., 3:]
    view += layer[..., :3]
    covered = layer[..., 3] > 0.5
    top[covered] = depth
    return covered


def scene_name(subject: str, gaps: Sequence[float], darkness: float) -> str:
    """Return a name that states a scene's subject and its exposures."""
    return f"{subject}, {'+'.join(f'{gap:g}' for gap in gaps)} stops" + (f", {darkness:g} darker" if darkness else "")


def render(
    number: int,
    megapixels: float,
    gaps: Sequence[float],
    *,
    seed: int = 0,
    darkness: float = 0,
    noise: float = 1,
    truth: bool = True,
    shake: float = 1,
    optics: Optics | None = None,
    subject: Subject = STREET,
) -> Scene:
    """Return scene `number`, which has a reference and one brighter frame for each of the `gaps`, in stops.

    The reference is `darkness` stops under a good short exposure. `noise` multiplies the sensor's noise, and `shake`
    the camera's motion. `optics` adds a rolling shutter and a lens. If `truth` is false, the ground truth is not
    computed.
    """
    size, rng = size_for(megapixels), np.random.default_rng([seed, number])
    motions = list(itertools.islice(_motions(rng, subject, number, shake, optics), len(gaps)))

    def enlarged(motion: Array) -> Array:
        return cv2.resize(motion * size[0], size, interpolation=cv2.INTER_LINEAR)

    views = np.zeros((1 + len(gaps), size[1], size[0], 3), "f4")
    tops, flow = np.zeros(views.shape[:3], np.uint8), np.zeros((size[1], size[0], 2), "f4")
    for depth, layer in enumerate(subject.paint(rng, size)):
        covered = _lay_over(views[0], layer, depth, tops[0])
        if truth:
            flow[covered] = enlarged(_inverse(motions[0][depth]))[covered]
        for view, top, motion in zip(views[1:], tops[1:], motions, strict=True):
            _lay_over(view, remap(layer, enlarged(motion[depth])), depth, top)
    stops = SHORT - darkness + np.array([0.0, *gaps])
    frames = np.stack([expose(view, stop, rng, noise) for view, stop in zip(views, stops, strict=True)])
    name = scene_name(f"{subject.name} {number}", gaps, darkness)
    if not truth:
        return Scene(name, frames, stops=stops)
    still = np.stack([frames[0], *(expose(views[0], stop, rng, noise) for stop in stops[1:])])
    visible = lands_inside(flow) & (remap(tops[1], flow, cv2.INTER_NEAREST) == tops[0])
    radiance = np.minimum(views[0] * np.float32(2 ** stops[0]), 1)
    return Scene(name, frames, flow=flow, visible=visible, still=still, stops=stops, radiance=radiance)


def still_radiance(number: int, megapixels: float, seed: int) -> Array:
    """Return the (H, W, 3) linear light of a street, with no motion, noise or clipping."""
    size, rng = size_for(megapixels), np.random.default_rng([seed, number])
    view = np.zeros((size[1], size[0], 3), "f4")
    for layer in layers(rng, size):
        _lay_over(view, layer, 0, np.zeros(view.shape[:2], np.uint8))
    return view
