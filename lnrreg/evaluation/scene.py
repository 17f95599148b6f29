"""A bracket with whatever ground truth there is for it, and its form on disk."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from .._core.frames import Array
from .camera import GAMMA


@dataclass(eq=False)  # so that measures can remember what they know of one
class Scene:
    """Flow is measured from frame `reference` to frame `source`; fusion takes all the frames."""

    name: str
    frames: Array  # (N, H, W, 3) uint8 or uint16, darkest first
    reference: int = 0
    source: int = 1
    flow: Array | None = None
    visible: Array | None = None  # where `flow` is known and the source shows the same point
    known: Array | None = None  # where `flow` is known, hidden points included; by default, everywhere
    still: Array | None = None  # the frames, had nothing moved
    estimated_still: Array | None = None  # in its place, for a bracket without any truth
    tiles: Array | None = None  # (N, 2) corners of the tiles in which such a bracket's residual shift is measured
    stops: Array | None = None
    radiance: Array | None = None  # in the reference's pose; 1 just clips in the darkest frame
    gamma: float = GAMMA  # a frame to this power is proportional to radiance
    real_exposures: bool = False  # a camera took the frames at different exposures
    real_motion: bool = False  # a camera took them from where they are seen
    horizontal_only: bool = False  # the flow has a vertical part that the truth does not give

    @property
    def pair(self) -> tuple[Array, Array]:
        return self.frames[self.reference], self.frames[self.source]

    def distances(self, differences: Array) -> Array:
        """The lengths of (..., 2) differences from the true flow, as far as that is known."""
        return (
            np.abs(differences[..., 0]) if self.horizontal_only else np.hypot(differences[..., 0], differences[..., 1])
        )

    @property
    def megapixels(self) -> float:
        return float(self.frames.shape[1] * self.frames.shape[2] / 1e6)


def save_scenes(scenes: Iterable[Scene], folder: Path) -> None:
    """Files are numbered, so a scene's name may be any text."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, scene in enumerate(scenes):
        present = {field.name: getattr(scene, field.name) for field in dataclasses.fields(scene)}
        np.savez(folder / f"{number:05}.npz", **{name: value for name, value in present.items() if value is not None})


def load_scene(path: Path) -> Scene:
    with np.load(path) as stored:
        return Scene(**{name: value if value.ndim else value.item() for name, value in stored.items()})


def load_scenes(folder: Path) -> Iterator[Scene]:
    return map(load_scene, sorted(folder.glob("*.npz")))


def pixel_grid(shape: tuple[int, ...]) -> Array:
    return np.dstack(np.meshgrid(np.arange(shape[1], dtype="f4"), np.arange(shape[0], dtype="f4")))


def remap(image: Array, flow: Array, interpolation: int = cv2.INTER_CUBIC) -> Array:
    """OpenCV's warp: measures and baselines owe nothing to the kernels under test."""
    return cv2.remap(image, pixel_grid(flow.shape) + flow, None, interpolation, borderMode=cv2.BORDER_REPLICATE)


def lands_inside(flow: Array) -> Array:
    target = pixel_grid(flow.shape) + flow
    x, y = target[..., 0], target[..., 1]
    return (x >= 0) & (y >= 0) & (x <= flow.shape[1] - 1) & (y <= flow.shape[0] - 1)


def to_bytes(image: Array) -> Array:
    return image if image.dtype == np.uint8 else cv2.convertScaleAbs(image, alpha=1 / 257)


def grey(image: Array) -> Array:
    return cv2.cvtColor(to_bytes(image), cv2.COLOR_RGB2GRAY)
