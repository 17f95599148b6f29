"""The `natural` look, in five steps. The first four are about lightness alone, and work on small pictures.

1. `best_contrast`: the fine bands, each from the frames that show it best.
2. `tone_curve`: one rising curve from the scene to the display, so lights stay lights and glows fall steadily.
3. `local_tone`: that curve moves whole surfaces, and the detail on them keeps its contrast.
4. `best_contrast` again: the fine bands go back on.
5. `finish`: at full size, each pixel gets that lightness, and a colour mixed from the frames' own at that pixel.

In: aligned (H, W, 3) frames, the reference first. Out: the (H, W, 3) picture, in their dtype.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.field import Field
from ...imaging.filters.pyramid import expand, reduce
from ...imaging.histogram_matching import pair_by_rank
from ...imaging.picture import Picture
from ...imaging.pixel import clamp, f32, lerp, luminance, saturation
from ...imaging.pointwise import PerPixel, add, power, product, zeros
from ...imaging.tone import sample
from ...params import Params
from ...runtime.memory import empty, send_to_host, to_host
from ...runtime.schedules.schedule import scheduled
from .best_contrast import BestContrast
from .clipping import VEIL, Handover, fit_handover
from .finish import COLOUR_SHARE, DETAIL_SHARE, GAIN, OFFSET, Controls, Mixture
from .local_tone import controls_of, map_tones
from .tone_curve import fit_tone_curve

_SURFACE_SIDE = 450  # samples along the longer side, at most, among which surfaces are told apart
_LEAST_EXPOSED = f32(0.02)  # what is left to a frame that is black or white
_DILUTION = 0.17  # the colour to give back to a mix, since its darkest frames and its shoulders hold little
_KNEE = 0.5  # the share of the room under white in which a colour starts to give way


@PerPixel
def _measure(y: int, x: int, planes: Array, luma: Array, measures: Array) -> None:
    """Mertens's exposedness and saturation, but much gentler: a quick change of frame draws a ring in a glow."""
    red, green, blue = planes[0, y, x], planes[1, y, x], planes[2, y, x]
    luma[0, y, x] = level = luminance(red, green, blue)
    measures[0, y, x] = f32(math.sqrt(abs(level * (f32(1) - level)) + _LEAST_EXPOSED))
    measures[1, y, x] = f32(math.sqrt(saturation(red, green, blue) + f32(2) * VEIL))
    measures[2, y, x] = clamp(red, clamp(green, blue, f32(1)), f32(1)) - level


@PerPixel
def _stand_in(y: int, x: int, reference: Array, table: Array, merge_weight: Array, luma: Array) -> None:
    predicted = table[np.uint32(clamp(reference[0, y, x], f32(0), f32(1)) * f32(255) + f32(0.5))]
    luma[0, y, x] = lerp(predicted, luma[0, y, x], merge_weight[0, y, x])


@PerPixel
def _share_out(
    y: int, x: int, luma: Array, peak: Array, detail: Array, weight: Array, mix: Array, fields: Array
) -> None:
    """`mix` has its luma, how far its greatest channel lies above that, and the sum of its colour weights."""
    mix[2, y, x] += weight[0, y, x]
    share = weight[0, y, x] / mix[2, y, x]
    mix[0, y, x] = lerp(mix[0, y, x], luma[0, y, x], detail[0, y, x])
    mix[1, y, x] = lerp(mix[1, y, x], peak[0, y, x], share)
    fields[DETAIL_SHARE, y, x], fields[COLOUR_SHARE, y, x] = detail[0, y, x], share


@PerPixel
def _take_off(y: int, x: int, mixed: Array, fields: Array) -> None:
    """The offset comes as the picture. The full-size mix is to add only what is finer than that."""
    fields[OFFSET, y, x] -= fields[GAIN, y, x] * mixed[0, y, x]


class _Sums(NamedTuple):
    """What the frames so far add up to, at half the working size."""

    scene: Array  # the sum of their luma
    mix: Array
    bands: tuple[Array, ...]


def _best_contrast(shape: tuple[int, ...], params: Params, sums: tuple[Array, ...]) -> BestContrast:
    return BestContrast(1 + max(0, math.ceil(math.log2(max(shape) / _SURFACE_SIDE))), params.contrast_weight, sums)


