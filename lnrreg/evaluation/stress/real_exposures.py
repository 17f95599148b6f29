"""Reads real brackets of still scenes, and gives them the flaws of other cameras.

A still bracket shows the same thing in every frame. Whatever is moved in it afterwards is therefore known exactly,
while its glare, tone curves and compression are a real camera's.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from skimage.exposure import match_histograms

from ..._core.errors import InputError
from ..._core.frames import Array
from ..camera import GAMMA, linearize
from ..datasets.files import read_raster
from ..datasets.painting import Size, smooth_noise
from ..locations import frames_in
from ..scene import grey, to_bytes
from .cameras import through_jpeg

# A bracket with more frames than this gives only every second one, since its steps are small.
_MOST_FRAMES = 5
# Frames are shrunk until their longer side is at most this many pixels.
_LONGEST_SIDE = 1200
# A tripod may have moved by this many pixels between frames. A fit whose bound on the motion reaches twice that has
# failed.
_MOST_DRIFT = 8


def _motion_between(first: Array, second: Array) -> Array:
    """Return the 3 x 3 affine motion from one frame to the next, by OpenCV's ECC, or the identity if that fails."""
    one, other = (grey(frame).astype("f4") for frame in (first, second))
    # Both frames get the brighter one's tones, and are clipped to the range that both of them show.
    one = match_histograms(one, other).astype("f4")
    other = np.maximum(other, one.min())
    criteria = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 25, 1e-5
    try:
        affine = cv2.findTransformECC(one, other, np.eye(2, 3, dtype="f4"), cv2.MOTION_AFFINE, criteria, None, 7)[1]
    except cv2.error:
        return np.eye(3)
    drift = np.abs(affine - np.eye(2, 3)) @ [*one.shape[::-1], 1]
    return np.vstack([affine, [0, 0, 1]]) if drift.max() < 2 * _MOST_DRIFT else np.eye(3)


@functools.lru_cache(maxsize=128)
def read_still_bracket(folder: Path) -> list[Array]:
    """Return a folder's uint8 frames, darkest first, aligned to the darkest to remove any drift of the tripod."""
    frames = sorted((to_bytes(read_raster(path)) for path in frames_in(folder)), key=np.mean)
    if len(frames) < 2 or len({frame.shape for frame in frames}) > 1:
        raise InputError(f"{folder}: a still bracket needs two or more frames of one size")
    frames = frames[:: 2 if len(frames) > _MOST_FRAMES else 1]
    if (scale := _LONGEST_SIDE / max(frames[0].shape)) < 1:
        frames = [cv2.resize(frame, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for frame in frames]
    aligned, motion, size = frames[:1], np.eye(3), frames[0].shape[1::-1]
    for darker, frame in itertools.pairwise(frames):
        motion = _motion_between(darker, frame) @ motion
        flags = cv2.INTER_LANCZOS4 | cv2.WARP_INVERSE_MAP
        aligned.append(cv2.warpAffine(frame, motion[:2], size, flags=flags, borderMode=cv2.BORDER_REFLECT))
    return aligned


def crop_all(frames: Sequence[Array], size: Size, scale: float, rng: np.random.Generator) -> list[Array]:
    """Return one random window of every frame at `size`. It spans `scale` times that size, if the frames allow."""
    height, width = frames[0].shape[:2]
    scale = min(scale, width / size[0], height / size[1])
    across, down = (max(1, int(side * scale)) for side in size)
    left, top = rng.integers(0, width - across + 1), rng.integers(0, height - down + 1)
    how = cv2.INTER_AREA if scale >= 1 else cv2.INTER_CUBIC
    return [cv2.resize(frame[top : top + down, left : left + across], size, interpolation=how) for frame in frames]


def _bloom(light: Array, darkest: Array, rng: np.random.Generator) -> Array:
    """Return the glow around what a frame clips. The `darkest` frame's light says how far over white that is."""
    unclipped = (light < 0.9) & (darkest > 1e-3)
    gain = np.median((light[unclipped] / darkest[unclipped])[::7]) if unclipped.any() else 64
    excess = np.clip(darkest * np.float32(gain) - 1, 0, 30)
    near, far = (cv2.GaussianBlur(excess, (0, 0), sigma) for sigma in (rng.uniform(0.7, 2), rng.uniform(3, 8)))
    return np.float32(rng.uniform(0, 0.25)) * near + np.float32(rng.uniform(0, 0.06)) * far


def degrade(frames: Sequence[Array], rng: np.random.Generator) -> tuple[list[Array], str]:
    """Return the uint8 frames as a worse camera might have shot them, and a description of what was changed."""
    flaws = [name for name in ("wider gap", "noise", "bloom", "blur", "uneven tone", "JPEG") if rng.random() < 0.3]
    darkest, size, result = linearize(frames[0]), frames[0].shape[1::-1], []
    blurred, quality, full_well = rng.integers(len(frames)), int(rng.integers(60, 96)), 2 ** rng.uniform(10, 14)
    for number, frame in enumerate(frames):
        light = linearize(frame)
        if "bloom" in flaws and number:
            light += _bloom(light, darkest, rng)
        if "wider gap" in flaws and number == len(frames) - 1:
            light *= np.float32(2 ** rng.uniform(0, 1.5))
        if "wider gap" in flaws and number == 0:
            # Only the shadows are darkened, since what clipped must stay white.
            light *= np.float32(2 ** -rng.uniform(0, 2.5)) ** (1 - light**2)
        if "uneven tone" in flaws:
            light **= np.exp(0.04 * smooth_noise(rng, size, int(rng.integers(3, 10))))[..., None]
        if "blur" in flaws and number == blurred:
            light = cv2.GaussianBlur(light, (0, 0), rng.uniform(0.3, 1.8), sigmaY=rng.uniform(0.3, 1.8))
        if "noise" in flaws:
            light += np.sqrt(light / np.float32(full_well) + np.float32(3 / full_well) ** 2) * rng.standard_normal(
                light.shape, np.float32
            )
        coded = (light.clip(0, 1) ** np.float32(1 / GAMMA) * 255 + 0.5).astype(np.uint8)
        result.append(through_jpeg(coded, quality) if "JPEG" in flaws else coded)
    return result, ", ".join(f"JPEG {quality}" if name == "JPEG" else name for name in flaws) or "as shot"
