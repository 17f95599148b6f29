"""Draws the sheet of matches, flow and confidence that `lnrreg align --diagnostics` writes for a frame."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from PIL import Image, ImageDraw

from ..._core.bracket import Aligned
from ..._core.frames import Array, convert
from ..._core.imaging.strips import strips
from .aligned import flow_by_strips

_PANEL = 900  # The length of a panel's longer side, in pixels.
_MOST_DRAWN = 2500  # The greatest number of matches that are drawn.
_KEPT, _DROPPED = (0, 220, 255), (255, 110, 0)  # The RGB colours of the matches that weeding kept and dropped.


def _flow_colours(flow: Array) -> tuple[Image.Image, float]:
    """Return a colour-coded image of a flow less its median, and the length in pixels that has full saturation.

    Hue shows the direction, and saturation the length.
    """
    x, y = np.moveaxis(flow - np.median(flow, axis=(0, 1)), 2, 0)
    scale = max(float(np.quantile(np.hypot(x, y), 0.98)), 1.0)
    planes = np.arctan2(y, x) / (2 * np.pi) % 1, np.minimum(np.hypot(x, y) / scale, 1), np.ones_like(x)
    return Image.merge("HSV", [Image.fromarray((255 * plane).astype(np.uint8)) for plane in planes]), scale


def _subsampled(pieces: Iterable[Array], shape: tuple[int, ...], step: int) -> Array:
    """Return every `step`-th row and column of an array that comes in the `strips` of `shape`."""
    placed = zip(strips(shape), pieces, strict=True)
    return np.concatenate([piece[-rows.start % step :: step, ::step].copy() for rows, piece in placed])


def draw_diagnostics(aligned: Aligned) -> Image.Image:
    """Return an image of three panels: the matches on the aligned frame, the flow, and the confidence in it."""
    assert aligned.matches is not None
    assert aligned.flow_confidence is not None
    shape = aligned.picture.shape
    scale, matches = _PANEL / max(shape[:2]), aligned.matches
    size, step = (max(1, round(shape[1] * scale)), max(1, round(shape[0] * scale))), max(1, int(1 / scale))
    first = Image.fromarray(convert(aligned.picture.host[::step, ::step], np.dtype(np.uint8)) // 4 * 3).resize(size)
    pen = ImageDraw.Draw(first)
    for index in np.random.default_rng(0).permutation(len(matches))[:_MOST_DRAWN]:
        start, end = (tuple((points[index] * scale).tolist()) for points in (matches.reference, matches.source))
        pen.line([start, end], _KEPT if matches.kept[index] else _DROPPED)
        pen.circle(start, 1, _KEPT if matches.kept[index] else _DROPPED)
    colours, reach = _flow_colours(_subsampled(flow_by_strips(aligned), shape, step))
    confidence = _subsampled(aligned.flow_confidence.confidence_by_strips(), shape, step)
    panels = {
        f"Matches: {matches.kept.sum()} kept (blue) of {len(matches)}": first,
        f"Flow less its median: hue is direction, full colour is {reach:.1f} px": colours.convert("RGB").resize(size),
        "Confidence: white is trusted": Image.fromarray((255 * confidence).astype(np.uint8)).resize(size),
    }
    sheet = Image.new("RGB", (3 * (size[0] + 8) + 8, size[1] + 40), "grey")
    for index, (title, panel) in enumerate(panels.items()):
        sheet.paste(panel, (8 + index * (size[0] + 8), 32))
        ImageDraw.Draw(sheet).text((8 + index * (size[0] + 8), 6), title, "white", font_size=17)
    return sheet
