"""Fuses aligned (H, W, 3) frames into one picture of the same dtype, in the `natural` look.

There are five steps. The first four concern lightness alone, and work on small pictures.

1. `best_contrast` takes each fine band from the frames that show it best.
2. `tone_curve` fits one rising curve from the scene to the display, so lights stay lights and glows fall steadily.
3. `local_tone` applies that curve to whole surfaces, while the detail on them keeps its contrast.
4. `best_contrast` puts the fine bands back on.
5. `finish` gives each full-size pixel that lightness, and a colour mixed from the frames' own at that pixel.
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
from .clipping import NOISE_FLOOR, ToneRelation, fit_tone_relation
from .finish import COLOUR_SHARE, DETAIL_SHARE, GAIN, OFFSET, Controls, Mixture
from .local_tone import controls_of, map_tones
from .tone_curve import fit_tone_curve

_SURFACE_SIDE = 450  # The most samples along the longer side of the picture on which `local_tone` tells surfaces apart.
_LEAST_EXPOSED = f32(0.02)  # The square of the well-exposedness that is left to a black or white pixel.
# The share of chroma that is given back to a mix, since its darkest frames and its nearly clipped ones hold little.
_CHROMA_BOOST = 0.17
_KNEE = 0.5  # The share of the room under white in which a colour's chroma starts to be compressed.


@PerPixel
def _measure(y: int, x: int, planes: Array, luma: Array, measures: Array) -> None:
    """Store a pixel's luma, and its well-exposedness, its saturation and its greatest channel's height above luma.

    The first two `measures` are much gentler than Mertens's, since a quick change of frame draws a ring in a glow.
    """
    red, green, blue = planes[0, y, x], planes[1, y, x], planes[2, y, x]
    luma[0, y, x] = level = luminance(red, green, blue)
    measures[0, y, x] = f32(math.sqrt(abs(level * (f32(1) - level)) + _LEAST_EXPOSED))
    measures[1, y, x] = f32(math.sqrt(saturation(red, green, blue) + f32(2) * NOISE_FLOOR))
    measures[2, y, x] = clamp(red, clamp(green, blue, f32(1)), f32(1)) - level


@PerPixel
def _replace_ghosts(y: int, x: int, reference: Array, table: Array, merge_weight: Array, luma: Array) -> None:
    """Move `luma` to its prediction from the `reference`, through `table`, as the merge weight falls to 0."""
    predicted = table[np.uint32(clamp(reference[0, y, x], f32(0), f32(1)) * f32(255) + f32(0.5))]
    luma[0, y, x] = lerp(predicted, luma[0, y, x], merge_weight[0, y, x])


@PerPixel
def _update_mix(
    y: int, x: int, luma: Array, peak: Array, detail: Array, weight: Array, mix: Array, fields: Array
) -> None:
    """Add a frame to the low-resolution `mix`, and store its shares of detail and of colour in `fields`.

    `detail` is the frame's share of the finest band, and `weight` is its colour weight.
    """
    mix[2, y, x] += weight[0, y, x]
    share = weight[0, y, x] / mix[2, y, x]
    mix[0, y, x] = lerp(mix[0, y, x], luma[0, y, x], detail[0, y, x])
    mix[1, y, x] = lerp(mix[1, y, x], peak[0, y, x], share)
    fields[DETAIL_SHARE, y, x], fields[COLOUR_SHARE, y, x] = detail[0, y, x], share


@PerPixel
def _subtract_mix(y: int, x: int, mixed: Array, fields: Array) -> None:
    """Turn the low-resolution picture, which arrives in the `OFFSET` plane, into the offset.

    The low-resolution mix times the gain is subtracted, so that the full-size pass adds only finer detail.
    """
    fields[OFFSET, y, x] -= fields[GAIN, y, x] * mixed[0, y, x]


class _Sums(NamedTuple):
    """The running totals of the frames so far, at half the working size."""

    scene: Array  # The sum of their luma.
    # Three planes: the mixed luma, how far the greatest channel lies above luma, and the sum of the colour weights.
    mix: Array
    bands: tuple[Array, ...]  # The state of `BestContrast`.


def _best_contrast(shape: tuple[int, ...], params: Params, sums: tuple[Array, ...]) -> BestContrast:
    """Return a `BestContrast` with enough levels to bring `shape` down to at most `_SURFACE_SIDE`."""
    return BestContrast(1 + max(0, math.ceil(math.log2(max(shape) / _SURFACE_SIDE))), params.contrast_weight, sums)


def _measured(half: Array) -> tuple[Array, Array]:
    """Return the (1, h, w) luma and the (3, h, w) measures of a picture at half the working size."""
    luma, measures = empty(half, (1, *half.shape[1:])), empty(half)
    _measure(luma.shape, half, luma, measures, cost=2)
    return luma, measures


@scheduled
def _add_frame(
    luma: Array, measures: Array, merge_weight: Array | None, sums: _Sums | None, params: Params
) -> tuple[_Sums, Array]:
    """Return the sums with one more frame, and four planes for its field, of which only the two shares are filled."""
    scene, mix, band_sums = sums or (zeros(luma, luma.shape), zeros(luma, measures.shape), ())
    add(luma, scene)
    weight = product(power(measures[:1], params.exposure_weight), power(measures[1:2], params.saturation_weight))
    weight = weight if merge_weight is None else product(weight, merge_weight)
    bands, fields = _best_contrast(luma.shape, params, band_sums), empty(luma, (4, *luma.shape[1:]))
    _update_mix(luma.shape, luma, measures[2:], bands.add(luma, weight), weight, mix, fields)
    return _Sums(scene, mix, bands.sums), fields


@scheduled
def _last_fields(
    sums: _Sums, fields: Array, curve: tuple[Array, Array], shape: tuple[int, ...], params: Params
) -> Array:
    """Return all four planes of the last frame's field at the working size, `shape`, by steps 3 and 4."""
    bands = _best_contrast(fields.shape[1:], params, sums.bands)
    toned, gain = map_tones(bands.coarsest(sums.scene), bands.coarsest(sums.mix[1:2]), *curve)
    bands.restore(toned, gain, fields[OFFSET : OFFSET + 1], fields[GAIN : GAIN + 1])
    enlarged = expand(fields, (4, *shape))
    _subtract_mix(shape, expand(sums.mix[:1], (1, *shape)), enlarged)
    return enlarged


