"""Runs the full-size passes that gather their input on a GPU: shrinking, enlarging, warping and mixing."""

from __future__ import annotations

import math

import numpy as np

from ..._core.frames import Array
from ..._core.fusion import blend
from ..._core.fusion.look import finish
from ..._core.fusion.look.finish import (
    COLOUR_SHARE,
    DETAIL_SHARE,
    GAIN,
    OFFSET,
    coloured,
    exposed,
    lightness,
    restored_pair,
)
from ..._core.imaging import field, resample, shrink, warp
from ..._core.imaging.field import locate
from ..._core.imaging.pixel import clamp, cubic_weights, f32, lerp, luminance
from ..._core.imaging.resample import samples_at
from ..._core.imaging.warp import RUN, plan_run
from ..._core.runtime.thread_block import sync_block
from ..compiler.array_type import packed
from ..library import cuda
from .registry import ACROSS, DOWN, in_place_of, over_image, over_planes, own_pixel

# The number of floats in the flow of one row of a tile. The side of a shared array must be a plain constant.
_FLOW_PAIRS = 2 * ACROSS
# A position along one axis is given by the two samples around it, and the weight of the second.
Around = tuple[int, int, f32]
# This is a `Field` as a kernel gets it: its planes, and the side of its cells in pixels.
Samples = tuple[Array, int]


def _bilinear(plane: Array, down: Around, across: Around) -> f32:
    """Return `plane` interpolated bilinearly at the vertical position `down` and the horizontal one `across`."""
    upper = lerp(plane[down[0], across[0]], plane[down[0], across[1]], across[2])
    return lerp(upper, lerp(plane[down[1], across[0]], plane[down[1], across[1]], across[2]), down[2])


def read_field(samples: Samples, plane: int, y: int, x: int) -> f32:
    """Return one `plane` of a field, interpolated bilinearly at the full-size pixel (y, x)."""
    planes, cell = samples
    return _bilinear(planes[plane], locate(y, cell, planes.shape[1]), locate(x, cell, planes.shape[2]))


@in_place_of(resample._resample_rows, over_planes)
def resample_pixel(planes: Array, step: float, origin: float, gain: f32, result: Array) -> None:
    """Store `gain` times `planes` in `result`, sampled bilinearly at `origin + index * step` along both axes."""
    x, y = own_pixel()
    if y < result.shape[1] and x < result.shape[2]:
        down, across = samples_at(origin + y * step, planes.shape[1]), samples_at(origin + x * step, planes.shape[2])
        for plane in range(len(planes)):
            result[plane, y, x] = gain * _bilinear(planes[plane], down, across)


@in_place_of(shrink._shrink_rows, over_planes)
def shrink_blocks(image: Array, factor: int, scale: f32, planes: Array) -> None:
    """Store the sums of an RGB image over squares of `factor` pixels a side, times `scale`, as three `planes`."""
    x, y = own_pixel()
    if y >= planes.shape[1] or x >= planes.shape[2]:
        return
    red = green = blue = f32(0)
    for row in range(y * factor, (y + 1) * factor):
        for column in range(x * factor, (x + 1) * factor):
            i, j = min(row, image.shape[0] - 1), min(column, image.shape[1] - 1)
            red, green, blue = red + f32(image[i, j, 0]), green + f32(image[i, j, 1]), blue + f32(image[i, j, 2])
    planes[0, y, x], planes[1, y, x], planes[2, y, x] = red * scale, green * scale, blue * scale


@in_place_of(field._enlarge_rows, over_image)
def enlarge(samples: Samples, flow: Array) -> None:
    """Store a field of two planes as a full-size (H, W, 2) `flow`."""
    x, y = own_pixel()
    if y < flow.shape[0] and x < flow.shape[1]:
        flow[y, x, 0], flow[y, x, 1] = read_field(samples, 0, y, x), read_field(samples, 1, y, x)


def _block_at(source: Array, dx: f32, dy: f32, y: int, x: int) -> tuple[int, int, f32, f32]:
    """Return the left and the top of the 4 x 4 source pixels around (x + dx, y + dy), and the two fractional offsets.

    The position is first clamped to the source.
    """
    height, width, _ = source.shape
    dx, dy = clamp(dx, -f32(x), f32(width - 1 - x)), clamp(dy, -f32(y), f32(height - 1 - y))
    whole_x, whole_y = f32(math.floor(dx)), f32(math.floor(dy))
    return x + int(np.int32(whole_x)) - 1, y + int(np.int32(whole_y)) - 1, dx - whole_x, dy - whole_y