def _measured(half: Array) -> tuple[Array, Array]:
    luma, measures = empty(half, (1, *half.shape[1:])), empty(half)
    _measure(luma.shape, half, luma, measures, cost=2)
    return luma, measures


@scheduled
def _add_frame(
    luma: Array, measures: Array, trust: Array | None, sums: _Sums | None, params: Params
) -> tuple[_Sums, Array]:
    """Return the sums with one more frame, and room for four fields, of which its two shares are filled."""
    scene, mix, band_sums = sums or (zeros(luma, luma.shape), zeros(luma, measures.shape), ())
    add(luma, scene)
    weight = product(power(measures[:1], params.exposure_weight), power(measures[1:2], params.saturation_weight))
    weight = weight if trust is None else product(weight, trust)
    bands, fields = _best_contrast(luma.shape, params, band_sums), empty(luma, (4, *luma.shape[1:]))
    _share_out(luma.shape, luma, measures[2:], bands.add(luma, weight), weight, mix, fields)
    return _Sums(scene, mix, bands.sums), fields


@scheduled
def _last_fields(
    sums: _Sums, fields: Array, curve: tuple[Array, Array], shape: tuple[int, ...], params: Params
) -> Array:
    """Return all four of the last frame's fields, at the working size."""
    bands = _best_contrast(fields.shape[1:], params, sums.bands)
    toned, gain = map_tones(bands.coarsest(sums.scene), bands.coarsest(sums.mix[1:2]), *curve)
    bands.restore(toned, gain, fields[OFFSET : OFFSET + 1], fields[GAIN : GAIN + 1])
    enlarged = expand(fields, (4, *shape))
    _take_off(shape, expand(sums.mix[:1], (1, *shape)), enlarged)
    return enlarged


class NaturalLook:
    def __init__(self, params: Params) -> None:
        self._params = params
        self._samples: list[Array] = []  # (3, n) of each frame's colours
        self._sums: _Sums | None = None

    def weigh(self, picture: Picture, merge_weight: Array | None) -> None:
        self._picture = Picture(picture.full, math.inf) if self._params.blend == "full" else picture
        luma, measures = _measured(half := reduce(self._picture.working))
        self._samples.append(sample(half))
        send_to_host(self._samples[-1])
        if len(self._samples) == 1:
            self._reference = luma
        trust = None if merge_weight is None else reduce(merge_weight.reshape(1, *merge_weight.shape))
        if trust is not None:  # the scene is a plain mean, so a ghost cannot just be left out of it
            lumas = self._lumas()
            table = pair_by_rank(lumas[0], lumas[-1]).to_target(np.linspace(0, 1, 256)).astype(f32)
            _stand_in(luma.shape, self._reference, table, trust, luma)
        self._sums, self._fields = _add_frame(luma, measures, trust, self._sums, self._params)

    def _lumas(self) -> list[Array]:
        """Return the (frames, n) lumas of the samples so far, each frame's in order."""
        return [luminance(*colours) for colours in to_host(tuple(self._samples))]

    def _handover(self) -> tuple[Handover, bool]:
        """Return how the newest frame is related to the nearest earlier exposure, and whether it is the brighter."""
        *earlier, newest = to_host(tuple(self._samples))
        nearest = min(earlier, key=lambda colours: abs(colours.mean() - newest.mean()))
        brighter = bool(newest.mean() > nearest.mean())
        return fit_handover(*(newest, nearest)[:: 1 if brighter else -1]), brighter

    def add(self, picture: Picture, last: bool) -> None:
        shape, factor, params = self._picture.working.shape[1:], self._picture.factor, self._params
        if len(self._samples) == 1:
            self._mixture = Mixture(picture.full)
        elif not last:
            shares = Field(expand(self._fields[:GAIN], (GAIN, *shape)), factor)
            self._mixture.add(picture.full, shares, Controls(*self._handover()))
        else:
            assert self._sums is not None
            curve = fit_tone_curve(np.sort(self._lumas()), params.strength)
            colour = 1 + _DILUTION * curve.spread
            fields = _last_fields(self._sums, self._fields, (curve.tables, controls_of(curve, colour)), shape, params)
            gains = map(f32, (2**params.brightness, params.saturation * colour, _KNEE * curve.spread))
            self._mixture.add(picture.full, Field(fields, factor), Controls(*self._handover(), *gains))
            self.image = self._mixture.picture
