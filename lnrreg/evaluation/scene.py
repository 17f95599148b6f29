"""Defines a scene, which is a bracket with its ground truth, and stores scenes on disk.

It also holds the few image operations that the datasets, the baseline methods and the measures share.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from .._core.frames import Array
from .camera import GAMMA


# Scenes are compared and hashed by identity, so that the measures can cache their results for a scene.
@dataclass(eq=False)
class Scene:
    """A scene is a bracket with whatever ground truth exists for it. What does not exist is None.

    The flow is measured from frame number `reference` to frame number `source`. Fusion uses all the frames.
    """

    name: str
    # The frames are (N, H, W, 3) uint8 or uint16 RGB, darkest first.
    frames: Array
    reference: int = 0
    source: int = 1
    # The true flow is (H, W, 2): x and y in pixels.
    flow: Array | None = None
    # This (H, W) mask is true where `flow` is known and the source shows the same point.
    visible: Array | None = None
    # This (H, W) mask is true where `flow` is known, even if the point is occluded. None means everywhere.
    known: Array | None = None
    # These are the frames as they would be if nothing had moved.
    still: Array | None = None
    # This estimate stands in for `still` in a bracket that has no ground truth.
    estimated_still: Array | None = None
    # These are the (n, 2) corners of the tiles in which the residual shift is measured, if there is no true flow.
    tiles: Array | None = None
    # This is each frame's exposure, in stops.
    stops: Array | None = None
    # The true radiance is (H, W, 3), in the reference's pose. A value of 1 just clips in the darkest frame.
    radiance: Array | None = None
    # A frame raised to this power is proportional to radiance.
    gamma: float = GAMMA
    # This is true if a real camera took the frames at different exposures.
    real_exposures: bool = False
    # This is true if the motion between the frames is real rather than simulated.
    real_motion: bool = False
    # This is true if the motion has a vertical part that the ground truth does not give.
    horizontal_only: bool = False

    @property
    def pair(self) -> tuple[Array, Array]:
        """Return the reference frame and the source frame."""
        return self.frames[self.reference], self.frames[self.source]

    def distances(self, differences: Array) -> Array:
        """Return the lengths of (..., 2) errors of flow, counting only x if the true vertical motion is unknown."""
        return (
            np.abs(differences[..., 0]) if self.horizontal_only else np.hypot(differences[..., 0], differences[..., 1])
        )

    @property
    def megapixels(self) -> float:
        return float(self.frames.shape[1] * self.frames.shape[2] / 1e6)


def save_scenes(scenes: Iterable[Scene], folder: Path) -> None:
    """Write each scene as a NumPy archive in `folder`. The files are numbered, so a scene's name may be any text."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, scene in enumerate(scenes):
        present = {field.name: getattr(scene, field.name) for field in dataclasses.fields(scene)}
        np.savez(folder / f"{number:05}.npz", **{name: value for name, value in present.items() if value is not None})


def load_scene(path: Path) -> Scene:
    with np.load(path) as stored:
        return Scene(**{name: value if value.ndim else value.item() for name, value in stored.items()})


def load_scenes(folder: Path) -> Iterator[Scene]:
    """Return an iterator that loads the scenes in `folder` one at a time, in the order in which they were saved."""
    return map(load_scene, sorted(folder.glob("*.npz")))


def pixel_grid(shape: tuple[int, ...]) -> Array:
    """Return the (H, W, 2) float32 coordinates, x then y, of the pixels of an image of this shape."""
    return np.dstack(np.meshgrid(np.arange(shape[1], dtype="f4"), np.arange(shape[0], dtype="f4")))


def remap(image: Array, flow: Array, interpolation: int = cv2.INTER_CUBIC) -> Array:
    """Return the image sampled at each pixel's position plus its flow, with the border pixels repeated outwards.

    It uses OpenCV, so that the measures and the baseline methods do not depend on the kernels under test.
    """
    return cv2.remap(image, pixel_grid(flow.shape) + flow, None, interpolation, borderMode=cv2.BORDER_REPLICATE)


def lands_inside(flow: Array) -> Array:
    """Return the (H, W) mask of the pixels whose flow ends inside the frame."""
    target = pixel_grid(flow.shape) + flow
    x, y = target[..., 0], target[..., 1]
    return (x >= 0) & (y >= 0) & (x <= flow.shape[1] - 1) & (y <= flow.shape[0] - 1)


def to_bytes(image: Array) -> Array:
    """Return a uint8 or uint16 image as uint8."""
    return image if image.dtype == np.uint8 else cv2.convertScaleAbs(image, alpha=1 / 257)


def grey(image: Array) -> Array:
    """Return an RGB image as one uint8 plane of luma."""
    return cv2.cvtColor(to_bytes(image), cv2.COLOR_RGB2GRAY)
