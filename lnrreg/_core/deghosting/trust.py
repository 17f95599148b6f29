"""Where an aligned frame does not show the same scene as its anchor.

The frames are compared in the darker one's levels, where its noise is about even, and the
tolerance is measured from the pair itself: noise is not motion. Maps are (1, h, w), from 0 to 1.
"""

from __future__ import annotations

import numpy as np

from ..frames import Array
from ..imaging.blur import blur
from ..imaging.domain_transform import CHANNELS, smooth
from ..imaging.pixel import Real, clamp, f32
from ..imaging.pointwise import PerPixel, larger, product
from ..imaging.pyramid import add_expanded, expand, reduce
from ..imaging.tone import common_curves, look_up_row, sample
from ..runtime.jit import kernel, portable
from ..runtime.memory import empty
from ..runtime.threads import split
from .tolerance import BROAD, FINE, OUTLINE, STRICT, Test, allowance, noise_by_level, tone_error

# The planes of a comparison, after the three signed differences.
LEVEL, ENERGY, SLOPE = range(3, 6)
_BOX = 1 / 3
_PATCHY = 0.3  # the share of a neighbourhood in doubt from which the rest follows
_GROWTH = 0.2  # of the longer side


@portable
def squared_slope(across: Real, down: Real) -> Real:
    """In 8-bit levels, from central differences."""
    return f32(255**2 / 4) * (across * across + down * down)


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
            slope[x + 1] = squared_slope(row[x + 2] - row[x], below[x + 1] - above[x + 1])


def compare(anchor: Array, frame: Array, darker: Array, tables: Array) -> Array:
    """Six planes: the differences through `tables`, their level and energy, and the `darker` plane's slope."""
    result = empty(anchor, (6, *darker.shape))
    split(_compare_rows, len(darker), anchor, frame, darker, tables, result, cost=2 * darker.shape[1])
    return result


@PerPixel
def _score(y: int, x: int, planes: Array, energy: Array, allowed: Array, slope_share: f32, doubt: Array) -> None:
    limit = allowed[np.uint8(np.int32(planes[LEVEL, y, x]))] + slope_share * planes[SLOPE, y, x]
    doubt[0, y, x] = clamp(f32(0.5) * (energy[0, y, x] / limit - f32(1)), f32(0), f32(1))


def _doubts(planes: Array, energy: Array, error: Array, *tests: Test) -> list[Array]:
    """For each test, by how much the `energy` of the difference exceeds what it lets pass."""
    noise = noise_by_level(sample(planes[LEVEL : LEVEL + 1])[0], sample(energy)[0])
    results = [empty(energy) for _ in tests]
    for test, result in zip(tests, results, strict=True):
        _score(energy.shape, planes, energy, allowance(test, noise, error), f32(test.slope), result)
    return results


@PerPixel
def _mean_differences(y: int, x: int, planes: Array, energy: Array, brightness: Array) -> None:
    red, green, blue = planes[0, y, x], planes[1, y, x], planes[2, y, x]
    energy[0, y, x] = (red * red + green * green + blue * blue) * f32(1 / 3)
    brightness[0, y, x] = (red + green + blue) * f32(1 / 3)


@PerPixel
def _sow(y: int, x: int, sure: Array, likely: Array, values: Array, walls: Array) -> None:
    values[y, x, 0] = sure[0, y, x]
    values[y, x, 1] = values[y, x, 2] = values[y, x, 3] = f32(0)
    closed = f32(1) - clamp(f32(2) * likely[0, y, x], f32(0), f32(1))
    walls[0, y, x] = walls[1, y, x] = np.int32(f32(255) * closed * closed)


@PerPixel
def _reap(y: int, x: int, values: Array, likely: Array, sure: Array) -> None:
    sure[0, y, x] = clamp(likely[0, y, x] * clamp(f32(12) * values[y, x, 0], f32(0), f32(1)), sure[0, y, x], f32(1))


def grow(sure: Array, likely: Array) -> None:
    """Add to `sure` the parts of `likely` that connect to it: the faint rest of a subject that plainly moved."""
    shape = sure.shape[1:]
    values, walls = empty(sure, (*shape, CHANNELS)), empty(sure, (2, *shape), np.uint8)
    _sow(shape, sure, blur(likely), values, walls)
    sigma = _GROWTH * max(shape)
    smooth(values, walls, sigma, sigma / 255, iterations=2)
    _reap(shape, values, likely, sure)


def _close(doubt: Array) -> Array:
    """Fill the gaps in a patchy doubt, so that a subject comes whole from one frame."""
    half = reduce(doubt)
    around = expand(expand(blur(blur(reduce(half), _BOX), _BOX), half.shape), doubt.shape)
    return larger(doubt, around, (1, 4), less=4 * _PATCHY)


def _broad_doubt(fine: Array, error: Array, frame_is_darker: bool) -> Array:
    """Averaging before squaring cancels noise, and shows the faint subjects that it hides."""
    broad = reduce(fine)
    energy, brightness = (empty(broad, (1, *broad.shape[1:])) for _ in range(2))
    _mean_differences(broad.shape, broad, energy, brightness)
    sure, likely = _doubts(broad, energy, error, BROAD, STRICT)
    if frame_is_darker:
        grow(sure, likely)
        return sure
    # A brighter frame outweighs its anchor, so its faintest ghost shows; and the anchor, which clips
    # nothing that the frame holds, stands in at no cost but noise. So outlines count too: those
    # of brightness alone, without the curves' slowly varying error.
    add_expanded(blur(blur(reduce(brightness), _BOX), _BOX), brightness, gain=-1)
    (outlines,) = _doubts(broad, blur(product(brightness, brightness), _BOX), error, OUTLINE)
    grow(sure, larger(likely, outlines))
    return _close(sure)


def doubt_map(anchor: Array, frame: Array, samples: tuple[Array, Array], outside: Array, torn: Array) -> Array:
    """The doubt at half the size of two working pictures, given `samples` of them and the flow's faults."""
    frame_is_darker = bool(samples[1].mean() < samples[0].mean())
    tables = common_curves(*samples, share=frame_is_darker)
    error = tone_error(tables[int(not frame_is_darker), 1])
    fine = reduce(compare(anchor, frame, (frame if frame_is_darker else anchor)[1], tables))
    (mismatched,) = _doubts(fine, fine[ENERGY : ENERGY + 1], error, FINE)
    doubt = larger(mismatched, torn)
    add_expanded(_broad_doubt(fine, error, frame_is_darker), doubt)
    return blur(larger(blur(blur(doubt, _BOX), _BOX), blur(outside), (3, 4)))
