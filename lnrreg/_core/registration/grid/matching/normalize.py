"""Brings two working pictures onto their common tone curve, and filters them as much as their noise calls for.

Noise widens a histogram. Matched to a clean frame's, it would squeeze the noisy frame's true contrast, so that no patch
fits. The curves of a noisy pair are therefore fitted to local means.

In: two (3, h, w) working pictures. Out: a `Normalized` pair.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.filters.blur import blur_row
from ....imaging.pixel import clamp, f32, lerp, ramp
from ....imaging.ranking import ranked
from ....imaging.tone import common_curves, identity_curves, sample_step, table_index
from ....runtime.jit import inline, kernel
from ....runtime.memory import empty
from ....runtime.simd import prefetch
from ....runtime.thread_block import block_kernel, block_range, block_sum, leads_block
from ....runtime.threads import once, split

_CHROMA = f32(1.4)  # how much a difference of colour counts beside one of brightness
# The finest level has had no pyramid filter: a light one keeps noise from biasing sub-pixel fits.
_LIGHT_BLUR, _BOX_BLUR = f32(0.15), f32(1 / 3)
_RUN = 16  # floats in a cache line
_NOISE_SAMPLES = 24  # along either side
_MEDIAN_RESPONSE = f32(6 * 0.6745)  # of Immerkaer's (1996) filter to Gaussian noise of unit deviation
# The noise over the contrast between which a picture turns from clean to noisy. Fine texture reaches the first.
_CLEAN, _NOISY = f32(0.15), f32(0.4)


class Normalized(NamedTuple):
    guide: Array  # (3, h, w): the reference's brightness and two colour differences
    target: Array  # (1, h, w): the source's brightness
    curves: Array  # (2, 3, n): the tables that led there
    noisiness: Array  # (1,): from 0 to 1


@block_kernel
def _measure_noise(_start: int, _stop: int, greens: tuple[Array, Array], responses: Array, noisiness: Array) -> None:
    """Rate the noisier plane from 0 to 1, by its noise's deviation over that of its levels."""
    (height, width), worst = greens[0].shape, f32(0)
    for plane in greens:
        total = squares = 0.0
        for index in block_range(responses.size):
            y, x = (
                index // _NOISE_SAMPLES * (height - 2) // _NOISE_SAMPLES,
                index % _NOISE_SAMPLES * (width - 2) // _NOISE_SAMPLES,
            )
            response = f32(0)
            for down in range(3):
                row = plane[y + down]
                response += (row[x] - f32(2) * row[x + 1] + row[x + 2]) * f32(-2 if down == 1 else 1)
            responses[index], total, squares = abs(response), total + plane[y, x], squares + plane[y, x] ** 2
        deviation = (
            math.sqrt(abs(block_sum(squares) / responses.size - (block_sum(total) / responses.size) ** 2)) + 1e-6
        )
        worst = max(worst, f32(ranked(responses, responses.size // 2) / (_MEDIAN_RESPONSE * deviation)))
    if leads_block():
        noisiness[0] = ramp(worst, _CLEAN, _NOISY)


@inline
def _sample_at(plane: Array, y: int, x: int, noisiness: f32) -> f32:
    """Return a pixel, moved towards the mean of the 3 x 3 around it by the `noisiness`."""
    value, total = plane[np.uintp(y), np.uintp(x)], f32(0)
    if noisiness == 0:
        return f32(value)
    y, x = clamp(y - 1, 0, plane.shape[0] - 3), clamp(x - 1, 0, plane.shape[1] - 3)
    for down in range(3):
        for across in range(3):
            total += plane[np.uintp(y + down), np.uintp(x + across)]
    return f32(lerp(value, total * f32(1 / 9), noisiness))


@block_kernel
def _sample_overlap(
    start: int, stop: int, pictures: tuple[Array, Array], shift: Array, noisiness: Array, samples: Array
) -> None:
    """Sample what the pictures share, given the (dx, dy) `shift` between them. An item is a row of one channel."""
    (height, width), (rows, columns), dx, dy = pictures[0].shape[1:], samples.shape[2:], int(shift[0]), int(shift[1])
    across = (width - abs(dx)) / columns
    for item in range(start, stop):
        frame, channel, i = item // rows // 3, item // rows % 3, item % rows
        plane, top, left = pictures[frame][channel], max(-dy, 0) + frame * dy, max(-dx, 0) + frame * dx
        y, out = top + i * (height - abs(dy)) // rows, samples[frame, channel, i]
        for j in block_range(columns):
            out[j] = _sample_at(plane, y, left + int(j * across), noisiness[0])


@inline
def guide_colour(red: f32, green: f32, blue: f32) -> tuple[f32, f32, f32]:
    """Return a colour's brightness and two differences. The weights are nearly even, since only noise matters here."""
    brightness = f32(0.33) * red + f32(0.42) * green + f32(0.25) * blue
    return brightness, _CHROMA * (red - blue), _CHROMA * (green - f32(0.5) * (red + blue))


@inline
def blur_side(plane: int, noisiness: f32) -> f32:
    """Return the weight of either neighbour in the blur of one of the guide's planes."""
    return _BOX_BLUR if plane else f32(lerp(_LIGHT_BLUR, _BOX_BLUR, noisiness))


@inline
def _map_row(planes: Array, y: int, tables: Array, knots: Array, mapped: Array, out: Array) -> None:
    """Map one row through the `tables`, into brightness and, if `out` has room for them, two colour differences."""
    for channel in range(3):
        row, table, line = planes[channel, y], tables[channel], mapped[channel]
        for x in range(row.size):  # two loops, since the first vectorizes and the second cannot
            knots[x] = table_index(row[x])
        for run in range(0, row.size, _RUN):  # the scratch has room for a whole last run
            prefetch(row, row.size + run)
            for x in range(_RUN):
                line[np.uintp(run + x)] = table[knots[np.uintp(run + x)]]
    red, green, blue, brightness = mapped[0], mapped[1], mapped[2], out[0]
    for x in range(planes.shape[2]):
        brightness[x] = guide_colour(red[x], green[x], blue[x])[0]
    if len(out) == 3:
        warmth, tint = out[1], out[2]
        for x in range(planes.shape[2]):
            _, warmth[x], tint[x] = guide_colour(red[x], green[x], blue[x])


@kernel
def _map_rows(start: int, stop: int, planes: Array, tables: Array, noisiness: Array, result: Array) -> None:
    (count, height, width), newest = result.shape, -1
    mapped, knots = np.empty((3, width + _RUN), np.float32), np.zeros(width + _RUN, np.uint32)
    ring = np.empty((3, count, width), np.float32)  # the last three rows, before they are blurred
    for y in range(start, stop):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for row in range(max(newest + 1, above), below + 1):
            _map_row(planes, row, tables, knots, mapped, ring[row % 3])
        newest = below
        for index in range(count):
            rows = ring[above % 3, index], ring[y % 3, index], ring[below % 3, index]
            blur_row(rows, blur_side(index, noisiness[0]), mapped[0], result[index, y])


def normalize(pictures: tuple[Array, Array], shift: Array, *, match_tones: bool) -> Normalized:
    """Normalize two pictures, given the (dx, dy) `shift` from the first to the second."""
    reference, (height, width) = pictures[0], pictures[0].shape[1:]
    noisiness, step = empty(reference, (1,)), sample_step(reference)
    once(_measure_noise, (reference[1], pictures[1][1]), empty(reference, (_NOISE_SAMPLES**2,)), noisiness)
    if match_tones:
        samples = empty(reference, (2, 3, -(-height // step), -(-width // step)))
        split(_sample_overlap, 6 * samples.shape[2], pictures, shift, noisiness, samples, cost=3 * samples.shape[3])
    curves = common_curves(samples.reshape(2, 3, -1)) if match_tones else identity_curves()
    guide, target = empty(reference), empty(reference, (1, height, width))
    for picture, tables, result in zip(pictures, curves, (guide, target), strict=True):
        split(_map_rows, height, picture, tables, noisiness, result, cost=width)
    return Normalized(guide, target, curves, noisiness)