@in_place_of(warp._warp_rows, over_image)
def warp_pixel(source: Array, flow: Array, samples: Samples, white: f32, rounding: f32, result: Array) -> None:
    """Store the source in `result`, sampled bicubically along `flow`, or along the field `samples` if that is empty.

    Where a field is smooth over a run of pixels, it is taken as linear there, as on the CPU, so that the two agree.
    """
    motion = packed(cuda.shared.array((DOWN, _FLOW_PAIRS), np.float32))[cuda.threadIdx.y]
    (x, y), (height, width, _), at = own_pixel(), source.shape, 2 * cuda.threadIdx.x
    if y < height and x < width:
        for axis in range(2):
            motion[at + axis] = flow[y, x, axis] if flow.size else read_field(samples, axis, y, x)
    sync_block()
    if y >= height or x >= width:
        return
    (left, top, across, down), shear, place = _block_at(source, motion[at], motion[at + 1], y, x), f32(0), x % RUN
    if flow.size == 0 and x - place + RUN <= width:
        run = plan_run(source.shape, motion, at - 2 * place, x - place, y)
        if run[0]:
            left, top, shear = run[1] + place, run[2], run[6]
            across, down = run[3] + f32(place) * run[4], run[5] + f32(place) * shear
    red, green, blue, along_row = f32(0), f32(0), f32(0), cubic_weights(across)
    for column in range(4):
        j, along_column = clamp(left + column, 0, width - 1), cubic_weights(down + f32(column) * shear)
        for row in range(4):
            pixel, weight = source[clamp(top + row, 0, height - 1), j], along_column[row] * along_row[column]
            red, green, blue = (
                red + weight * f32(pixel[0]),
                green + weight * f32(pixel[1]),
                blue + weight * f32(pixel[2]),
            )
    colour = red, green, blue
    for channel in range(3):
        result[y, x, channel] = clamp(colour[channel], f32(0), white) + rounding


@in_place_of(blend._mix_rows, over_image)
def mix_pixel(
    mixed: Array, frame: Array, share: Samples, correction: Samples, white: f32, rounding: f32, result: Array
) -> None:
    """Store `mixed` in `result`, moved towards `frame` by the field `share`, plus the field `correction` if any."""
    x, y = own_pixel()
    if y >= frame.shape[0] or x >= frame.shape[1]:
        return
    amount = read_field(share, 0, y, x)
    for channel in range(3):
        value = lerp(f32(mixed[y, x, channel]), f32(frame[y, x, channel]), amount)
        if correction[0].size:
            value += white * read_field(correction, channel, y, x)
        result[y, x, channel] = clamp(value, f32(0), white) + rounding


def _pixel(image: Array, y: int, x: int, white: f32) -> tuple[f32, f32, f32]:
    """Return the channels of pixel (y, x), scaled so that `white` becomes 1."""
    return f32(image[y, x, 0]) / white, f32(image[y, x, 1]) / white, f32(image[y, x, 2]) / white


@in_place_of(finish._mix_rows, over_image)
def finish_pixel(
    mixed: Array,
    frame: Array,
    fields: Samples,
    controls: finish.Controls,
    limits: tuple[f32, f32],
    fresh: bool,
    detail: Array,
    result: Array,
) -> None:
    """Mix the colour and the luma of `frame` into those of `mixed`, by the shares in `fields`, and store the result.

    The luma so far is that of `mixed` if `fresh` is set, and else is read from `detail`. For the last frame, `fields`
    also holds a gain and an offset, and the colour is scaled to its final lightness. For any other, the mixed luma is
    stored in `detail`.
    """
    x, y = own_pixel()
    if y >= frame.shape[0] or x >= frame.shape[1]:
        return
    white, rounding = limits
    old, new, share = _pixel(mixed, y, x, white), _pixel(frame, y, x, white), read_field(fields, COLOUR_SHARE, y, x)
    luma = luminance(old[0], old[1], old[2]) if fresh else f32(detail[y, x]) / white
    luma = lerp(luma, luminance(new[0], new[1], new[2]), read_field(fields, DETAIL_SHARE, y, x))
    old, new = restored_pair(old, new, controls)
    colour = lerp(old[0], new[0], share), lerp(old[1], new[1], share), lerp(old[2], new[2], share)
    if len(fields[0]) > GAIN:
        gain, offset = read_field(fields, GAIN, y, x), read_field(fields, OFFSET, y, x)
        luma = exposed(lightness(luma, gain, offset, luminance(colour[0], colour[1], colour[2])), controls.exposure)
        colour = coloured(colour[0], colour[1], colour[2], luma, controls.saturation, controls.knee)
    else:
        detail[y, x] = clamp(luma, f32(0), f32(1)) * white + rounding
    for channel in range(3):
        result[y, x, channel] = clamp(colour[channel], f32(0), f32(1)) * white + rounding
