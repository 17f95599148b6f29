"""Exposure fusion blends aligned frames, as (3, H, W) float32 planes in [0, 1], into one picture of that form.

Each pixel of each frame gets the weight ``contrast**a * saturation**b * well_exposedness**c``, and the weights are
normalised over the frames. The frames' Laplacian pyramids are then averaged, each weighted by the Gaussian pyramid of
its weights, and the result is collapsed.

This is the method of Mertens, Kautz and Van Reeth (2007), "Exposure Fusion", on which section 2.5 of Gallo et al.
(2015) builds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..frames import Array, rounding_of, white_of
from ..imaging.filters.pyramid import add_band, add_expanded, reduce
from ..imaging.pixel import clamp, f32, luminance, mirror, saturation, well_exposedness
from ..imaging.pointwise import add, quotient, zeros
from ..runtime.jit import inline, kernel
from ..runtime.memory import empty
from ..runtime.threads import split

# This is added to every weight, so that frames share a pixel evenly where none has any weight of its own.
LEAST_WEIGHT = 1e-12


@kernel
def _unpack_rows(start: int, stop: int, image: Array, scale: f32, planes: Array) -> None:
    for y in range(start, stop):
        row, red, green, blue = image[y].reshape(-1), planes[0, y], planes[1, y], planes[2, y]
        for x in range(red.size):
            red[x], green[x] = f32(row[3 * x]) * scale, f32(row[3 * x + 1]) * scale
            blue[x] = f32(row[3 * x + 2]) * scale


@kernel
def _pack_rows(start: int, stop: int, planes: Array, white: f32, rounding: f32, image: Array) -> None:
    for y in range(start, stop):
        row, red, green, blue = image[y].reshape(-1), planes[0, y], planes[1, y], planes[2, y]
        for x in range(red.size):
            row[3 * x] = clamp(red[x], f32(0), f32(1)) * white + rounding
            row[3 * x + 1] = clamp(green[x], f32(0), f32(1)) * white + rounding
            row[3 * x + 2] = clamp(blue[x], f32(0), f32(1)) * white + rounding


def to_planes(image: Array) -> Array:
    """Return an (H, W, 3) frame as (3, H, W) float32 planes with white at 1."""
    planes = empty(image, (3, *image.shape[:2]))
    split(_unpack_rows, len(image), image, f32(1 / white_of(image.dtype)), planes, cost=image.shape[1])
    return planes


def from_planes(planes: Array, dtype: np.dtype[np.generic]) -> Array:
    """Return (3, H, W) planes, clipped to [0, 1], as an (H, W, 3) frame of that `dtype`."""
    image = empty(planes, (*planes.shape[1:], 3), dtype)
    split(
        _pack_rows, planes.shape[1], planes, f32(white_of(dtype)), f32(rounding_of(dtype)), image, cost=planes.shape[2]
    )
    return image


@inline
def _grey_row(planes: Array, y: int, line: Array) -> None:
    """Store the luminance of row `y` in `line`, with one mirrored pixel of padding at each end."""
    red, green, blue = planes[0, y], planes[1, y], planes[2, y]
    width = red.size
    for x in range(width):
        line[x + 1] = luminance(red[x], green[x], blue[x])
    line[0], line[width + 1] = line[1 + mirror(-1, width)], line[1 + mirror(width, width)]


@inline
def _multiply_by_power(weights: Array, measures: Array, exponent: f32) -> None:
    """Multiply `weights` by ``measures ** exponent`` in place, without a power if the exponent is 0 or 1."""
    if exponent == 1:
        for x in range(weights.size):
            weights[x] *= measures[x]
    elif exponent != 0:
        for x in range(weights.size):
            weights[x] *= measures[x] ** exponent


@kernel
def _weigh_rows(start: int, stop: int, planes: Array, exponents: Array, floor: f32, weight: Array) -> None:
    """Store rows `start` to `stop` of the `quality_weight` in `weight`.

    Contrast is the absolute Laplacian of the luminance, whose three rows are kept in a ring buffer.
    """
    _, height, width = planes.shape
    lines, measures = np.empty((3, width + 2), np.float32), np.empty((3, width), np.float32)
    contrast, colour, exposure = measures[0], measures[1], measures[2]
    for y in range(start - 2, stop):
        _grey_row(planes, mirror(y + 1, height), lines[(y + 1) % 3])
        if y < start:
            continue
        above, centre, below = lines[(y - 1) % 3], lines[y % 3], lines[(y + 1) % 3]
        red, green, blue, out = planes[0, y], planes[1, y], planes[2, y], weight[0, y]
        for x in range(width):
            contrast[x] = abs(above[x + 1] + below[x + 1] + centre[x] + centre[x + 2] - f32(4) * centre[x + 1]) + floor
        for x in range(width):
            colour[x] = saturation(red[x], green[x], blue[x]) + floor
            exposure[x] = well_exposedness(red[x], green[x], blue[x])
            out[x] = 1
        for measure in range(3):
            _multiply_by_power(out, measures[measure], exponents[measure])
        for x in range(width):
            out[x] += f32(LEAST_WEIGHT)


def quality_weight(planes: Array, exponents: tuple[float, float, float], floor: float = 0.0) -> Array:
    """Return the (1, H, W) product of contrast, saturation and well-exposedness, each raised to its exponent.

    `floor` is added to the first two, so that exposure still decides in flat or grey areas. The weight is that of
    section 2.5, without its fourth factor.
    """
    weight = empty(planes, (1, *planes.shape[1:]))
    split(_weigh_rows, planes.shape[1], planes, np.array(exponents, f32), f32(floor), weight, cost=planes.shape[2])
    return weight


def band_count(shape: Sequence[int]) -> int:
    """Return how often the pyramid halves a picture of that `shape`: down to a side of a pixel or two, like OpenCV."""
    return min(shape[-2:]).bit_length() - 1


def blend(frames: list[Array], weights: list[Array], weight_sum: Array | None = None) -> Array:
    """Return the Laplacian-pyramid blend of (3, H, W) `frames`, which are overwritten.

    The (1, H, W) `weights` belong to all the frames but the first, which gets what they leave of 1. If `weight_sum` is
    given, they are divided by it. The blend is computed as the first frame plus the weighted differences from it, so
    only those differences need pyramids.
    """
    base, (height, width) = frames[0], frames[0].shape[1:]
    levels = [zeros(base, (3, -(-height >> level), -(-width >> level))) for level in range(band_count(base.shape) + 2)]
    for fine, weight in zip(frames[1:], weights, strict=True):
        add(base, fine, gain=-1)
        share = weight if weight_sum is None else quotient(weight, weight_sum)
        for level in levels[:-2]:
            coarse = reduce(fine)
            add_band(fine, coarse, share, level)
            fine, share = coarse, reduce(share)
        # The last level stays zero, so the coarsest band is all that is left of the difference.
        add_band(fine, levels[-1], share, levels[-2])
    for index in range(len(levels) - 2, 0, -1):
        add_expanded(levels[index], levels[index - 1])
    add(levels[0], base)
    return base
