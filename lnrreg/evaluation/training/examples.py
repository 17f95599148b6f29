"""Makes training examples by adding motion to a still pair, and labels each with the cost of every decision.

Both exposures are known before and after the motion, so no label is drawn by eye. The darker frame is taken before the
motion and the brighter one after it. The cost of keeping a frame is its difference from the same exposure in the other
frame's pose. The cost of replacing it is the error of its prediction from the other frame. With these costs as the
weights of a cross-entropy, the network learns to replace a frame only where the fill is better than the ghost.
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

# This is the width and height of an example's pictures. Its features and costs have half as many samples each way.
SIZE = 128, 96
EXAMPLES_PER_PAIR = 4
# A shift under the first of these, in pixels, counts as no motion. One over the second counts as motion, and one in
# between has no label.
_ALIGNED, _MISALIGNED = 0.35, 0.8
# A difference that is smooth over several pixels, such as a moved cloud's, counts by this share.
_SMOOTH_SHARE = 0.35
# These are differences of level, with white at 1. One up to the first costs nothing, and one that exceeds the first by
# the second costs half of the maximum.
_INVISIBLE_ERROR, _HALF_COST_ERROR = 0.008, 0.1
# Replacing a frame costs this much even if the prediction is perfect, since the frame's lower noise is given up.
_LEAST_FILL_COST = 0.04


class Examples(NamedTuple):
    """This holds n examples as float16 arrays."""

    features: Array  # The network's input is (n, h, w, 16).
    # The costs are (n, h, w, 2, 3): those of answering no and of answering yes, for each of the network's outputs.
    costs: Array


def _moved(picture: Array, flow: Array, how: int = cv2.INTER_CUBIC) -> Array:
    """Return one exposure, or both, warped along a flow."""
    parts = np.dsplit(picture, picture.shape[2] // 3)
    return np.dstack([remap(part, flow.astype("f4"), how) for part in parts]).clip(0, 1)


def _random_crop(picture: Array, rng: np.random.Generator) -> Array:
    """Return a random crop of `SIZE`. A picture that has too few rows is mirrored out first."""
    picture = np.pad(picture, ((0, max(SIZE[1] - len(picture), 0)), (0, 0), (0, 0)), "reflect")
    left, top = (rng.integers(0, picture.shape[1 - axis] - SIZE[axis] + 1) for axis in range(2))
    return picture[top : top + SIZE[1], left : left + SIZE[0]]


def _outline(rng: np.random.Generator) -> Array:
    """Return the (h, w, 1) coverage of a random shape, which may be thin, ragged or blurred."""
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
    """Return a shift in a random direction, whose length is log-uniform from `least` to `most` pixels."""
    length, heading = np.exp(rng.uniform(np.log(least), np.log(most))), rng.uniform(0, 2 * np.pi)
    return (length * np.array([np.cos(heading), np.sin(heading)])).astype("f4")


def _wobble(rng: np.random.Generator, knots: int) -> Array:
    """Return a smooth random flow of about a pixel, interpolated from `knots` random values across the picture."""
    return np.dstack([smooth_noise(rng, SIZE, knots) for _ in range(2)])


def _draw_misalignment(rng: np.random.Generator) -> Array:
    """Return a flow with errors such as registration leaves: none, tears, blown leaves or a wrong camera motion."""
    flow = np.zeros((*SIZE[::-1], 2), "f4")
    if rng.random() < 0.1:
        zoom = rng.normal(0, 0.15 if rng.random() < 0.4 else 0.02)
        flow += _shift(rng, 0.5, 25) + np.float32(zoom) * (pixel_grid(flow.shape) - np.array(SIZE, "f4") / 2)
    for _ in range(rng.choice(3, p=[0.55, 0.3, 0.15])):
        wobble = _wobble(rng, int(rng.integers(6, 40))) * np.float32(rng.uniform(0, 2) * (rng.random() < 0.5))
        flow += _outline(rng) * (_shift(rng, 0.5, 12) + wobble)
    return flow


def _add_motion(pair: Pair, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Return both exposures before and after a random motion, and how far each pixel's content has moved.

    The motion is a misalignment and up to three pasted subjects. The distance is in pixels, and is infinite where a
    subject covers or uncovers something else.
    """
    before = _random_crop(pair.backdrop, rng)
    flow = _draw_misalignment(rng)
    after, distance = _moved(before, flow) if flow.any() else before, np.hypot(flow[..., 0], flow[..., 1])
    for _ in range(rng.choice(4, p=[0.3, 0.35, 0.2, 0.15])):
        cover, texture, step = _outline(rng), _random_crop(pair.subjects, rng), _shift(rng, 1, 50)
        # Sometimes imitate a flow that follows the subject, which leaves it in place with a trail of something else.
        followed = rng.random() < 0.15
        shift = np.c_[np.eye(2), step.round()]
        moved = cv2.warpAffine(cover, shift, SIZE)[..., None] * (followed or rng.random() < 0.75)
        moved_texture = texture if followed else np.roll(texture, step.round().astype(int)[::-1], (0, 1))
        before, after = before + cover * (texture - before), after + moved * (moved_texture - after)
        distance = np.where(np.maximum(cover, moved)[..., 0] > 0.3, np.inf, distance)
        distance[(np.minimum(cover, moved)[..., 0] > 0.7) & followed] = 0
    return (before, after, distance) if rng.random() < 0.5 else (after, before, distance)


