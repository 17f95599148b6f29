"""Mertens, Kautz and Van Reeth's exposure fusion, on which section 2.5 builds.

In: aligned frames as (3, H, W) float32 planes in [0, 1]. Out: (1, H, W) weights, and the (3, H, W) blend.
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

LEAST_WEIGHT = 1e-12  # frames share a pixel evenly where none has any weight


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
    planes = empty(image, (3, *image.shape[:2]))
    split(_unpack_rows, len(image), image, f32(1 / white_of(image.dtype)), planes, cost=image.shape[1])
    return planes


def from_planes(planes: Array, dtype: np.dtype[np.generic]) -> Array:
    image = empty(planes, (*planes.shape[1:], 3), dtype)
    split(
        _pack_rows, planes.shape[1], planes, f32(white_of(dtype)), f32(rounding_of(dtype)), image, cost=planes.shape[2]
    )
    return image


@inline
def _grey_row(planes: Array, y: int, line: Array) -> None:
    """Luminance, with a mirrored pixel at either end."""
    red, green, blue = planes[0, y], planes[1, y], planes[2, y]
    width = red.size
    for x in range(width):
        line[x + 1] = luminance(red[x], green[x], blue[x])
    line[0], line[width + 1] = line[1 + mirror(-1, width)], line[1 + mirror(width, width)]


@inline
def _multiply_by_power(weights: Array, measures: Array, exponent: f32) -> None:
    if exponent == 1:
        for x in range(weights.size):
            weights[x] *= measures[x]
    elif exponent != 0:
        for x in range(weights.size):
            weights[x] *= measures[x] ** exponent


@kernel
def _weigh_rows(start: int, stop: int, planes: Array, exponents: Array, floor: f32, weight: Array) -> None:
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
    """(1, H, W): contrast, saturation and well-exposedness, each to its exponent (section 2.5).

    `floor` is added to the first two, so that exposure still decides in flat or grey areas.
    """
    weight = empty(planes, (1, *planes.shape[1:]))
    split(_weigh_rows, planes.shape[1], planes, np.array(exponents, f32), f32(floor), weight, cost=planes.shape[2])
    return weight


def band_count(shape: Sequence[int]) -> int:
    """How often the pyramid halves: until the shorter side is a pixel or two, as in OpenCV."""
    return min(shape[-2:]).bit_length() - 1


def blend(frames: list[Array], weights: list[Array], weight_sum: Array | None = None) -> Array:
    """Fuse `frames`, overwriting them. `weights` are for all but the first, which gets what they leave.

    Only the differences from the first need pyramids. With `weight_sum`, the weights are divided by it.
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
        add_band(fine, levels[-1], share, levels[-2])  # the last level stays zero: nothing is coarser
    for index in range(len(levels) - 2, 0, -1):
        add_expanded(levels[index], levels[index - 1])
    add(levels[0], base)
    return base
