"""Moves things in a still pair, and labels the result by the harm that each decision would do.

Both exposures are known before and after the motion, so no label is drawn by eye. The darker frame is taken before
the motion and the brighter one after it. Keeping a frame costs its difference from that exposure in the other frame's
pose. Replacing it costs the error of its prediction from the other frame. With these costs as the weights of a
cross-entropy, the network learns to replace a frame only where the fill is better than the ghost.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from ..._core.comparison.describe import describe
from ..._core.comparison.features import histogram_curves, transfer_tables
from ..._core.deghosting.curves import CLIPPED
from ..._core.deghosting.transfer import SHOULDER
from ..._core.frames import Array
from ..._core.imaging.tone import TABLE_SIZE
from ..datasets.painting import smooth_noise
from ..scene import pixel_grid, remap
from .pairs import Pair, draw_pair

SIZE = 128, 96  # of an example's pictures; the features and labels have half as many samples each way
EXAMPLES_PER_PAIR = 4
_ALIGNED, _MISALIGNED = 0.35, 0.8  # pixels: a smaller shift does not count as motion, and a larger one does
_SMOOTH_SHARE = 0.35  # how much a difference counts that is smooth over several pixels, as a moved cloud's is
_UNSEEN, _GLARING = 0.008, 0.1  # differences of level: the most that does no harm, and what does half of the most
_LEAST_FILL_COST = 0.04  # the harm of replacing a frame even by a perfect prediction, which gives up its lower noise


class Examples(NamedTuple):
    """float16 arrays, one example after another."""

    features: Array  # (n, h, w, 16)
    costs: Array  # (n, h, w, 2, 3): for each of the network's outputs, the cost of saying no and of saying yes


def _moved(picture: Array, flow: Array, how: int = cv2.INTER_CUBIC) -> Array:
    """Return one exposure, or both, warped along a flow."""
    parts = np.dsplit(picture, picture.shape[2] // 3)
    return np.dstack([remap(part, flow.astype("f4"), how) for part in parts]).clip(0, 1)


def _window(picture: Array, rng: np.random.Generator) -> Array:
    picture = np.pad(picture, ((0, max(SIZE[1] - len(picture), 0)), (0, 0), (0, 0)), "reflect")
    left, top = (rng.integers(0, picture.shape[1 - axis] - SIZE[axis] + 1) for axis in range(2))
    return picture[top : top + SIZE[1], left : left + SIZE[0]]


def _outline(rng: np.random.Generator) -> Array:
    """Return the (h, w, 1) cover of a random shape, which may be thin, ragged or smeared."""
    angles, radius = np.linspace(0, 2 * np.pi, 90, endpoint=False), np.exp(rng.uniform(np.log(2.5), np.log(45)))
    lobes = sum(rng.uniform(0, 0.7) / order * np.sin(order * angles + rng.uniform(0, 7)) for order in range(2, 9))
    rim = radius * (1 + lobes) * np.exp(1j * angles)
    stretch = np.exp(rng.normal(0, 0.45))
    rim = (rim.real * stretch + 1j * rim.imag / stretch) * np.exp(1j * rng.uniform(0, 7))
    cover = np.zeros(SIZE[::-1], np.uint8)
    corners = 16 * (np.c_[rim.real, rim.imag] + rng.uniform(0.05, 0.95, 2) * SIZE)
    cv2.fillPoly(cover, [corners.astype(np.int32)], 255, cv2.LINE_AA, 4)
    return cv2.GaussianBlur(cover * np.float32(1 / 255), (0, 0), 0.3 + 1.5 * rng.random() ** 4)[..., None]


def _shift(rng: np.random.Generator, least: float, most: float) -> Array:
    length, heading = np.exp(rng.uniform(np.log(least), np.log(most))), rng.uniform(0, 2 * np.pi)
    return (length * np.array([np.cos(heading), np.sin(heading)])).astype("f4")


def _wobble(rng: np.random.Generator, knots: int) -> Array:
    return np.dstack([smooth_noise(rng, SIZE, knots) for _ in range(2)])


def _draw_misalignment(rng: np.random.Generator) -> Array:
    """Return a flow with the errors that registration leaves: none, tears, leaves in the wind, or a wrong camera."""
    flow = np.zeros((*SIZE[::-1], 2), "f4")
    if rng.random() < 0.1:
        zoom = rng.normal(0, 0.15 if rng.random() < 0.4 else 0.02)
        flow += _shift(rng, 0.5, 25) + np.float32(zoom) * (pixel_grid(flow.shape) - np.array(SIZE, "f4") / 2)
    for _ in range(rng.choice(3, p=[0.55, 0.3, 0.15])):
        wobble = _wobble(rng, int(rng.integers(6, 40))) * np.float32(rng.uniform(0, 2) * (rng.random() < 0.5))
        flow += _outline(rng) * (_shift(rng, 0.5, 12) + wobble)
    return flow


def _stage(pair: Pair, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return both exposures before and after the motion, and how far each pixel's content has moved."""
    before = _window(pair.backdrop, rng)
    flow = _draw_misalignment(rng)
    after, distance = _moved(before, flow) if flow.any() else before, np.hypot(flow[..., 0], flow[..., 1])
    for _ in range(rng.choice(4, p=[0.3, 0.35, 0.2, 0.15])):
        cover, skin, step = _outline(rng), _window(pair.subjects, rng), _shift(rng, 1, 50)
        # A flow that follows a subject leaves it in place, and a trail of something else beside it.
        followed = rng.random() < 0.15
        shift = np.c_[np.eye(2), step.round()]
        moved = cv2.warpAffine(cover, shift, SIZE)[..., None] * (followed or rng.random() < 0.75)
        moved_skin = skin if followed else np.roll(skin, step.round().astype(int)[::-1], (0, 1))
        before, after = before + cover * (skin - before), after + moved * (moved_skin - after)
        distance = np.where(np.maximum(cover, moved)[..., 0] > 0.3, np.inf, distance)
        distance[(np.minimum(cover, moved)[..., 0] > 0.7) & followed] = 0
    return (before, after, distance) if rng.random() < 0.5 else (after, before, distance)


