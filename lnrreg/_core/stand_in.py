"""What a frame would have shown had nothing moved, as far as its anchor can tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .blur import blur
from .domain_transform import CHANNELS, smooth
from .field import Field
from .frames import Array, white_of
from .jit import inline, kernel
from .picture import Picture
from .pixel import clamp, f32, lerp, luminance
from .pyramid import reduce
from .threads import split
from .tone import agreeing, look_up, sample, transfer_curves
from .trust import flow_faults, trust_map

# A cell's eight values: the smooth stand-in's colour, the trust, the curves' local error, the noise.
SMOOTH, TRUST, OFFSET, NOISE = 0, 3, 4, 7
_COLOURLESS = 15.0  # the curves' slope at which the anchor's colour is mostly rounding error
_AVERAGING = 4.0  # a pixel's noise over the median error of a cell, per unit of the working factor
_FILL_SIGMA = 0.05  # of the longer side
_FILL_EDGE = 0.05  # of sigma, per level of contrast
_FILL_PULL = 0.01
_CRUSHED, _BLOWN = 0.008, 0.95


class StandIn(NamedTuple):
    """Where trust is under 1, the frame gives way to `curves[anchor]` plus the offset, its noise cored."""

    curves: Array  # (3, TABLE_SIZE), from the anchor's values to the frame's
    cells: Array  # (h, w, 8)
    cell: int

    @property
    def trust(self) -> Array:
        return self.cells[..., TRUST]


@inline
def _colour_at(planes: Array, y: int, x: int) -> tuple[f32, f32, f32]:
    return planes[0, y, x], planes[1, y, x], planes[2, y, x]


@kernel
def _predict_rows(start: int, stop: int, anchor: Array, soft: Array, curves: Array, noise: f32, cells: Array) -> None:
    for y in range(start, stop):
        for x in range(anchor.shape[2]):
            sharp, blurred = _colour_at(anchor, y, x), _colour_at(soft, y, x)
            grey, blurred_grey = luminance(*sharp), luminance(*blurred)
            slope = f32(0)
            for channel in range(3):
                low, high = max(blurred[channel] - f32(2 / 255), f32(0)), blurred[channel] + f32(2 / 255)
                slope = max(slope, (look_up(curves[channel], high) - look_up(curves[channel], low)) / (high - low))
            # The steeper the curves, the more they magnify colour noise: first blur it, then drop it.
            added = noise * clamp(slope - f32(1), f32(0), f32(1e3))
            softness = clamp(added * f32(255 / 4) - f32(0.25), f32(0), f32(1))
            steep = slope * slope * f32(_COLOURLESS**-2)
            kept = f32(1) / (f32(1) + steep * steep)
            for channel in range(3):
                tint = lerp(sharp[channel] - grey, blurred[channel] - blurred_grey, softness)
                cells[y, x, SMOOTH + channel] = look_up(curves[channel], grey + kept * tint)
            cells[y, x, NOISE] = added


@kernel
def _load_errors(
    start: int, stop: int, anchor: Array, frame: Array, cells: Array, trust: Array, sums: Array, edges: Array
) -> None:
    for y in range(start, stop):
        for x in range(trust.shape[1]):
            left, above = np.uintp(max(x - 1, 0)), np.uintp(max(y - 1, 0))
            weight, across, down = trust[y, x] * trust[y, x], f32(0), f32(0)
            weight = weight * weight + f32(1e-9)
            for channel in range(3):
                known, foretold = anchor[channel, y, x], cells[y, x, channel]
                sums[y, x, channel] = weight * (frame[channel, y, x] - foretold)
                across += abs(known - anchor[channel, y, left]) + abs(foretold - cells[y, left, channel])
                down += abs(known - anchor[channel, above, x]) + abs(foretold - cells[above, x, channel])
            sums[y, x, 3] = weight
            edges[0, y, x], edges[1, y, x] = np.int32(f32(42.4) * across), np.int32(f32(42.4) * down)


@kernel
def _finish_cells(start: int, stop: int, sums: Array, trust: Array, cells: Array) -> None:
    for y in range(start, stop):
        for x in range(trust.shape[1]):
            scale = f32(1) / (sums[y, x, 3] + f32(_FILL_PULL))
            for channel in range(3):
                cells[y, x, OFFSET + channel] = sums[y, x, channel] * scale
            cells[y, x, TRUST] = trust[y, x]


def _shadow_noise(anchor: Picture, samples: tuple[Array, Array]) -> float:
    """The deviation of the anchor's noise in its darker half, and at least that of rounding to 8 bits."""
    step = max(1, min(anchor.full.shape[:2]) // 50)
    left, right = (anchor.full[::step, start::step, 1] / white_of(anchor.full.dtype) for start in (0, 2))
    if not right.size:
        return 0.0
    left = left[:, : right.shape[1]]
    between_pixels = np.abs(left - right)[left + right <= np.median(left + right)].mean()
    # That takes texture for noise. The difference from the frame takes misalignment for it instead.
    own, other = samples[0][1], samples[1][1]
    errors = np.abs(own[np.argsort(other)] - np.sort(own))[: len(own) // 2 + 1]
    between_frames = np.median(errors) * _AVERAGING * anchor.factor
    return max(float(min(between_pixels, between_frames)), 0.7 / 255)


def prepare(anchor: Picture, frame: Array, flow: Field) -> StandIn:
    """Judge the working picture `frame`, aligned by `flow`, and plan how to mend it."""
    half_anchor, half_frame = reduce(anchor.small), reduce(frame)
    (height, width), cell = half_anchor.shape[1:], 2 * anchor.factor
    overshoot, torn = flow_faults(flow, (height, width), cell, anchor.full.shape)
    # Just past the frame's edge, its repeated last pixels tell more than a clipped anchor does.
    outside = overshoot > f32(4 * cell) * ((half_anchor[1] > _BLOWN) | (half_anchor[1] < _CRUSHED))
    samples = agreeing(sample(half_anchor), sample(half_frame), ~sample(outside)[0])
    trust = trust_map(anchor.small, frame, half_frame, samples, outside, torn)
    curves, cells = transfer_curves(*samples), np.empty((height, width, 8), np.float32)
    soft = blur(blur(half_anchor, 1 / 3), 1 / 3)
    split(_predict_rows, height, half_anchor, soft, curves, f32(_shadow_noise(anchor, samples)), cells, cost=4 * width)
    # The curves' error is known where the frame is trusted, and spreads from there along like colours.
    # That follows vignetting and local tone mapping, and fills in where the anchor is blown out.
    sums, edges = np.empty((height, width, CHANNELS), np.float32), np.empty((2, height, width), np.uint8)
    split(_load_errors, height, half_anchor, half_frame, cells, trust, sums, edges, cost=4 * width)
    sigma = _FILL_SIGMA * max(height, width)
    smooth(sums, edges, sigma, _FILL_EDGE * sigma, iterations=2)
    split(_finish_cells, height, sums, trust, cells, cost=width)
    return StandIn(curves, cells, cell)
