"""Mixes the frames at full size, one pass for each frame, and makes the (H, W, 3) picture in the last pass.

Two running means are kept, one of luma and one of colour, and a low-resolution `Field` gives the new frame's share of
each. In the last pass the field also holds a gain and an offset, and

    luma = gain * mixed luma + offset
    picture = luma + scale * (mixed colour - that colour's own luma)

`coloured` chooses the scale to fit the gamut. A pixel's colour is restored and mixed from that pixel alone, and then
only scaled, so it crosses no edge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array, read_only, rounding_of, white_of
from ...imaging.field import Field, locate, ramp_for, wide_rows, widen_plane
from ...imaging.pixel import Real, clamp, coded, f32, lerp, luminance, ramp
from ...runtime.jit import inline, kernel, portable
from ...runtime.memory import empty
from ...runtime.simd import load, load_pixels, prefetch, store, store_pixels, total
from ...runtime.threads import split
from .clipping import NOISE_FLOOR, Colour, ToneRelation, clipped, greatest, least, restored

# These index the planes of a frame's field. Only the last frame's field has the last two.
DETAIL_SHARE, COLOUR_SHARE, GAIN, OFFSET = range(4)
# The factor from the knee's width to the room that a strong colour makes under white. At the full knee, the room is
# nearly three quarters of its chroma.
_ROOM_MADE = f32(2.9)
_RUN = 16  # The number of pixels in a run, which is processed as one vector.
_AHEAD = 1024  # How far ahead of a run memory is prefetched, in array elements.

# One flat row each of the mixed colour, the frame, the mixed luma and the result.
_Rows = tuple[Array, Array, Array, Array]
# The field's rows above and below a pixel row, at full width, and the share of the lower one.
_Wide = tuple[Array, Array, f32]


class Controls(NamedTuple):
    """The numbers that a pass needs besides its fields. Only the last frame's pass uses the last three."""

    relation: ToneRelation  # The relation between the frame and the nearest exposure in the mix.
    brighter: bool  # Whether the frame is brighter than those in the mix, rather than darker.
    exposure: f32 = f32(1)  # The gain of linear light.
    saturation: f32 = f32(1)  # The gain of chroma.
    knee: f32 = f32(0)  # The width of the gamut's soft knee, as a share of the room under white.


@portable
def restored_pair(old: Colour, new: Colour, controls: Controls) -> tuple[Colour, Colour]:
    """Return a pixel's colours in the mix and in the frame, each `restored` from the other."""
    bright, dark = restored(new if controls.brighter else old, old if controls.brighter else new, controls.relation)
    return (dark, bright) if controls.brighter else (bright, dark)


@portable
def lightness(detail: Real, gain: Real, offset: Real, mixed: Real) -> Real:
    """Return a pixel's new luma, `gain * detail + offset`, where `detail` is the running mean of luma.

    The result is raised to white as `mixed`, the luma of the mixed colour, nears white, so that even the smallest light
    stays white.
    """
    return clamp(gain * detail + offset, ramp(mixed, f32(1) - f32(3) * NOISE_FLOOR, f32(1)), f32(1))


@portable
def exposed(luma: Real, gain: f32) -> Real:
    """Return `luma` with `gain` times the light, on a shoulder that leaves white where it is. Gamma is taken as 2."""
    light = luma * luma
    return math.sqrt(gain * light / (f32(1) + (gain - f32(1)) * light))


@portable
def _making_room(luma: Real, needed: Real) -> Real:
    """Return `luma`, lowered so that it leaves about `needed` room under white.

    It is divided by a smooth maximum of 1 and `luma + needed`.
    """
    excess, width = clamp(luma + f32(1.5) * needed - f32(1), f32(0), f32(2)), f32(2) * needed + f32(1e-9)
    return luma * width / (width + excess * excess)


