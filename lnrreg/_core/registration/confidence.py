"""This module computes `Registration.confidence`, the per-pixel confidence in a flow, from 0 to 1.

It estimates the flow's error e, in working pixels, from two (3, h, w) working pictures. Four signs of error add up:

- The forward-backward check fails: the flow back from the source does not return to the start. Either the point is
  hidden in the source, or one of the two flows is wrong.
- A second flow, found with both frames turned by 180 degrees, differs. The answer then depends on where the search
  began.
- The flow is rough nearby, as it is where it tears.
- The network finds that the warped source shows something else, as when a subject moved too far to be followed.

The confidence is 1 / (1 + (e / 3)**2), and zero where the flow leaves the source. A blank source gives none of these
signs, so the confidence is also scaled down if little of the frame clearly agrees.
"""

from __future__ import annotations

import numpy as np

from ..comparison.compare import compare, probability
from ..comparison.features import histogram_curves
from ..comparison.summaries import agreeing_share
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

# The confidence is a half at this error, in working pixels.
_HALF_CONFIDENCE_ERROR = 3.0
# Each pixel by which the flow deviates from its local mean counts as this many pixels of error.
_ROUGHNESS = 2.0
# A place where the frames certainly show different things counts as this many working pixels of error.
_MISMATCH = 6.0
# If less than this share of the frame clearly agrees, the whole confidence is scaled down in proportion.
_LEAST_AGREEING = 0.2


def _local_mean(planes: Array) -> Array:
    """Return the mean of each plane over about 9 x 9 pixels around each pixel."""
    return expand(blur(reduce(planes), 1 / 3), planes.shape)


def _resampled(field: Field, shape: tuple[int, ...], cell: int, gain: float) -> Array:
    """Return `field` times `gain`, resampled to a grid of that `shape` whose samples are `cell` pixels apart."""
    spacing = cell / field.cell
    return resample(field.planes, shape, spacing, spacing / 2 - 0.5, gain)


def _flow_between(first: Array, second: Array) -> Array:
    """Return the (2, h, w) flow between two working pictures.

    It is always found with the preset "balanced", whichever preset found the flow that is being checked.
    """
    pictures = [Picture(np.moveaxis(planes, 0, 2), np.inf, working=planes) for planes in (first, second)]
    flow, _ = estimate(pictures[0], pictures[1], PRESETS["balanced"], RunLog(), "")
    assert isinstance(flow, Field)
    return _resampled(flow, first.shape[1:], 1, 1)


def _turned(planes: Array) -> Array:
    """Return the planes turned by 180 degrees."""
    return planes[:, ::-1, ::-1].copy()


def _lengths(flow: Array) -> Array:
    """Return the (1, h, w) lengths of the vectors of a (2, h, w) flow."""
    return np.sqrt(flow[:1] ** 2 + flow[1:] ** 2)


def confidence_in(flow: Field, reference: Array, source: Array, factor: int) -> Field:
    """Return the confidence at the size of the working pictures, which are `factor` times smaller than the frames."""
    forward = _resampled(flow, reference.shape[1:], factor, 1 / factor)
    # The backward flow and the flow of the turned pictures should each cancel the forward flow.
    inconsistency = _lengths(forward + pull(_flow_between(source, reference), forward))
    inconsistency += _lengths(forward + _turned(_flow_between(_turned(reference), _turned(source))))
    # Count half of the inconsistency at its own pixel, and spread the other half and the roughness over those nearby.
    error = inconsistency / 2 + _local_mean(inconsistency / 2 + _ROUGHNESS * _lengths(forward - _local_mean(forward)))
    pictures = reduce(reference), reduce(pull(source, forward))
    mismatch = compare(*pictures, histogram_curves(*pictures), 2).mismatch
    error += _MISMATCH * probability(_resampled(mismatch, reference.shape[1:], 1, 1)) ** 2
    scale = min(agreeing_share(mismatch.planes) / _LEAST_AGREEING, 1)
    return Field(scale / (1 + (error / _HALF_CONFIDENCE_ERROR) ** 2), factor)


def _enlarged(field: Field, rows: slice, width: int) -> Array:
    """Return some full-size `rows` of a `field` as (C, rows, width) planes."""
    part, within = samples_around(field, rows)
    return _resampled(part, (within.stop, width), 1, 1)[:, within]


def confidence_of_rows(confidence: Field, flow: Field, rows: slice, shape: tuple[int, ...]) -> Array:
    """Return the full-size confidence in some `rows` of a frame of that `shape`, and zero where the flow leaves it."""
    height, width = shape[:2]
    result, (x, y) = _enlarged(confidence, rows, width)[0], _enlarged(flow, rows, width)
    x += np.arange(width, dtype=f32)
    y += np.arange(rows.start, rows.stop, dtype=f32)[:, None]
    result[(x <= -0.5) | (x >= width - 0.5) | (y <= -0.5) | (y >= height - 0.5)] = 0
    return result.clip(0, 1)
