"""What `lnrreg align` makes of each aligned frame."""

from __future__ import annotations

import numpy as np
from PIL import Image, ImageDraw

from .._core.bracket import Aligned
from .._core.frames import Array, as_rgb, convert
from .._core.imaging.field import as_full_size
from .._core.imaging.warp import warp_rgb
from .._core.runtime.memory import to_host
from .._core.seam import Seam
from ..io.reading.files import Frames
from ..io.reading.read import read_pixels

_PANEL = 900  # pixels along a panel's longer side
_MOST_DRAWN = 2500
_KEPT, _DROPPED = (0, 220, 255), (255, 110, 0)


def full_flow(aligned: Aligned) -> Array:
    shape = aligned.picture.shape
    return np.zeros((*shape[:2], 2), np.float32) if aligned.flow is None else to_host(as_full_size(aligned.flow, shape))


def picture_of(aligned: Aligned, flow: Array, sources: Frames, seam: Seam, *, deghost: bool) -> tuple[Array, Array]:
    """The frame and its opacity, which is zero where the source has nothing to show."""
    height, width = flow.shape[:2]
    if deghost:
        image = seam.closed(aligned.picture.host)
        return image, np.ones(image.shape[:2], np.float32) if sources.opacity is None else sources.opacity
    x = flow[..., 0] + np.arange(width, dtype=np.float32)
    y = flow[..., 1] + np.arange(height, dtype=np.float32)[:, None]
    opacity = ((x > -0.5) & (y > -0.5) & (x < width - 0.5) & (y < height - 0.5)).astype(np.float32)
    header = sources.headers[aligned.number]
    if header.alpha and (own := read_pixels(header, sources.profile)[1]) is not None:
        opacity *= warp_rgb(seam.opened(as_rgb(own, np.dtype(np.uint8))), flow)[..., 0] / np.float32(255)
    image = warp_rgb(seam.opened(sources[aligned.number]), flow) if aligned.deghosted else aligned.picture.host
    return seam.closed(image), seam.cropped(opacity)


def _flow_colours(flow: Array) -> tuple[Image.Image, float]:
    x, y = np.moveaxis(flow - np.median(flow, axis=(0, 1)), 2, 0)
    scale = max(float(np.quantile(np.hypot(x, y), 0.98)), 1.0)
    planes = np.arctan2(y, x) / (2 * np.pi) % 1, np.minimum(np.hypot(x, y) / scale, 1), np.ones_like(x)
    return Image.merge("HSV", [Image.fromarray((255 * plane).astype(np.uint8)) for plane in planes]), scale


def draw_diagnostics(aligned: Aligned, flow: Array, confidence: Array) -> Image.Image:
    """Three panels: the matches on the aligned frame, the flow, and the confidence in it."""
    assert aligned.matches is not None
    scale, matches = _PANEL / max(flow.shape), aligned.matches
    size, step = (max(1, round(flow.shape[1] * scale)), max(1, round(flow.shape[0] * scale))), max(1, int(1 / scale))
    first = Image.fromarray(convert(aligned.picture.host[::step, ::step], np.dtype(np.uint8)) // 4 * 3).resize(size)
    pen = ImageDraw.Draw(first)
    for index in np.random.default_rng(0).permutation(len(matches))[:_MOST_DRAWN]:
        start, end = (tuple((points[index] * scale).tolist()) for points in (matches.reference, matches.source))
        pen.line([start, end], _KEPT if matches.kept[index] else _DROPPED)
        pen.circle(start, 1, _KEPT if matches.kept[index] else _DROPPED)
    colours, reach = _flow_colours(flow[::step, ::step])
    panels = {
        f"Matches: {matches.kept.sum()} kept (blue) of {len(matches)}": first,
        f"Flow less its median: hue is direction, full colour is {reach:.1f} px": colours.convert("RGB").resize(size),
        "Confidence: white is trusted": Image.fromarray((255 * confidence[::step, ::step]).astype(np.uint8)).resize(
            size
        ),
    }
    sheet = Image.new("RGB", (3 * (size[0] + 8) + 8, size[1] + 40), "grey")
    for index, (title, panel) in enumerate(panels.items()):
        sheet.paste(panel, (8 + index * (size[0] + 8), 32))
        ImageDraw.Draw(sheet).text((8 + index * (size[0] + 8), 6), title, "white", font_size=17)
    return sheet