def _halved(plane: Array) -> Array:
    """Return the mean of each block of 2 x 2 pixels."""
    return cv2.resize(plane.astype("f4"), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _visible_error(picture: Array, ideal: Array) -> Array:
    """Return a cost from 0 to 1 for the difference between two pictures, at half their size.

    A difference counts for more in shadows, for more in colour than in brightness, and for less where it is smooth.
    """
    error = (picture - ideal) / np.sqrt(0.2 + 0.8 * (picture + ideal))
    error -= (1 - _SMOOTH_SHARE) * cv2.GaussianBlur(error, (0, 0), 3)
    error = cv2.transform(error, (np.eye(3) * 1.5 - 0.5 / 3).astype("f4"))
    seen = np.maximum(np.sqrt(_halved(error * error).mean(axis=2)) - _INVISIBLE_ERROR, 0)
    return seen / (seen + _HALF_COST_ERROR)


def _fill(anchor: Array, ideal: Array, tables: Array) -> Array:
    """Return an imitation of what deghosting would put in a frame's place.

    That is the frame's prediction from the anchor, plus the mean missing light nearby where the anchor clips.
    """
    knots = (anchor * (TABLE_SIZE - 1) + 0.5).astype(np.intp)
    predicted = np.dstack([table.take(knots[..., channel]) for channel, table in enumerate(tables)])
    clipped = np.clip((anchor - np.float32(CLIPPED)) / np.float32(SHOULDER) + 1, 0, 1)
    excess, area = (cv2.blur(planes, (25, 25)) for planes in (clipped * (ideal - predicted), clipped))
    # Add only part of the missing light, since the real fill can use only what lies outside the ghost.
    return predicted + np.float32(0.9) * clipped * np.maximum(excess, 0) / (area + np.float32(1e-3))


def draw_example(pair: Pair, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the features and the costs of one random motion in a pair."""
    before, after, distance = _add_motion(pair, rng)
    (dark, ideal_bright), (ideal_dark, bright) = np.dsplit(before, 2), np.dsplit(after, 2)
    # Warp one frame slightly without changing the labels, since any registration leaves a slight misalignment and any
    # warp a slight blur.
    seen, warped = [dark, bright], rng.integers(2)
    jitter = rng.uniform(0, 0.2) * _wobble(rng, int(rng.integers(2, 12)))
    seen[warped] = _moved(seen[warped], jitter, rng.choice([cv2.INTER_LINEAR, cv2.INTER_CUBIC]))
    planes = [np.ascontiguousarray(picture.transpose(2, 0, 1), "f4") for picture in seen]
    # Use both kinds of transfer curve: a flow is tested with curves from histograms, and deghosting has fitted ones.
    tables = transfer_tables(histogram_curves(*planes) if rng.random() < 0.3 else pair.curves)
    ghosts = _visible_error(bright, ideal_bright), _visible_error(dark, ideal_dark)
    fills = (
        _visible_error(_fill(dark, ideal_bright, tables[0]), ideal_bright) + _LEAST_FILL_COST,
        _visible_error(_fill(bright, ideal_dark, tables[1]), ideal_dark) + _LEAST_FILL_COST,
    )
    costs = [[_halved(distance > _MISALIGNED), *ghosts], [_halved(distance < _ALIGNED), *fills]]
    return describe(planes[0], planes[1], tables), np.array(costs).transpose(2, 3, 0, 1)


def draw_examples(folders: Sequence[Path], seeds: Sequence[Sequence[int]]) -> Examples:
    """Return `EXAMPLES_PER_PAIR` examples for each seed. They do not depend on which other seeds are given."""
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
