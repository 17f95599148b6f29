"""Where a flow can be trusted. Four things speak against it, each reckoned in pixels of error.

- The flow back from the source does not return: the point is hidden there, or one of the two is wrong.
- A second flow, found with both frames upside down, differs: the answer hangs on where the search began.
- The flow is rough nearby, as it is where it tears.
- The trained comparison finds that the warped source shows something else: a subject moved too far to follow.

A blank source gives none of these signs, so the confidence is also scaled down if little clearly agrees.

In: two (3, h, w) working pictures and the flow between them. Out: the (H, W) confidence, from 0 to 1.
"""

from __future__ import annotations

import numpy as np

from ..comparison.compare import compare, probability
from ..comparison.features import histogram_curves
from ..comparison.verdicts import confirmed_share
from ..frames import Array
from ..imaging.field import Field
from ..imaging.filters.blur import blur
from ..imaging.filters.pyramid import expand, reduce
from ..imaging.picture import Picture
from ..imaging.pixel import f32
from ..imaging.resample import pull, resample
from ..imaging.strips import samples_around
from ..params import PRESETS
from ..runtime.run_log import RunLog
from .coarse_to_fine import estimate

_HALF = 3.0  # the error, in working pixels, at which the confidence is a half
_ROUGHNESS = 2.0  # pixels of error per pixel of the flow's deviation nearby
_MISMATCH = 6.0  # pixels of error where the frames surely show different things
_CONFIRMED = 0.2  # the share of the frames that must clearly agree, or no part of the flow is fully trusted


def _around(planes: Array) -> Array:
    """A mean over about 9 x 9 pixels."""
    return expand(blur(reduce(planes), 1 / 3), planes.shape)


def _resampled(field: Field, shape: tuple[int, ...], cell: int, gain: float) -> Array:
    spacing = cell / field.cell
    return resample(field.planes, shape, spacing, spacing / 2 - 0.5, gain)


def _flow_between(first: Array, second: Array) -> Array:
    """Always by `balanced`, whatever found the flow that is judged."""
    pictures = [Picture(np.moveaxis(planes, 0, 2), np.inf, working=planes) for planes in (first, second)]
    flow, _ = estimate(pictures[0], pictures[1], PRESETS["balanced"], RunLog(), "")
    assert isinstance(flow, Field)
    return _resampled(flow, first.shape[1:], 1, 1)


def _turned(planes: Array) -> Array:
    return planes[:, ::-1, ::-1].copy()


def _lengths(flow: Array) -> Array:
    return np.sqrt(flow[:1] ** 2 + flow[1:] ** 2)


def confidence_in(flow: Field, reference: Array, source: Array, factor: int) -> Field:
    """Return the confidence at the size of the working pictures, which are `factor` times smaller than the frames."""
    forward = _resampled(flow, reference.shape[1:], factor, 1 / factor)
    astray = _lengths(forward + pull(_flow_between(source, reference), forward))
    astray += _lengths(forward + _turned(_flow_between(_turned(reference), _turned(source))))
    error = astray / 2 + _around(astray / 2 + _ROUGHNESS * _lengths(forward - _around(forward)))
    pictures = reduce(reference), reduce(pull(source, forward))
    mismatch = compare(*pictures, histogram_curves(*pictures), 2).mismatch
    error += _MISMATCH * probability(_resampled(mismatch, reference.shape[1:], 1, 1)) ** 2
    trust = min(confirmed_share(mismatch.planes) / _CONFIRMED, 1)
    return Field(trust / (1 + (error / _HALF) ** 2), factor)


def _enlarged(field: Field, rows: slice, width: int) -> Array:
    part, within = samples_around(field, rows)
    return _resampled(part, (within.stop, width), 1, 1)[:, within]


def confidence_of_rows(confidence: Field, flow: Field, rows: slice, shape: tuple[int, ...]) -> Array:
    """Enlarge the `confidence` for some `rows` of a frame of that `shape`. It is zero where the flow leaves it."""
    height, width = shape[:2]
    result, (x, y) = _enlarged(confidence, rows, width)[0], _enlarged(flow, rows, width)
    x += np.arange(width, dtype=f32)
    y += np.arange(rows.start, rows.stop, dtype=f32)[:, None]
    result[(x <= -0.5) | (x >= width - 0.5) | (y <= -0.5) | (y >= height - 0.5)] = 0
    return result.clip(0, 1)
