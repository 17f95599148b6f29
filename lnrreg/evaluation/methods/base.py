"""Defines the interface through which the evaluation runs a method."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import cv2
import numpy as np

from ..._core.frames import Array, as_rgb, white_of
from ..._core.fusion.radiance import merge_aligned
from ..._core.fusion.response import CODES
from ..._core.results import Matches
from ..scene import Scene, remap, to_bytes


class Unavailable(Exception):
    """This is raised when a method is not installed. The tables record that separately from a failure."""


@dataclass
class Estimate:
    """An estimate is a method's (H, W, 2) flow in pixels, with its matches and its stages' seconds if it has them."""

    flow: Array
    matches: Matches | None = None
    timings: dict[str, float] = field(default_factory=dict)
    # This computes the flow's per-pixel confidence on demand, because that takes longer than the flow itself.
    confidence: Callable[[], Array] | None = None


def mertens(frames: list[Array]) -> Array:
    """Return OpenCV's exposure fusion of the frames (Mertens et al.) as uint8, with its three exponents at 1."""
    fused = cv2.createMergeMertens(1, 1, 1).process([to_bytes(frame) for frame in frames])
    return cv2.convertScaleAbs(cv2.max(fused, 0), alpha=255)


class Method:
    """A method gives a flow, a picture or both.

    A subclass may implement `register` alone. OpenCV then warps and fuses the frames, and lnrreg merges their radiance.
    """

    gives_flow = True
    gives_picture = True
    # This is false for stored results, which cannot be computed again on other frames.
    reads_pixels = True
    # This is false if the method does no work that could be timed.
    is_timed = True
    _known_frames: Array | None = None

    def register(self, scene: Scene, source: int) -> Estimate:
        """Compute and return the flow from the scene's reference to frame number `source`."""
        raise NotImplementedError

    def estimate(self, scene: Scene, source: int) -> Estimate:
        """Return the result of `register`, which is cached for the scene that was last passed to `remember`."""
        if scene.frames is not self._known_frames:
            return self.register(scene, source)
        if source not in self._known:
            self._known[source] = self.register(scene, source)
        return self._known[source]

    def remember(self, scene: Scene) -> None:
        """Start to cache the flows of this scene, so that the measures do not compute each one again."""
        self._known_frames = scene.frames
        self._known: dict[int, Estimate] = {}

    def aligned(self, scene: Scene) -> list[Array]:
        """Return the scene's frames, warped into the reference's pose by the method's flows."""
        return [
            frame if number == scene.reference else remap(frame, self.estimate(scene, number).flow, cv2.INTER_LINEAR)
            for number, frame in enumerate(scene.frames)
        ]

    def fuse(self, scene: Scene) -> Array:
        """Return the scene's fused (H, W, 3) picture."""
        return mertens(self.aligned(scene))

    def as_mertens(self, scene: Scene, picture: Array) -> Array:
        """Return the method's picture in the look of Mertens's fusion if it offers that, or else `picture` itself.

        A measure that compares with Mertens's fusion uses this, so that a different look is not scored as an error.
        """
        return picture

    def merge(self, scene: Scene, stops: Array) -> Array | None:
        """Return the scene's (H, W, 3) radiance, with the darkest frame's white at 1, or None if there is none.

        The frames are linearized with the dataset's known gamma.
        """
        if not self.gives_flow:
            return None
        frames = zip(map(as_rgb, self.aligned(scene)), stops - stops.min(), strict=True)
        return merge_aligned(frames, CODES**scene.gamma, 0, len(stops))


class ReferenceAlone(Method):
    """This method returns the reference frame, so it has no ghosts. A method that scores below it has done harm."""

    gives_flow = is_timed = False

    def fuse(self, scene: Scene) -> Array:
        return scene.frames[scene.reference]

    def merge(self, scene: Scene, stops: Array) -> Array:
        frame = scene.frames[scene.reference]
        return (frame / white_of(frame.dtype)) ** scene.gamma * 2 ** (stops.min() - stops[scene.reference])


class Clock:
    """A clock times consecutive stages, and keeps each one's seconds in `laps`."""

    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, stage: str) -> None:
        """Record the time since the previous lap, or since the start, under the name `stage`."""
        now = time.perf_counter()
        self.laps[stage], self._last = now - self._last, now


def no_flow(scene: Scene) -> Array:
    """Return a flow of zeros at the size of the scene's frames."""
    return np.zeros((*scene.frames.shape[1:3], 2), np.float32)


def known_stops(scene: Scene) -> Array:
    """Return each frame's stops above the darkest, for a method that asks for them."""
    if scene.stops is None:
        raise ValueError("it asks for the stops, which this dataset does not give")
    return scene.stops - scene.stops.min()
