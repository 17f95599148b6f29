"""Where an aligned frame shows the same scene as its anchor.

The frames are compared in the darker one's levels, where its noise is about even, and the
tolerance is measured from the pair itself: noise is not motion. Maps have half the working size.
"""

from __future__ import annotations

import numpy as np

from .blur import blur
from .domain_transform import CHANNELS, smooth
from .field import Field
from .frames import Array
from .jit import kernel
from .pixel import clamp, f32
from .pyramid import add_expanded, reduce
from .threads import split
from .tone import TABLE_SIZE, common_curves, look_up_row, sample

# The planes of a comparison, after the three signed differences.
LEVEL, ENERGY, SLOPE = range(3, 6)
_LEVELS = np.arange(256, dtype=f32)
_BIN_EDGES = np.array([0.12, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.97])
_NOISE_QUANTILE = 0.4  # under a half, since much of a bin may have moved
_PEDESTAL = 20.0  # the level below which errors stop shrinking with brightness
_TONE_ERROR, _WORST_TONE_ERROR = 0.04, 0.1
_GLARE = 20.0  # levels of a crushed frame
_SHOULDER = 5  # levels of the brighter frame
# What a test lets pass: times the noise's energy, levels, share of the tone error, share of the squared slope.
_FINE, _BROAD, _STRICT = (6.0, 1.5, 1.0, 0.1), (12.0, 1.2, 1.0, 0.02), (3.0, 0.5, 0.5, 0.01)
_OUTLINE = (1.5, 0.1, 0.1, 0.005)
_PATCHY = 0.3
_TEAR = 0.35  # cells by which a flow differs from those around it
_VISIBLE = 0.004


@kernel
def _compare_rows(
    start: int, stop: int, anchor: Array, frame: Array, darker: Array, tables: Array, result: Array
) -> None:
    height, width = darker.shape
    first, second, knots = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.uint32)
    for y in range(start, stop):
        level, energy, slope = result[LEVEL, y], result[ENERGY, y], result[SLOPE, y]
        for x in range(width):
            level[x] = energy[x] = slope[x] = 0
        for channel in range(3):
            look_up_row(tables[0, channel], anchor[channel, y], knots, first)
            look_up_row(tables[1, channel], frame[channel, y], knots, second)
            difference = result[channel, y]
            for x in range(width):
                difference[x] = second[x] - first[x]
                level[x] += f32(1 / 6) * (first[x] + second[x])
                energy[x] += f32(1 / 3) * difference[x] * difference[x]
        above, row, below = darker[max(y - 1, 0)], darker[y], darker[min(y + 1, height - 1)]
        for x in range(width - 2):
            across, down = row[x + 2] - row[x], below[x + 1] - above[x + 1]
            slope[x + 1] = f32(255**2 / 4) * (across * across + down * down)