class NaturalLook:
    """Fuses a bracket one frame at a time, starting with the reference.

    Call `weigh` and then `add` for each frame. After the last one, `image` holds the picture.
    """

    def __init__(self, params: Params) -> None:
        self._params = params
        self._samples: list[Array] = []  # Each entry is a (3, n) sample of one frame's colours.
        self._sums: _Sums | None = None

    def weigh(self, picture: Picture, merge_weight: Array | None) -> None:
        """Add a frame to the low-resolution sums. Its `merge_weight`, if any, is at the working size."""
        self._picture = Picture(picture.full, math.inf) if self._params.blend == "full" else picture
        luma, measures = _measured(half := reduce(self._picture.working))
        self._samples.append(sample(half))
        send_to_host(self._samples[-1])
        if len(self._samples) == 1:
            self._reference = luma
        if merge_weight is not None:
            merge_weight = reduce(merge_weight.reshape(1, *merge_weight.shape))
            # Replace ghosts with the reference in this frame's tones. The scene is an unweighted mean of the frames,
            # so a ghost cannot just be left out of it.
            lumas = self._lumas()
            table = pair_by_rank(lumas[0], lumas[-1]).to_target(np.linspace(0, 1, 256)).astype(f32)
            _replace_ghosts(luma.shape, self._reference, table, merge_weight, luma)
        self._sums, self._fields = _add_frame(luma, measures, merge_weight, self._sums, self._params)

    def _lumas(self) -> list[Array]:
        """Return the (n,) luma of each frame's samples, on the host."""
        return [luminance(*colours) for colours in to_host(tuple(self._samples))]

    def _tone_relation(self) -> tuple[ToneRelation, bool]:
        """Return how the newest frame is related to the nearest earlier exposure, and whether it is the brighter."""
        *earlier, newest = to_host(tuple(self._samples))
        nearest = min(earlier, key=lambda colours: abs(colours.mean() - newest.mean()))
        brighter = bool(newest.mean() > nearest.mean())
        return fit_tone_relation(*(newest, nearest)[:: 1 if brighter else -1]), brighter

    def add(self, picture: Picture, last: bool) -> None:
        """Mix in, at full size, the frame that was just weighed. If it is the `last`, finish the picture."""
        shape, factor, params = self._picture.working.shape[1:], self._picture.factor, self._params
        if len(self._samples) == 1:
            self._mixture = Mixture(picture.full)
        elif not last:
            shares = Field(expand(self._fields[:GAIN], (GAIN, *shape)), factor)
            self._mixture.add(picture.full, shares, Controls(*self._tone_relation()))
        else:
            assert self._sums is not None
            curve = fit_tone_curve(np.sort(self._lumas()), params.strength)
            colour = 1 + _CHROMA_BOOST * curve.spread
            fields = _last_fields(self._sums, self._fields, (curve.tables, controls_of(curve, colour)), shape, params)
            gains = map(f32, (2**params.brightness, params.saturation * colour, _KNEE * curve.spread))
            self._mixture.add(picture.full, Field(fields, factor), Controls(*self._tone_relation(), *gains))
            self.image = self._mixture.picture