@portable
def coloured(red: Real, green: Real, blue: Real, luma: Real, saturation: f32, knee: f32) -> Colour:
    """Return the colour at a new `luma`, or at a lower one if it is strong and would leave the gamut there.

    A pale colour, and so any light that clips in every frame, keeps its lightness and goes to white. Chroma is
    multiplied by `saturation`, and grows as a colour is brightened. What still does not fit is compressed by a soft
    `knee`.
    """
    grey, low, high = luminance(red, green, blue), least(red, green, blue), greatest(red, green, blue)
    scale, above, below = (
        saturation * math.sqrt((luma + NOISE_FLOOR) / (grey + NOISE_FLOOR)),
        high - grey + f32(1e-6),
        grey - low + f32(1e-6),
    )
    luma = _making_room(
        luma, (_ROOM_MADE * knee * min(saturation, f32(1))) * above * clamp(high - low, f32(0), f32(0.5))
    )
    # Limit the scale so that the greatest channel approaches white smoothly, and the least stays above black.
    room = f32(1) - luma
    soft = knee * room + f32(1e-9)
    room -= soft * soft / clamp(scale * above - room + f32(2) * soft, soft, f32(1e3))
    scale = clamp(scale, f32(0), clamp(room * below, f32(0), luma * above) / (above * below))
    return luma + scale * (red - grey), luma + scale * (green - grey), luma + scale * (blue - grey)


@inline
def _local(wide: _Wide, plane: int, x: int) -> Real:
    """Return one plane of the field for the run from pixel `x` on, interpolated between the two `wide` rows."""
    at = plane * wide[0].shape[1] + x
    return lerp(load(wide[0], at, _RUN), load(wide[1], at, _RUN), wide[2])


@inline
def _mix_run(
    rows: _Rows, wide: _Wide, x: int, left: int, controls: Controls, scale: f32, fresh: bool, mixes: Array
) -> None:
    """Store the mixed colour and the mixed luma of the run from pixel `x` on, in the four planes of `mixes`."""
    mixed, frame, detail, result = rows
    prefetch(mixed, 3 * x + _AHEAD)
    prefetch(frame, 3 * x + _AHEAD)
    prefetch(result, 3 * x + _AHEAD)
    old, new, at = load_pixels(mixed, 3 * x, _RUN), load_pixels(frame, 3 * x, _RUN), x & (mixes.shape[1] - 1)
    luma = luminance(old[0], old[1], old[2]) if fresh else load(detail, x, _RUN)
    store(mixes[3], at, scale * lerp(luma, luminance(new[0], new[1], new[2]), _local(wide, DETAIL_SHARE, left + x)))
    old, new = (scale * old[0], scale * old[1], scale * old[2]), (scale * new[0], scale * new[1], scale * new[2])
    bright = new if controls.brighter else old
    # Restore the colours only if a pixel of the run clips, which most runs are spared.
    if total(clipped(greatest(bright[0], bright[1], bright[2]))) > 0:
        old, new = restored_pair(old, new, controls)
    share = _local(wide, COLOUR_SHARE, left + x)
    store(mixes[0], at, lerp(old[0], new[0], share))
    store(mixes[1], at, lerp(old[1], new[1], share))
    store(mixes[2], at, lerp(old[2], new[2], share))


@inline
def _mix_runs(
    rows: _Rows, wide: _Wide, left: int, controls: Controls, limits: tuple[f32, f32], fresh: bool, mixes: Array
) -> None:
    """Mix and store the whole runs of `rows`, which start at pixel `left` of the `wide` field.

    Each stretch of the row takes two loops, one to mix and one to finish and store, since a single loop would not fit
    in the processor's registers.
    """
    (_, frame, detail, result), (white, rounding), stretch = rows, limits, mixes.shape[1]
    end = frame.size // 3 - _RUN + 1
    for first in range(0, end, stretch):
        for x in range(first, min(first + stretch, end), _RUN):
            _mix_run(rows, wide, x, left, controls, f32(1) / white, fresh, mixes)
        for x in range(first, min(first + stretch, end), _RUN):
            red, green = load(mixes[0], x - first, _RUN), load(mixes[1], x - first, _RUN)
            blue, luma = load(mixes[2], x - first, _RUN), load(mixes[3], x - first, _RUN)
            if len(wide[0]) > GAIN:
                gain, offset = _local(wide, GAIN, left + x), _local(wide, OFFSET, left + x)
                luma = lightness(luma, gain, offset, luminance(red, green, blue))
                luma = luma if controls.exposure == 1 else exposed(luma, controls.exposure)
                red, green, blue = coloured(red, green, blue, luma, controls.saturation, controls.knee)
            else:
                store(detail, x, coded(luma, white, rounding))
            red, green, blue = coded(red, white, rounding), coded(green, white, rounding), coded(blue, white, rounding)
            store_pixels(result, 3 * x, red, green, blue)


