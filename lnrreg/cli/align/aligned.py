"""Computes the pixels, the alpha channel and the flow that `lnrreg align` writes for each aligned frame.

The flow, the confidence and the opacity are computed a strip of rows at a time. Whole, they would take five times the
memory of an 8-bit frame.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._core.bracket import Aligned
from ..._core.frames import Array, as_rgb
from ..._core.imaging.field import Field, as_full_size
from ..._core.imaging.strips import samples_around, strips
from ..._core.imaging.warp import warp_rgb
from ..._core.runtime.memory import to_host
from ..._core.seam import Seam
from ...io.reading.files import Frames
from ...io.reading.read import read_with_alpha
from ...io.reading.transparency import opacity_of
from ...io.writing.formats import Output
from ...io.writing.write import samples_of
from ..stored import as_stored

_LEAST_OPAQUE_CONFIDENCE = 0.5  # With `--mask`, a pixel of lower confidence becomes transparent.
# The extra rows that are read above and below a strip. The bicubic filter reads two, and the warp sums in another order
# on the last rows of its input.
_WARP_MARGIN = 4

Strip = tuple[Array, Array]  # Some rows of a frame, and their opacity from 0 to 1.


def flow_by_strips(aligned: Aligned) -> Iterator[Array]:
    """Yield the (rows, W, 2) flow of each of the frame's `strips`, with the seam's margins."""
    shape, flow = aligned.picture.shape, aligned.flow
    if flow is None:
        yield from (np.zeros((rows.stop - rows.start, shape[1], 2), np.float32) for rows in strips(shape))
    elif isinstance(flow, Field):
        field = Field(to_host(flow.planes), flow.cell)
        for part, within in (samples_around(field, rows) for rows in strips(shape)):
            yield as_full_size(part, (within.stop, shape[1]))[within]
    else:
        dense = to_host(flow)
        yield from (dense[rows] for rows in strips(shape))


def _warp_strip(source: Array, flow: Array, rows: slice, seam: Seam, dtype: np.dtype[np.generic]) -> Array:
    """Return `rows` of the source, as RGB in `dtype`, warped by their `flow`. Only the rows in its reach are read."""
    up, down = math.floor(min(flow[..., 1].min(), 0)), math.ceil(max(flow[..., 1].max(), 0))
    top = max(rows.start + up - _WARP_MARGIN, 0)
    band = seam.opened(as_rgb(source[top : rows.stop + down + _WARP_MARGIN], dtype))
    within, padded = slice(rows.start - top, rows.stop - top), np.zeros((*band.shape[:2], 2), np.float32)
    padded[within] = flow
    return warp_rgb(band, padded)[within]


def _warped(aligned: Aligned, sources: Frames, seam: Seam) -> Iterator[Strip]:
    """Yield the strips of the frame as warped, without deghosting.

    The opacity is zero where the flow leaves the source, and follows the source's own alpha elsewhere.
    """
    header, (height, width) = sources.headers[aligned.number], aligned.picture.shape[:2]
    source = sources[aligned.number] if aligned.deghosted else None
    alpha = read_with_alpha(header, sources.profile)[1] if header.alpha else None
    for rows, flow in zip(strips((height, width)), flow_by_strips(aligned), strict=True):
        x = flow[..., 0] + np.arange(width, dtype=np.float32)
        y = flow[..., 1] + np.arange(rows.start, rows.stop, dtype=np.float32)[:, None]
        opacity = ((x > -0.5) & (y > -0.5) & (x < width - 0.5) & (y < height - 0.5)).astype(np.float32)
        if alpha is not None:
            opacity *= _warp_strip(alpha, flow, rows, seam, np.dtype(np.uint8))[..., 0] / np.float32(255)
        image = aligned.picture.host[rows] if source is None else _warp_strip(source, flow, rows, seam, source.dtype)
        yield seam.closed(image), seam.cropped(opacity)


def _deghosted(aligned: Aligned, sources: Frames, seam: Seam) -> Iterator[Strip]:
    """Yield the strips of the deghosted frame, which is opaque wherever any frame is."""
    for rows in strips(aligned.picture.shape):
        image = seam.closed(aligned.picture.host[rows])
        yield image, np.ones(image.shape[:2], np.float32) if sources.alpha is None else opacity_of(sources.alpha[rows])


def stored_frame(
    aligned: Aligned, sources: Frames, seam: Seam, output: Output, *, deghost: bool, mask: bool
) -> tuple[Array, bytes | None]:
    """Return the samples of the frame's file, with alpha last, and their profile."""
    shape, pieces = aligned.picture.shape, (_deghosted if deghost else _warped)(aligned, sources, seam)
    confidences = aligned.flow_confidence.confidence_by_strips() if mask and aligned.flow_confidence else None
    for rows, (image, opacity) in zip(strips(shape), pieces, strict=True):
        colours, profile = as_stored(image, sources, output)
        samples = samples_of(
            colours, opacity * (next(confidences) >= _LEAST_OPAQUE_CONFIDENCE) if confidences else opacity, output
        )
        if rows.start == 0:
            whole = np.empty((shape[0], *samples.shape[1:]), samples.dtype)
        whole[rows] = samples
    return whole, profile
