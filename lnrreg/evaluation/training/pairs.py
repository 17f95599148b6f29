"""Draws pairs of exposures of a still scene, real or simulated, at the size at which the network sees them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from ..._core.comparison.features import Curves
from ..._core.deghosting.transfer import estimate_transfer
from ..._core.frames import Array, read_only, white_of
from ..camera import GAMMA, linearize
from ..datasets.painting import smooth_noise
from ..stress.cameras import draw_camera
from ..stress.real_exposures import crop_all, degrade, read_still_bracket
from ..stress.scenery import SCENERY, SIZE, any_photograph, crop

# This share of the pairs comes from real brackets, and the rest from a simulated camera.
_REAL_SHARE = 0.6
# A real pair is cropped to this width and height, in pixels, before it is shrunk.
_REAL_SIZE = 512, 352


class Pair(NamedTuple):
    """A pair holds two views of a still scene, each in the same two exposures.

    A view is (h, w, 6) float32 from 0 to 1: the darker exposure's channels, then the brighter one's.
    """

    backdrop: Array
    subjects: Array  # Moving subjects are cut from this second view.
    curves: Curves  # These transfer curves map the darker exposure to the brighter one.


def _real(folder: Path, rng: np.random.Generator) -> tuple[list[Array], list[Array]]:
    """Return a randomly cropped and degraded pair from a still bracket, and the same pair upside down."""
    frames = read_still_bracket(folder)
    chosen = [frames[number] for number in np.sort(rng.choice(len(frames), 2, replace=False))]
    if rng.random() < 0.3:
        chosen = [frame.transpose(1, 0, 2) for frame in chosen]
    pair, _ = degrade(crop_all(chosen, _REAL_SIZE, 2 ** rng.uniform(-0.5, 1.2), rng), rng)
    return pair, [frame[::-1, ::-1] for frame in pair]


def _light(folders: Sequence[Path], rng: np.random.Generator) -> Array:
    """Return a simulated scene, or a real photograph as linear light."""
    if rng.random() < 0.55:
        return np.ascontiguousarray(SCENERY[rng.choice(list(SCENERY))](rng).light, "f4")
    frames = read_still_bracket(folders[int(rng.integers(len(folders)))])
    light = crop(linearize(frames[len(frames) // 2]), rng) + np.float32(0.001)
    return light * 2 ** (np.float32(rng.uniform(0, 1.2)) * smooth_noise(rng, SIZE, 4))[..., None]


def _sixteen_bits(light: Array, full_well: float, gamma: float, rng: np.random.Generator) -> Array:
    """Return a uint16 photograph of `light` by a sensor with `full_well` electrons at white, and 3 of read noise."""
    noise = np.sqrt(light / np.float32(full_well) + np.float32(3 / full_well) ** 2)
    light = (light + noise * rng.standard_normal(light.shape, np.float32)).clip(0, 1)
    return (light ** np.float32(1 / gamma) * 65535 + 0.5).astype(np.uint16)


def _simulated(folders: Sequence[Path], rng: np.random.Generator) -> tuple[list[Array], list[Array]]:
    """Return a simulated camera's pair of exposures of one scene, and its pair of another scene for the subjects."""
    light, other = _light(folders, rng), _light(folders, rng) if rng.random() < 0.6 else any_photograph(rng)
    other *= np.exp(np.log(light + 1e-6).mean()) / other.mean() * 2 ** rng.uniform(-2, 2)
    median, highlights = np.quantile(light[::4, ::4].mean(axis=2), [0.5, 0.98]).clip(1e-6)
    # Centre the two exposures, in stops, near the mean of one that puts the median at middle grey and one that just
    # holds the highlights.
    middle = np.log2(0.18 / median * 0.8 / highlights) / 2 + rng.normal(-0.3, 1.5)
    exposures = 2 ** (middle + np.array([-0.5, 0.5]) * rng.triangular(0, 2, 8.5)).astype("f4")
    if rng.random() < 0.25:
        sensor = 2 ** rng.uniform(12, 16), rng.choice([1, GAMMA, GAMMA])
        shots = [[_sixteen_bits(view * exposure, *sensor, rng) for exposure in exposures] for view in (light, other)]
    else:
        camera = draw_camera(rng)
        settings = list(zip(exposures, camera.white_balances(2, rng), strict=True))
        views = camera.with_glare(light), other + (camera.with_glare(light) - light)
        shots = [[camera.shoot(view * exposure, gains, rng) for exposure, gains in settings] for view in views]
    return shots[0], shots[1]


def draw_pair(folders: Sequence[Path], rng: np.random.Generator) -> Pair:
    """Return a random pair from one of the still brackets in `folders`, or from a simulated camera. Some are grey."""
    real = rng.random() < _REAL_SHARE
    views = _real(folders[int(rng.integers(len(folders)))], rng) if real else _simulated(folders, rng)
    if rng.random() < 0.07:
        views = [frame[..., [1, 1, 1]] for frame in views[0]], [frame[..., [1, 1, 1]] for frame in views[1]]
    dark, bright = (read_only(np.ascontiguousarray(frame)) for frame in views[0])
    curves = estimate_transfer(dark, bright).curves
    scale, white = 1 / rng.choice([2, 3, 3, 4] if real else [2, 3]), np.float32(white_of(views[0][0].dtype))
    smoothly = rng.random() < 0.6

    def shrunk(frame: Array) -> Array:
        if scale == 0.5 and smoothly:  # This imitates a level of a pyramid.
            return cv2.pyrDown(frame.astype("f4")) / white
        return cv2.resize(frame.astype("f4"), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) / white

    return Pair(np.dstack([*map(shrunk, views[0])]), np.dstack([*map(shrunk, views[1])]), curves)
