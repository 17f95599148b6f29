"""The geometry of a turning camera with a rolling shutter and radial distortion, whose flow is no homography.

Points are (x, y) from the centre of the frame, in frame widths. A rotation is (pitch, yaw, roll), in radians.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from ..._core.frames import Array
from ..scene import pixel_grid
from .painting import Size

FOCAL_LENGTH = 0.75  # frame widths: 26 mm in full-frame terms, as on a phone's main camera or a kit zoom's wide end
_HEIGHT, _HALF_DIAGONAL = 0.75, 0.625  # of a 4:3 frame, in its widths
# The deviation of the turn between two frames. Half a degree moves the picture as far as the plain camera's shake does.
_TURN = np.radians([0.5, 0.5, 0.35])
_FRAME_INTERVAL = 0.25  # seconds in which the camera makes such a turn, as in a bracket at four frames a second
_TREMOR_BAND = (2.0, 12.0)  # hertz, from the sway of the arms to the tremor of the hands
_TREMOR_RATE = np.radians(2.0)  # root mean square per second, about each axis: an unstabilized camera at arm's length
_TREMOR_WAVES = 4  # sinusoids about each axis, so that no two frames bend alike
# Each round cuts the error by the picture's speed over the shutter's, which is a few hundredths even in a jerk.
_ROW_ROUNDS = 8
_FLOW_STEP = 8  # pixels between the points at which a dense flow is computed; it is linear between them to 0.01 px


class Optics(NamedTuple):
    """What all the frames of a bracket share."""

    readout: float = 0.0  # seconds from the first row to the last
    distortion: float = 0.0  # the share by which the lens moves a corner outwards; barrel distortion is negative

    def undistort(self, points: Array) -> Array:
        """Return where a pinhole would show `points`, by the division model, which has an inverse in closed form."""
        return points / (1 + self.distortion * _squared_radii(points))

    def distort(self, points: Array) -> Array:
        """Return where the lens shows a pinhole's `points`. The root is clipped only far outside the frame."""
        return 2 * points / (1 + np.sqrt(np.maximum(1 - 4 * self.distortion * _squared_radii(points), 0)))


def _squared_radii(points: Array) -> Array:
    return np.square(points / _HALF_DIAGONAL).sum(axis=-1, keepdims=True)


def _rotate(rays: Array, rotations: Array) -> Array:
    """Turn each ray by its own rotation, by Rodrigues's formula. `sinc` keeps that finite where there is no turn."""
    half_turns, across = np.linalg.norm(rotations, axis=-1, keepdims=True) / np.pi, np.cross(rotations, rays)
    return rays + np.sinc(half_turns) * across + np.sinc(half_turns / 2) ** 2 / 2 * np.cross(rotations, across)


@dataclass(frozen=True)
class Shot:
    """The camera while one frame is read out: a pose, a steady turn, and tremor as a sum of sinusoids."""

    optics: Optics
    pose: Array  # (3,)
    rate: Array  # (3,) radians per second
    amplitudes: Array  # (waves, 3) radians
    frequencies: Array  # (waves, 3) radians per second
    phases: Array  # (waves, 3)

    def rotations(self, points: Array) -> Array:
        """Return the camera's rotation at the time when each point's row is read."""
        times = points[..., 1:] / _HEIGHT * self.optics.readout
        tremor = self.amplitudes * (np.sin(self.frequencies * times[..., None] + self.phases) - np.sin(self.phases))
        return self.pose + self.rate * times + tremor.sum(axis=-2)

    def rays(self, points: Array) -> Array:
        """Return the direction in the world that each point shows."""
        depth = np.full((*points.shape[:-1], 1), FOCAL_LENGTH)
        return _rotate(np.concatenate([self.optics.undistort(points), depth], axis=-1), self.rotations(points))

    def project(self, rays: Array) -> Array:
        """Return the point that shows each direction. Its row and that row's pose depend on each other, so iterate."""
        points = np.zeros((*rays.shape[:-1], 2))
        for _ in range(_ROW_ROUNDS):
            seen = _rotate(rays, -self.rotations(points))
            points = self.optics.distort(FOCAL_LENGTH * seen[..., :2] / seen[..., 2:])
        return points


def draw_shot(rng: np.random.Generator, optics: Optics, shake: float = 1, *, is_reference: bool = False) -> Shot:
    """Return a frame's camera, whose turns `shake` multiplies. The reference's middle row defines straight ahead."""
    pose, turn = rng.normal(0, shake * _TURN, (2, 3))
    frequencies = 2 * np.pi * rng.uniform(*_TREMOR_BAND, (_TREMOR_WAVES, 3))
    amplitudes = _TREMOR_RATE * np.sqrt(2 / _TREMOR_WAVES) / frequencies
    phases = rng.uniform(0, 2 * np.pi, frequencies.shape)
    return Shot(optics, np.zeros(3) if is_reference else pose, turn / _FRAME_INTERVAL, amplitudes, frequencies, phases)


def displacements(start: Shot, end: Shot, points: Array) -> Array:
    """Return how far from its place in frame `start` the frame `end` shows each of `points`."""
    return end.project(start.rays(points)) - points


def dense_flow(start: Shot, end: Shot, size: Size) -> Array:
    """Return `displacements` at every pixel, in pixels. The grid overhangs the frame, so that the rim is right too."""
    cells = pixel_grid((size[1] // _FLOW_STEP + 3, size[0] // _FLOW_STEP + 3)).astype(float)
    points = ((cells - 0.5) * _FLOW_STEP - np.array(size) / 2) / size[0]
    coarse = (displacements(start, end, points) * size[0]).astype("f4")
    flow = cv2.resize(coarse, None, fx=_FLOW_STEP, fy=_FLOW_STEP, interpolation=cv2.INTER_LINEAR)
    return flow[_FLOW_STEP : _FLOW_STEP + size[1], _FLOW_STEP : _FLOW_STEP + size[0]].copy()
