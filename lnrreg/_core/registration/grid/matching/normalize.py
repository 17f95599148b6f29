"""`normalize` brings two (3, h, w) working pictures onto a common tone curve, and blurs them to suit their noise.

Each channel is mapped to the curve midway between the two histograms. Noise widens a histogram, so matching it to a
clean frame's would squeeze the noisy frame's true contrast, and no patch would fit. The curves of a noisy pair are
therefore fitted to local means. The noise is measured with the filter of Immerkaer (1996).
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
from ....runtime.thread_block import block_kernel, block_range, block_sum, is_first_in_block
from ....runtime.threads import once, split

_CHROMA = f32(1.4)  # A difference of colour counts this many times as much as one of brightness.
# These are the outer weights of the three-tap blur, for a clean picture and for a noisy one. The finest level has had
# no pyramid filter, so even a clean picture needs a light one to keep noise from biasing sub-pixel fits.
_LIGHT_BLUR, _BOX_BLUR = f32(0.15), f32(1 / 3)
_RUN = 16  # A cache line holds this many floats.
_NOISE_SAMPLES = 24  # The noise is measured at this many places along either side.
# This is the median magnitude of the response of Immerkaer's filter to Gaussian noise of unit deviation.
_MEDIAN_RESPONSE = f32(6 * 0.6745)
# A picture turns from clean to noisy between these ratios of noise to contrast. Fine texture reaches the first.
_CLEAN, _NOISY = f32(0.15), f32(0.4)


class Normalized(NamedTuple):
    """This is a pair of pictures that is ready for matching, in grey levels from 0 to 255."""

    guide: Array  # The reference's brightness and two colour differences are (3, h, w).
    target: Array  # The source's brightness is (1, h, w).
    curves: Array  # These (2, 3, n) tables were applied to each picture's channels.
    noisiness: Array  # This (1,) array runs from 0 for a clean pair to 1 for a noisy one.


@block_kernel
def _measure_noise(_start: int, _stop: int, greens: tuple[Array, Array], responses: Array, noisiness: Array) -> None:
    """Store the `noisiness` of the noisier plane, from the deviation of its noise over that of its values."""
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
    if is_first_in_block():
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
    """Store in the (2, 3, rows, columns) `samples` a grid of pixels from the area that both pictures show.

    `shift` is the (dx, dy) between the pictures. An item of work is one row of one channel of one picture.
    """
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
        for x in range(row.size):  # There are two loops, since the first vectorizes and the second cannot.
            knots[x] = table_index(row[x])
        for run in range(0, row.size, _RUN):  # The scratch has room for a whole last run.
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
    """Store in `result` a picture's brightness, and its colour differences if there is room, mapped and blurred."""
    (count, height, width), newest = result.shape, -1
    mapped, knots = np.empty((3, width + _RUN), np.float32), np.zeros(width + _RUN, np.uint32)
    ring = np.empty((3, count, width), np.float32)  # This holds the last three rows, before they are blurred.
    for y in range(start, stop):
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for row in range(max(newest + 1, above), below + 1):
            _map_row(planes, row, tables, knots, mapped, ring[row % 3])
        newest = below
        for index in range(count):
            rows = ring[above % 3, index], ring[y % 3, index], ring[below % 3, index]
            blur_row(rows, blur_side(index, noisiness[0]), mapped[0], result[index, y])


def normalize(pictures: tuple[Array, Array], shift: Array, *, match_tones: bool) -> Normalized:
    """Return two pictures normalized for matching, given the (dx, dy) `shift` from the first to the second."""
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