@kernel
def _mix_rows(
    start: int,
    stop: int,
    mixed: Array,
    frame: Array,
    field: Field,
    controls: Controls,
    limits: tuple[f32, f32],
    fresh: bool,
    detail: Array,
    result: Array,
) -> None:
    """Add rows `start` to `stop` of `frame` to the `mixed` colour, and store them in `result`.

    `detail` is the running mean of luma, and is updated in place. If the mix is `fresh`, it holds only the reference,
    and that mean is computed from `mixed` instead. `limits` holds the dtype's white and its rounding offset.
    """
    width, (planes, cell) = frame.shape[1], field
    whole, wide, ramp, newest = width - width % _RUN, wide_rows(len(planes), width, cell), ramp_for(cell), -1
    # The pixels after a row's last whole run are copied here, and mixed as one more run.
    spare = np.zeros((3, 3 * _RUN), frame.dtype)
    mixes = np.empty((4, _RUN * _RUN), np.float32)
    for y in range(start, stop):
        upper, lower, down = locate(y, cell, planes.shape[1])
        for i in range(max(newest + 1, upper), lower + 1):
            for plane in range(len(planes)):
                widen_plane(planes[plane, i], cell, ramp, wide[i & 1, plane])
        newest, local, lumas = lower, (wide[upper & 1], wide[lower & 1], down), detail[y] if detail.size else spare[2]
        old, new, out = mixed[y].reshape(-1), frame[y].reshape(-1), result[y].reshape(-1)
        _mix_runs((old, new, lumas, out), local, 0, controls, limits, fresh, mixes)
        if whole < width:
            for x in range(3 * whole, 3 * width):
                spare[0, x - 3 * whole], spare[1, x - 3 * whole] = old[x], new[x]
            for x in range(whole, width if detail.size else whole):
                spare[2, x - whole] = lumas[x]
            _mix_runs((spare[0], spare[1], spare[2], spare[0]), local, whole, controls, limits, fresh, mixes)
            for x in range(3 * whole, 3 * width):
                out[x] = spare[0, x - 3 * whole]
            for x in range(whole, width if detail.size else whole):
                lumas[x] = spare[2, x - whole]


class Mixture:
    """The running means of the frames added so far. They start as the reference, which is never overwritten."""

    def __init__(self, reference: Array) -> None:
        self._colour, self._detail = reference, empty(reference, (0, 0), reference.dtype)

    @property
    def picture(self) -> Array:
        """The finished picture, once a frame has been added whose field has all four planes."""
        return self._colour

    def add(self, frame: Array, field: Field, controls: Controls) -> None:
        """Mix in an aligned (H, W, 3) `frame`. Its `field` has two planes, or all four if it is the last frame."""
        mixed, fresh = read_only(self._colour), not self._detail.size
        if fresh:
            self._colour = empty(frame, dtype=frame.dtype)
        if fresh and len(field.planes) == GAIN:
            self._detail = empty(frame, frame.shape[:2], frame.dtype)
        limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
        arguments = mixed, frame, field, controls, limits, fresh, self._detail, self._colour
        split(_mix_rows, len(frame), *arguments, cost=3 * frame.shape[1])
