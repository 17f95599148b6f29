"""The passes at full size: running mixes of the frames' luma and of their colour, and the picture made of the two.

A pixel's colour is mixed from that pixel alone and then only scaled, so it keeps a hue that the frames show, and
crosses no edge.

In: aligned (H, W, 3) frames, each with a `Field` of the planes named below. Out: the (H, W, 3) picture.
"""

from __future__ import annotations

import math

import numpy as np

from ...frames import Array, read_only, rounding_of, white_of
from ...imaging.field import Field, locate, ramp_for, wide_rows, widen_plane
from ...imaging.pixel import Real, clamp, coded, f32, lerp, luminance
from ...runtime.jit import inline, kernel, portable
from ...runtime.memory import empty
from ...runtime.simd import load, load_pixels, prefetch, store, store_pixels
from ...runtime.threads import split

DETAIL_SHARE, COLOUR_SHARE, GAIN, OFFSET = range(4)  # only the last frame's field has the last two
VEIL = f32(0.08)  # the level under which brightening would bring out noise rather than colour or detail
_INTO_WHITE = f32(4)  # the slope by which even the smallest light that is white in every frame reaches white
_RUN = 16  # pixels at a time
_AHEAD = 1024  # values ahead of a run that are fetched from memory

Controls = tuple[f32, f32, f32]  # gains of light and of colour, and the width of the gamut's knee


@portable
def lightness(detail: Real, gain: Real, offset: Real, mixed: Real) -> Real:
    return clamp(gain * detail + offset, clamp(f32(1) - _INTO_WHITE * (f32(1) - mixed), f32(0), f32(1)), f32(1))


@portable
def exposed(luma: Real, gain: f32) -> Real:
    """With `gain` times the light, on a shoulder that leaves white where it is."""
    light = luma * luma
    return math.sqrt(gain * light / (f32(1) + (gain - f32(1)) * light))


@portable
def coloured(red: Real, green: Real, blue: Real, luma: Real, saturation: f32, knee: f32) -> tuple[Real, Real, Real]:
    """The colour at another `luma`. It grows as it is brightened, and gives way where it would leave the gamut."""
    grey = luminance(red, green, blue)
    red, green, blue = red - grey, green - grey, blue - grey
    above = clamp(red, clamp(green, clamp(blue, f32(1e-6), f32(1)), f32(1)), f32(1))
    below = f32(0) - clamp(red, f32(-1), clamp(green, f32(-1), clamp(blue, f32(-1), f32(-1e-6))))
    scale = saturation * math.sqrt((luma + VEIL) / (grey + VEIL))
    room = f32(1) - luma
    soft = knee * room + f32(1e-9)
    room -= soft * soft / clamp(scale * above - room + f32(2) * soft, soft, f32(1e3))
    scale = clamp(scale, f32(0), clamp(room * below, f32(0), luma * above) / (above * below))
    return luma + scale * red, luma + scale * green, luma + scale * blue


@inline
def _local(wide: tuple[Array, Array, f32], plane: int, x: int) -> Real:
    at = plane * wide[0].shape[1] + x
    return lerp(load(wide[0], at, _RUN), load(wide[1], at, _RUN), wide[2])


@inline
def _mix_runs(
    rows: tuple[Array, Array, Array, Array],
    wide: tuple[Array, Array, f32],
    left: int,
    controls: Controls,
    limits: tuple[f32, f32],
    fresh: bool,
) -> None:
    """Whole runs, from pixel `left` of the `wide` fields. `rows` are flat: mix, frame, detail and result."""
    (mixed, frame, detail, result), (white, rounding) = rows, limits
    scale, (exposure, saturation, knee) = f32(1) / white, controls
    for x in range(0, frame.size // 3 - _RUN + 1, _RUN):
        prefetch(mixed, 3 * x + _AHEAD)
        prefetch(frame, 3 * x + _AHEAD)
        prefetch(result, 3 * x + _AHEAD)
        old, new = load_pixels(mixed, 3 * x, _RUN), load_pixels(frame, 3 * x, _RUN)
        luma = luminance(old[0], old[1], old[2]) if fresh else load(detail, x, _RUN)
        luma = scale * lerp(luma, luminance(new[0], new[1], new[2]), _local(wide, DETAIL_SHARE, left + x))
        share = _local(wide, COLOUR_SHARE, left + x)
        red, green = scale * lerp(old[0], new[0], share), scale * lerp(old[1], new[1], share)
        blue = scale * lerp(old[2], new[2], share)
        if len(wide[0]) > GAIN:
            gain, offset = _local(wide, GAIN, left + x), _local(wide, OFFSET, left + x)
            luma = lightness(luma, gain, offset, luminance(red, green, blue))
            luma = luma if exposure == 1 else exposed(luma, exposure)
            red, green, blue = coloured(red, green, blue, luma, saturation, knee)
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
    """`detail` is the mix of luma, which is that of `mixed` while it is `fresh`."""
    width, (planes, cell) = frame.shape[1], field
    whole, wide, ramp, newest = width - width % _RUN, wide_rows(len(planes), width, cell), ramp_for(cell), -1
    spare = np.zeros((3, 3 * _RUN), frame.dtype)  # for the rest of a row
    for y in range(start, stop):
        upper, lower, down = locate(y, cell, planes.shape[1])
        for i in range(max(newest + 1, upper), lower + 1):
            for plane in range(len(planes)):
                widen_plane(planes[plane, i], cell, ramp, wide[i & 1, plane])
        newest, local, lumas = lower, (wide[upper & 1], wide[lower & 1], down), detail[y] if detail.size else spare[2]
        old, new, out = mixed[y].reshape(-1), frame[y].reshape(-1), result[y].reshape(-1)
        _mix_runs((old, new, lumas, out), local, 0, controls, limits, fresh)
        if whole < width:
            for x in range(3 * whole, 3 * width):
                spare[0, x - 3 * whole], spare[1, x - 3 * whole] = old[x], new[x]
            for x in range(whole, width if detail.size else whole):
                spare[2, x - whole] = lumas[x]
            _mix_runs((spare[0], spare[1], spare[2], spare[0]), local, whole, controls, limits, fresh)
            for x in range(3 * whole, 3 * width):
                out[x] = spare[0, x - 3 * whole]
            for x in range(whole, width if detail.size else whole):
                lumas[x] = spare[2, x - whole]


class Mixture:
    """The frames so far, beginning with the reference, which is not ours to overwrite."""

    def __init__(self, reference: Array) -> None:
        self._colour, self._detail = reference, empty(reference, (0, 0), reference.dtype)

    def add(self, frame: Array, field: Field) -> None:
        self._mix(frame, field, (f32(1), f32(1), f32(0)))

    def finish(self, frame: Array, field: Field, brightness: float, saturation: float, knee: float) -> Array:
        self._mix(frame, field, (f32(2**brightness), f32(saturation), f32(knee)))
        return self._colour

    def _mix(self, frame: Array, field: Field, controls: Controls) -> None:
        mixed, fresh = read_only(self._colour), not self._detail.size
        if fresh:
            self._colour = empty(frame, dtype=frame.dtype)
        if fresh and len(field.planes) == GAIN:
            self._detail = empty(frame, frame.shape[:2], frame.dtype)
        limits = f32(white_of(frame.dtype)), f32(rounding_of(frame.dtype))
        arguments = mixed, frame, field, controls, limits, fresh, self._detail, self._colour
        split(_mix_rows, len(frame), *arguments, cost=3 * frame.shape[1])
