"""Computes the flow of a turning camera with a rolling shutter and radial distortion, which no homography fits.

Each row is read at its own time, and so with its own rotation: the frame's pose, plus a steady turn, plus tremor. The
lens follows the division model, in which a point p at radius r appears at p / (1 + distortion * r**2) to a pinhole
camera, with r = 1 at a corner.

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

# The focal length is in frame widths. It is 26 mm in full-frame terms, as on a phone's main camera or at a kit zoom's
# wide end.
FOCAL_LENGTH = 0.75
# These are the height and half the diagonal of a 4:3 frame, in frame widths.
_HEIGHT, _HALF_DIAGONAL = 0.75, 0.625
# This is the standard deviation of the rotation between two frames, in radians. Half a degree moves the picture as far
# as the shake of the simulated camera without these optics does.
_TURN = np.radians([0.5, 0.5, 0.35])
# The camera makes such a turn in this many seconds, as in a bracket at four frames a second.
_FRAME_INTERVAL = 0.25
# The tremor's frequencies lie in this range, in hertz, from the sway of the arms to the tremor of the hands.
_TREMOR_BAND = (2.0, 12.0)
# This is the tremor's RMS rate about each axis, in radians a second, for an unstabilized camera at arm's length.
_TREMOR_RATE = np.radians(2.0)
# The tremor about each axis is a sum of this many sinusoids, so that no two frames bend alike.
_TREMOR_WAVES = 4
# `Shot.project` iterates this many times. Each iteration multiplies the error by the picture's speed over the
# shutter's, which is a few hundredths even when the camera jerks.
_ROW_ITERATIONS = 8
# A dense flow is computed at points this many pixels apart. It is linear between them to within 0.01 pixels.
_FLOW_STEP = 8


class Optics(NamedTuple):
    """These are the properties of the shutter and the lens, which all the frames of a bracket share."""

    # This is the time in seconds from reading the first row to reading the last.
    readout: float = 0.0
    # This is the share by which the lens moves a corner outwards. It is negative for barrel distortion.
    distortion: float = 0.0

    def undistort(self, points: Array) -> Array:
        """Return where a pinhole camera would show `points`, by the division model, whose inverse has a closed form."""
        return points / (1 + self.distortion * _squared_radii(points))

    def distort(self, points: Array) -> Array:
        """Return where the lens shows a pinhole camera's `points`.

        The square root's argument is clipped at zero, which happens only far outside the frame.
        """
        return 2 * points / (1 + np.sqrt(np.maximum(1 - 4 * self.distortion * _squared_radii(points), 0)))


def _squared_radii(points: Array) -> Array:
    """Return each point's squared distance from the centre, scaled so that it is 1 at a corner."""
    return np.square(points / _HALF_DIAGONAL).sum(axis=-1, keepdims=True)


def _rotate(rays: Array, rotations: Array) -> Array:
    """Return each ray turned by its own rotation, by Rodrigues's formula. `sinc` keeps it finite at zero rotation."""
    half_turns, across = np.linalg.norm(rotations, axis=-1, keepdims=True) / np.pi, np.cross(rotations, rays)
    return rays + np.sinc(half_turns) * across + np.sinc(half_turns / 2) ** 2 / 2 * np.cross(rotations, across)


@dataclass(frozen=True)
class Shot:
    """A shot describes the camera while one frame is read out: a pose, a steady turn, and sinusoids of tremor."""

    optics: Optics
    pose: Array  # The middle row has this (3,) rotation.
    rate: Array  # The steady turn is (3,), in radians per second.
    amplitudes: Array  # The tremor's amplitudes are (waves, 3), in radians.
    frequencies: Array  # Its frequencies are (waves, 3), in radians per second.
    phases: Array  # Its phases are (waves, 3), in radians.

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
        """Return the point that shows each direction in the world.

        The point's row and that row's rotation depend on each other, so they are found by fixed-point iteration.
        """
        points = np.zeros((*rays.shape[:-1], 2))
        for _ in range(_ROW_ITERATIONS):
            seen = _rotate(rays, -self.rotations(points))
            points = self.optics.distort(FOCAL_LENGTH * seen[..., :2] / seen[..., 2:])
        return points


def draw_shot(rng: np.random.Generator, optics: Optics, shake: float = 1, *, is_reference: bool = False) -> Shot:
    """Return a random `Shot` for one frame. `shake` multiplies its pose and its steady turn.

    The reference's pose is zero, so its middle row defines straight ahead.
    """
    pose, turn = rng.normal(0, shake * _TURN, (2, 3))
    frequencies = 2 * np.pi * rng.uniform(*_TREMOR_BAND, (_TREMOR_WAVES, 3))
    amplitudes = _TREMOR_RATE * np.sqrt(2 / _TREMOR_WAVES) / frequencies
    phases = rng.uniform(0, 2 * np.pi, frequencies.shape)
    return Shot(optics, np.zeros(3) if is_reference else pose, turn / _FRAME_INTERVAL, amplitudes, frequencies, phases)


def displacements(start: Shot, end: Shot, points: Array) -> Array:
    """Return how far each of `points` in the frame `start` has moved in the frame `end`, in frame widths."""
    return end.project(start.rays(points)) - points


def dense_flow(start: Shot, end: Shot, size: Size) -> Array:
    """Return the (H, W, 2) flow from `start` to `end`, in pixels.

    It is interpolated from a coarse grid that extends beyond the frame, so that the border is accurate too.
    """
    cells = pixel_grid((size[1] // _FLOW_STEP + 3, size[0] // _FLOW_STEP + 3)).astype(float)
    points = ((cells - 0.5) * _FLOW_STEP - np.array(size) / 2) / size[0]
    coarse = (displacements(start, end, points) * size[0]).astype("f4")
    flow = cv2.resize(coarse, None, fx=_FLOW_STEP, fy=_FLOW_STEP, interpolation=cv2.INTER_LINEAR)
    return flow[_FLOW_STEP : _FLOW_STEP + size[1], _FLOW_STEP : _FLOW_STEP + size[0]].copy()
