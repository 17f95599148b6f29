"""This module merges aligned (H, W, 3) frames into (H, W, 3) float32 linear radiance.

With the response curve g, and each frame's level z and relative exposure t, a pixel's radiance is

    sum(fade * g(z)) / sum(fade * t)

over the frames. That is the mean of their estimates g(z) / t, weighted by fade * t. The exposure is part of the weight
because shot noise falls with it, and `fade` falls from 1 to 0 as the pixel nears clipping. Gallo et al. (2015) merge to
radiance for their Figure 5 (section 3.1).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from ..deghosting.curves import CLIPPED
from ..frames import Array, read_only
from ..imaging.pixel import clamp, f32, ramp
from ..imaging.pointwise import PerPixel
from ..runtime.jit import portable
from ..runtime.memory import empty

# A frame fades out from this level up, with white at 1. There ever more of a pixel's neighbours have clipped, and the
# response curve is less certain.
_FADE_FROM = 0.5
# A frame also fades out as the light that darker frames predict for it rises between these multiples of its white. The
# range allows for the error of that prediction.
_OVERFLOW = f32(0.8), f32(1.2)
# This many frames are added in one pass, since a pass over the float result costs as much as a frame's own work.
_AT_ONCE = 3


@portable
def _code(rows: Array, y: int, index: int) -> np.uint32:
    """Return a sample as an index into the tables: an integer as it is, and a float as a 16-bit code."""
    value = rows[y, np.uintp(index)]
    return np.uint32(f32(value) * f32(65535) + f32(0.5)) if rows.itemsize == 4 else np.uint32(value)


@portable
def _unclipped(light: f32, white: f32) -> f32:
    """Return 1 if `light` is clearly under `white`, falling to 0 where it is clearly over."""
    return f32(1) - ramp(light, _OVERFLOW[0] * white, _OVERFLOW[1] * white)


@PerPixel
def _add_frames(
    y: int,
    x: int,
    frames: tuple[Array, ...],
    exposures: tuple[f32, ...],
    shortest: tuple[f32, ...],
    least: tuple[f32, ...],
    curve: Array,
    fades: Array,
    first: bool,
    weights: Array,
    mean: Array,
) -> None:
    """Add one pixel of `_AT_ONCE` frames to the running `mean` of the radiance, and to its sum of `weights`.

    Each frame is (H, 3 * W), and one whose exposure is zero is skipped. For each, `shortest` is the least exposure
    among the frames before it, and `least` is the lower limit of its fade. `curve` and `fades` give the light and the
    fade of each code. `first` says that `mean` holds nothing yet, and `weights` is empty if there is only one pass.

    Chroma subsampling leaves a small clipped light well under white, so a frame's own level does not always show that
    it clips. The light that the darker frames measure is therefore checked too.
    """
    red = green = blue = total = f32(0)
    if not first:
        total = weights[y, x]
        red, green, blue = total * mean[y, x, 0], total * mean[y, x, 1], total * mean[y, x, 2]
    white = curve[curve.size - 1]
    for number in range(_AT_ONCE):
        if exposures[number] > f32(0):
            rows, exposure = frames[number], exposures[number]
            codes = _code(rows, y, 3 * x), _code(rows, y, 3 * x + 1), _code(rows, y, 3 * x + 2)
            # Fade all channels by the brightest one, or hues would shift where one of them clips.
            peak = max(codes[0], codes[1], codes[2])
            fade, kept = fades[peak], f32(1)
            if exposure < shortest[number]:
                # This is the darkest frame so far. Drop the earlier ones if it shows that they all clip.
                kept = _unclipped(curve[peak] * shortest[number], white * exposure)
            elif total > f32(0):
                # Drop this frame if the mean of the earlier ones shows that it clips.
                fade *= _unclipped(max(red, green, blue) * exposure, white * total)
            fade = clamp(fade, least[number], f32(1))
            red, green, blue = (
                kept * red + fade * curve[codes[0]],
                kept * green + fade * curve[codes[1]],
                kept * blue + fade * curve[codes[2]],
            )
            total = kept * total + fade * exposure
    if weights.size:
        weights[y, x] = total
    scale = f32(1) / total if total > f32(0) else f32(0)
    mean[y, x, 0], mean[y, x, 1], mean[y, x, 2] = red * scale, green * scale, blue * scale


def merge_aligned(frames: Iterable[tuple[Array, float]], curve: Array, darkest: float, count: int) -> Array:
    """Return the (H, W, 3) float32 radiance of `count` pairs of an RGB frame and its exposure in stops.

    `curve` gives the light of each 16-bit code. The frame whose exposure is `darkest` keeps a small weight even where
    it clips, so that every pixel has a value.
    """
    pending = iter(frames)
    earlier: list[f32] = []
    for start in range(0, count, _AT_ONCE):
        images, stops = zip(*itertools.islice(pending, _AT_ONCE), strict=True)
        frame, spare = images[0], _AT_ONCE - len(images)
        if start == 0:
            mean, weights = empty(frame), empty(frame, frame.shape[:2] if count > _AT_ONCE else (0, 0))
            light = curve[:: 257 if frame.dtype.itemsize == 1 else 1]
            fades = np.interp(np.linspace(0, 1, len(light)), (_FADE_FROM, CLIPPED), (1, 0)) ** 2
            tables = [table.astype(f32) for table in (light, fades)]
        # Fill the last pass up with copies of a frame, whose exposures are zero.
        rows = tuple(read_only(image.reshape(len(image), -1)) for image in images + images[:1] * spare)
        exposures = tuple(f32(2.0**stop) for stop in stops + (-np.inf,) * spare)
        least = tuple(f32(0.01 * (stop == darkest)) for stop in stops + (np.inf,) * spare)
        earlier += exposures
        shortest = tuple(min(earlier[: start + number], default=f32(0)) for number in range(_AT_ONCE))
        _add_frames(frame.shape[:2], rows, exposures, shortest, least, *tables, start == 0, weights, mean, cost=8)
        # Release these frames before the next ones are aligned.
        del images, frame, rows
    return mean
