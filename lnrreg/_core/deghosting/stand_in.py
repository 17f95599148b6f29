"""What a frame would have shown had nothing moved, as far as its anchor can tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array, white_of
from ..imaging.blur import blur
from ..imaging.domain_transform import CHANNELS, smooth
from ..imaging.field import Field
from ..imaging.picture import Picture
from ..imaging.pixel import clamp, f32, lerp, luminance
from ..imaging.pointwise import PerPixel, pick
from ..imaging.pyramid import reduce
from ..imaging.tone import agreeing, look_up, sample, sample_step, transfer_curves
from ..runtime.memory import device_of, empty, to_device, to_host
from .flow_faults import flow_faults
from .trust import doubt_map

# A cell's eight values: the smooth stand-in's colour, the trust, the curves' local error, the noise.
SMOOTH, TRUST, OFFSET, NOISE = 0, 3, 4, 7
_COLOURLESS = 15.0  # the curves' slope at which the anchor's colour is mostly rounding error
_AVERAGING = 1.7  # a pixel's noise over the typical error of a working pixel, per unit of the working factor
_FILL_SIGMA = 0.05  # of the longer side
_FILL_EDGE = 0.05  # of sigma, per level of contrast
_FILL_PULL = 0.01


class StandIn(NamedTuple):
    """Where trust is under 1, the frame gives way to `curves[anchor]` plus the offset, its noise cored."""

    curves: Array  # (3, TABLE_SIZE), from the anchor's values to the frame's
    cells: Array  # (h, w, 8)
    cell: int

    @property
    def trust(self) -> Array:
        return to_host(self.cells)[..., TRUST]


@PerPixel
def _predict(y: int, x: int, anchor: Array, soft: Array, curves: Array, noise: f32, cells: Array) -> None:
    grey = luminance(anchor[0, y, x], anchor[1, y, x], anchor[2, y, x])
    soft_grey, slope = luminance(soft[0, y, x], soft[1, y, x], soft[2, y, x]), f32(0)
    for channel in range(3):
        low, high = clamp(soft[channel, y, x] - f32(2 / 255), f32(0), f32(1)), soft[channel, y, x] + f32(2 / 255)
        slope = clamp((look_up(curves[channel], high) - look_up(curves[channel], low)) / (high - low), slope, f32(1e3))
    # The steeper the curves, the more they magnify colour noise: first blur it, then drop it.
    added = noise * clamp(slope - f32(1), f32(0), f32(1e3))
    softness = clamp(added * f32(255 / 4) - f32(0.25), f32(0), f32(1))
    steep = slope * slope * f32(1 / (_COLOURLESS * _COLOURLESS))
    kept = f32(1) / (f32(1) + steep * steep)
    for channel in range(3):
        tint = lerp(anchor[channel, y, x] - grey, soft[channel, y, x] - soft_grey, softness)
        cells[y, x, SMOOTH + channel] = look_up(curves[channel], grey + kept * tint)
    cells[y, x, NOISE] = added


@PerPixel
def _load_errors(
    y: int, x: int, anchor: Array, frame: Array, cells: Array, doubt: Array, sums: Array, edges: Array
) -> None:
    left, above = max(x - 1, 0), max(y - 1, 0)
    trust, across, down = f32(1) - doubt[0, y, x], f32(0), f32(0)
    weight = trust * trust * trust * trust + f32(1e-9)
    for channel in range(3):
        known, foretold = anchor[channel, y, x], cells[y, x, SMOOTH + channel]
        sums[y, x, channel] = weight * (frame[channel, y, x] - foretold)
        across += abs(known - anchor[channel, y, left]) + abs(foretold - cells[y, left, SMOOTH + channel])
        down += abs(known - anchor[channel, above, x]) + abs(foretold - cells[above, x, SMOOTH + channel])
    sums[y, x, 3] = weight
    edges[0, y, x], edges[1, y, x] = np.int32(f32(42.4) * across), np.int32(f32(42.4) * down)


@PerPixel
def _finish_cells(y: int, x: int, sums: Array, doubt: Array, cells: Array) -> None:
    scale = f32(1) / (sums[y, x, 3] + f32(_FILL_PULL))
    for channel in range(3):
        cells[y, x, OFFSET + channel] = sums[y, x, channel] * scale
    cells[y, x, TRUST] = f32(1) - doubt[0, y, x]


def _shadow_noise(anchor: Picture, samples: tuple[Array, Array]) -> float:
    """The deviation of the anchor's noise in its darker half, and at least that of rounding to 8 bits."""
    step = max(1, min(anchor.full.shape[:2]) // 50)
    if anchor.full.shape[1] < 3:
        return 0.0
    rows, white = anchor.full.reshape(1, len(anchor.full), -1), white_of(anchor.full.dtype)
    left, right = (pick(rows, step, 3 * step, 3 * start + 1)[0] / white for start in (0, 2))
    left = left[:, : right.shape[1]]
    between_pixels = np.abs(left - right)[left + right <= np.median(left + right)].mean()
    # That takes texture for noise. The difference from the frame takes misalignment for it instead.
    own, other = samples[0][1], samples[1][1]
    errors = np.abs(own[np.argsort(other)] - np.sort(own))[: len(own) // 2 + 1]
    between_frames = np.sort(errors)[: 1 + int(0.7 * len(errors))].mean() * _AVERAGING * anchor.factor
    return max(float(min(between_pixels, between_frames)), 0.7 / 255)


def prepare(anchor: Picture, frame: Array, flow: Field) -> StandIn:
    """Judge the working picture `frame`, aligned by `flow`, and plan how to mend it."""
    half_anchor, half_frame = reduce(anchor.working), reduce(frame)
    shape = half_anchor.shape[1:]
    outside, torn = flow_faults(flow, half_anchor, half_frame, anchor.full.shape)
    step = sample_step(outside)
    inside = sample(outside, step)[0] == 0
    samples = agreeing(sample(anchor.working, 2 * step), sample(frame, 2 * step), inside)
    # Noise widens a histogram, so curves are fitted at the size at which they are used.
    half_samples = agreeing(sample(half_anchor, step), sample(half_frame, step), inside)
    doubt = doubt_map(anchor.working, frame, samples, outside, torn)
    curves, cells = to_device(transfer_curves(*half_samples), device_of(frame)), empty(frame, (*shape, 8))
    soft = blur(blur(half_anchor, 1 / 3), 1 / 3)
    _predict(shape, half_anchor, soft, curves, f32(_shadow_noise(anchor, samples)), cells, cost=4)
    # The curves' error is known where the frame is trusted, and spreads from there along like colours.
    # That follows vignetting and local tone mapping, and fills in where the anchor is blown out.
    sums, edges = empty(frame, (*shape, CHANNELS)), empty(frame, (2, *shape), np.uint8)
    _load_errors(shape, half_anchor, half_frame, cells, doubt, sums, edges, cost=4)
    sigma = _FILL_SIGMA * max(shape)
    smooth(sums, edges, sigma, _FILL_EDGE * sigma, iterations=2)
    _finish_cells(shape, sums, doubt, cells)
    return StandIn(curves, cells, 2 * anchor.factor)