def _halved(plane: Array) -> Array:
    return cv2.resize(plane.astype("f4"), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _harm(picture: Array, ideal: Array) -> Array:
    """Return a cost from 0 to 1 for the difference between two pictures.

    It counts for more in shadows, for more in colour than in brightness, and for less where it is smooth.
    """
    error = (picture - ideal) / np.sqrt(0.2 + 0.8 * (picture + ideal))
    error -= (1 - _SMOOTH_SHARE) * cv2.GaussianBlur(error, (0, 0), 3)
    error = cv2.transform(error, (np.eye(3) * 1.5 - 0.5 / 3).astype("f4"))
    seen = np.maximum(np.sqrt(_halved(error * error).mean(axis=2)) - _UNSEEN, 0)
    return seen / (seen + _GLARING)


def _fill(anchor: Array, ideal: Array, tables: Array) -> Array:
    """Return what deghosting would put in a frame's place: its prediction, and the light around where that clips."""
    knots = (anchor * (TABLE_SIZE - 1) + 0.5).astype(np.intp)
    predicted = np.dstack([table.take(knots[..., channel]) for channel, table in enumerate(tables)])
    clipped = np.clip((anchor - np.float32(CLIPPED)) / np.float32(SHOULDER) + 1, 0, 1)
    excess, area = (cv2.blur(planes, (25, 25)) for planes in (clipped * (ideal - predicted), clipped))
    # The real fill has only what lies outside the ghost to go by, so this one is not given all of the light.
    return predicted + np.float32(0.9) * clipped * np.maximum(excess, 0) / (area + np.float32(1e-3))


def draw_example(pair: Pair, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the features and the costs of one random motion in a pair."""
    before, after, distance = _stage(pair, rng)
    (dark, ideal_bright), (ideal_dark, bright) = np.dsplit(before, 2), np.dsplit(after, 2)
    # Any registration leaves a slight misalignment, and any warp a slight blur. Neither counts.
    seen, warped = [dark, bright], rng.integers(2)
    jitter = rng.uniform(0, 0.2) * _wobble(rng, int(rng.integers(2, 12)))
    seen[warped] = _moved(seen[warped], jitter, rng.choice([cv2.INTER_LINEAR, cv2.INTER_CUBIC]))
    planes = [np.ascontiguousarray(picture.transpose(2, 0, 1), "f4") for picture in seen]
    # A flow is tested with curves from histograms, and deghosting has fitted ones.
    tables = transfer_tables(histogram_curves(*planes) if rng.random() < 0.3 else pair.curves)
    ghosts = _harm(bright, ideal_bright), _harm(dark, ideal_dark)
    fills = (
        _harm(_fill(dark, ideal_bright, tables[0]), ideal_bright) + _LEAST_FILL_COST,
        _harm(_fill(bright, ideal_dark, tables[1]), ideal_dark) + _LEAST_FILL_COST,
    )
    costs = [[_halved(distance > _MISALIGNED), *ghosts], [_halved(distance < _ALIGNED), *fills]]
    return describe(planes[0], planes[1], tables), np.array(costs).transpose(2, 3, 0, 1)


def draw_examples(folders: Sequence[Path], seeds: Sequence[Sequence[int]]) -> Examples:
    """Return a few examples from each seed. They do not depend on which other seeds are drawn with it."""
    features, costs = [], []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        pair = draw_pair(folders, rng)
        for _ in range(EXAMPLES_PER_PAIR):
            example = draw_example(pair, rng)
            features.append(example[0].astype("f2"))
            costs.append(example[1].astype("f2"))
    return Examples(np.array(features), np.array(costs))


def save_examples(examples: Examples, path: Path) -> None:
    np.savez(path, features=examples.features, costs=examples.costs)


def load_examples(path: Path) -> Examples:
    with np.load(path) as stored:
        return Examples(**stored)