def _noise_by_level(levels: Array, energies: Array) -> Array:
    """The squared difference that noise and imperfect tone curves leave at each of 256 levels."""
    # Where both frames clip they agree exactly, which says nothing about noise.
    order = np.flatnonzero(energies > 1e-4)
    if len(order) < 100:
        return np.zeros(256)
    bins = np.split(order[np.argsort(levels[order])], (_BIN_EDGES * len(order)).astype(int))
    centres = np.array([levels[members[len(members) // 2]] for members in bins])
    typical = np.array([np.sort(energies[members])[int(_NOISE_QUANTILE * len(members))] for members in bins])
    relative = typical / (centres + _PEDESTAL) ** 2
    # A level that seems far noisier than the rest is a large subject that moved.
    relative = np.minimum(relative, max(6 * np.sort(relative)[len(bins) // 2], _WORST_TONE_ERROR**2))
    return np.interp(_LEVELS, centres, relative) * (_LEVELS + _PEDESTAL) ** 2


def _tone_error(table: Array) -> Array:
    """How far off each level of the darker frame may be, given the `table` onto it from the brighter."""
    # If its first levels span most of the brighter frame, it is crushed to black and no witness.
    crushed = np.searchsorted(table, 2.0) / TABLE_SIZE
    glare = _GLARE * min(max((crushed - 0.5) / 0.25, 0), 1)
    # Near white, a few levels of the brighter frame span many of the darker.
    reach = _SHOULDER * TABLE_SIZE // 255
    return np.maximum(np.interp(_LEVELS, table[reach:], table[reach:] - table[:-reach]), _TONE_ERROR * _LEVELS + glare)


@kernel
def _score_rows(start: int, stop: int, planes: Array, allowance: Array, slope_share: f32, scores: Array) -> None:
    for y in range(start, stop):
        level, energy, slope, out = planes[LEVEL, y], planes[ENERGY, y], planes[SLOPE, y], scores[0, y]
        for x in range(out.size):
            allowed = allowance[np.uint8(np.int32(level[x]))] + slope_share * slope[x]
            out[x] = clamp(f32(0.5) * (energy[x] / allowed - f32(1)), f32(0), f32(1))


def _doubts(planes: Array, tone_error: Array, *tests: tuple[float, float, float, float]) -> list[Array]:
    """For each test, (1, h, w) from 0 to 1: by how much the difference exceeds what it lets pass."""
    noise, results = _noise_by_level(*sample(planes[LEVEL : ENERGY + 1])), []
    for noise_share, floor, tone_share, slope_share in tests:
        allowance = (noise_share * noise + (floor + tone_share * tone_error) ** 2).astype(f32)
        results.append(np.empty((1, *planes.shape[1:]), np.float32))
        split(_score_rows, planes.shape[1], planes, allowance, f32(slope_share), results[-1], cost=planes.shape[2])
    return results


def _grow(sure: Array, likely: Array) -> Array:
    """The parts of `likely` that connect to `sure`: the faint rest of a subject that plainly moved."""
    values = np.zeros((*sure.shape[1:], CHANNELS), np.float32)
    values[..., 0] = sure[0]
    walls = (255 * (1 - np.minimum(2 * blur(likely), 1)) ** 2).astype(np.uint8)
    sigma = 0.2 * max(sure.shape)
    smooth(values, np.concatenate([walls, walls]), sigma, sigma / 255, iterations=2)
    return np.maximum(sure, likely * np.minimum(12 * values[..., 0], 1))


def _faint_outlines(broad: Array, tone_error: Array) -> Array:
    """Doubt from brightness alone, without the curves' slowly varying error. Overwrites the energy."""
    outline = broad[:3].mean(axis=0, keepdims=True)
    add_expanded(-blur(blur(reduce(outline), 1 / 3), 1 / 3), outline)
    broad[ENERGY] = blur(outline * outline, 1 / 3)[0]
    return _doubts(broad, tone_error, _OUTLINE)[0]


def _close(doubt: Array) -> Array:
    """Fill the gaps in a patchy doubt, so that a subject comes whole from one frame."""
    half = reduce(doubt)
    density, around = np.zeros_like(half), np.zeros_like(doubt)
    add_expanded(blur(blur(reduce(half), 1 / 3), 1 / 3), density)
    add_expanded(density, around)
    return np.maximum(doubt, np.clip((around - _PATCHY) * 4, 0, 1))


def flow_faults(flow: Field, shape: tuple[int, ...], cell: int, size: tuple[int, ...]) -> tuple[Array, Array]:
    """(1, *shape) each: by how many pixels a cell's flow leaves the frame, and from 0 to 1 how far it tears."""
    motion = reduce(flow.planes)
    ys, xs = (
        np.minimum((np.arange(count, dtype=f32) + 0.5) * cell, side - 0.5)
        for count, side in zip(shape, size, strict=False)
    )
    x, y = xs + motion[:1], ys[:, None] + motion[1:]
    motion -= blur(motion, 1 / 3)
    torn = (np.abs(motion[:1]) + np.abs(motion[1:])) * f32(1 / (cell * _TEAR)) - 1
    return np.maximum(np.abs(x - size[1] / 2) - size[1] / 2, np.abs(y - size[0] / 2) - size[0] / 2), np.clip(torn, 0, 1)


def trust_map(
    anchor: Array, frame: Array, half_frame: Array, samples: tuple[Array, Array], outside: Array, torn: Array
) -> Array:
    """(h, w) from 0 to 1, given both working pictures, `samples` of them, and the `flow_faults`."""
    frame_is_darker = int(samples[1].mean() < samples[0].mean())
    tables = common_curves(*samples, share=frame_is_darker)
    tone_error = _tone_error(tables[1 - frame_is_darker, 1])
    compared = np.empty((6, *anchor.shape[1:]), np.float32)
    darker = (anchor, frame)[frame_is_darker][1]
    split(_compare_rows, len(darker), anchor, frame, darker, tables, compared, cost=2 * anchor.shape[2])
    fine = reduce(compared)
    (doubt,) = _doubts(fine, tone_error, _FINE)
    # A tear shows only where there is something to tear.
    texture = blur(np.abs(half_frame[1:2] - blur(half_frame[1:2], 1 / 3)), 1 / 3)
    doubt += torn * np.minimum(texture * f32(1 / _VISIBLE), 1) ** 2
    # Averaging before squaring cancels noise, and shows the faint subjects that it hides.
    broad = reduce(fine)
    broad[ENERGY] = np.square(broad[:3]).mean(axis=0)
    sure, likely = _doubts(broad, tone_error, _BROAD, _STRICT)
    if frame_is_darker:
        add_expanded(_grow(sure, likely), doubt)
    else:
        # A brighter frame outweighs its anchor, so its faintest ghost shows; and the anchor, which
        # clips nothing that the frame holds, can stand in for it at no cost but noise.
        likely = np.maximum(likely, _faint_outlines(broad, tone_error))
        add_expanded(_close(_grow(sure, likely)), doubt)
    doubt = np.maximum(3 * blur(blur(doubt, 1 / 3), 1 / 3), 4 * blur(outside.astype(f32)))
    return 1 - blur(np.minimum(doubt, 1))[0]
