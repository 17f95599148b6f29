"""Draws the input and the output of each stage for docs/method.md, into docs/stages/.

The scene is Middlebury's motorcycle (Scharstein et al., 2014), as scikit-image ships it. Its two viewpoints are real,
and its light and exposures are simulated.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import cv2
import matplotlib
import numpy as np
import skimage.data
from PIL import Image, ImageDraw

import lnrreg
from lnrreg._core.bracket import Bracket
from lnrreg._core.frames import Array, as_rgb
from lnrreg._core.imaging.picture import Picture
from lnrreg._core.registration.grid.matching.normalize import normalize
from lnrreg._core.runtime.run_log import RunLog
from lnrreg.evaluation.camera import expose, linearize
from lnrreg.evaluation.scene import pixel_grid

FOLDER = Path(__file__).parents[1] / "docs/stages"
_SIZE = (556, 375)  # the width and height of a frame
_PANEL = (400, 270)  # and of a picture in a figure
_TITLE_HEIGHT = 26  # pixels
_STOPS = (-3, 0)  # the exposures of the reference and of the source
_SHIFTS = (-50, 0)  # the horizontal flow, in pixels, at the two ends of the colour scale
_KEPT, _DROPPED = (0, 220, 255), (255, 110, 0)


def _scenes() -> tuple[Array, Array]:
    """Return the linear light at the left and at the right viewpoint, under a lamp at the upper right."""
    left, right = (
        linearize(cv2.resize(view, _SIZE, interpolation=cv2.INTER_AREA))
        for view in skimage.data.stereo_motorcycle()[:2]
    )
    falloff = [
        12 / (1 + (np.linalg.norm(pixel_grid(left.shape) - lamp, axis=2, keepdims=True) / 150) ** 2) ** 1.6
        for lamp in ((450, 70), (437, 70))
    ]
    return (left * falloff[0]).astype("f4"), (right * falloff[1]).astype("f4")


def _coloured(values: Array, limits: tuple[float, float], scale: str = "viridis") -> Array:
    return matplotlib.colormaps[scale]((values - limits[0]) / (limits[1] - limits[0]), bytes=True)[..., :3]


def _dots(background: Array, points: Array, colours: Array, radius: float) -> Array:
    image = Image.fromarray(background // 3)
    pen = ImageDraw.Draw(image)
    for point, colour in zip(points.tolist(), colours.tolist(), strict=True):
        pen.circle(point, radius, tuple(colour))
    return np.asarray(image)


def _save(name: str, panels: dict[str, Array]) -> None:
    """Write the pictures side by side under their titles."""
    sheet = Image.new("RGB", (len(panels) * (_PANEL[0] + 4) - 4, _PANEL[1] + _TITLE_HEIGHT), "white")
    for number, (title, picture) in enumerate(panels.items()):
        left = number * (_PANEL[0] + 4)
        sheet.paste(Image.fromarray(picture).resize(_PANEL, Image.Resampling.LANCZOS), (left, _TITLE_HEIGHT))
        ImageDraw.Draw(sheet).text((left, 3), title, "black", font_size=17)
    sheet.save(FOLDER / f"{name}.jpg", quality=85)


def _registration_panels(dark: Array, bright: Array, preset: str, radius: float) -> tuple[Array, Array, Array]:
    """Return pictures of a preset's matches, of which of them it keeps, and of its flow."""
    found = lnrreg.register(dark, bright, preset=preset)
    points, shifts = found.matches.reference, found.matches.source - found.matches.reference
    return (
        _dots(dark, points, _coloured(shifts[:, 0], _SHIFTS), radius),
        _dots(dark, points, np.where(found.matches.kept[:, None], _KEPT, _DROPPED), radius),
        _coloured(found.flow[..., 0], _SHIFTS),
    )


def draw_registration(dark: Array, bright: Array) -> None:
    """Draw the stages from two frames to the warped source."""
    first, second = (Picture(as_rgb(frame), 1).working for frame in (dark, bright))
    normalized = [
        normalize(pair, np.zeros(2, "f4"), match_tones=True)[1][0] for pair in ((second, first), (first, second))
    ]
    greys = [_coloured(plane, (0, 255), "gray") for plane in normalized]
    _save(
        "normalize",
        {"Reference": dark, "Source": bright, "Reference, normalized": greys[0], "Source, normalized": greys[1]},
    )
    matches, weeded, flow = _registration_panels(dark, bright, "balanced", 2.5)
    _save("match", {"Reference, normalized": greys[0], "Source, normalized": greys[1], "Each node's shift": matches})
    _save("weed", {"Each node's shift": matches, "Kept (blue) and distrusted (orange)": weeded})
    _save("propagate", {"Weeded matches": weeded, "Dense flow": flow})
    titles = "Corners and their shifts", "Kept (blue) and dropped (orange)", "Dense flow"
    _save("paper", dict(zip(titles, _registration_panels(dark, bright, "paper", 2.5), strict=True)))
    found = lnrreg.register(dark, bright)
    _save("warp", {"Source": bright, "Dense flow": flow, "Warped source": lnrreg.warp(bright, found.flow)})
    _save("confidence", {"Dense flow": flow, "Confidence (white is 1)": _coloured(found.confidence, (0, 1), "gray")})


def _aligned(frames: list[Array], params: lnrreg.Params) -> tuple[Array, Array | None]:
    """Return the second frame as the pipeline hands it to fusion, and its merge weight."""
    *_, aligned = Bracket([as_rgb(frame) for frame in frames], ["", ""], params, RunLog(), 0).aligned()
    return np.array(aligned.picture.host), aligned.merge_weight


def draw_fusion(dark: Array, bright: Array, shoot_reference: Callable[[float], Array]) -> None:
    """Draw the stages from the warped source to the picture and the radiance."""
    frames, plain = [dark, bright], lnrreg.Params(deghosting="none")
    (warped, _), (deghosted, weight) = _aligned(frames, plain), _aligned(frames, lnrreg.Params())
    assert weight is not None
    weight_panel = _coloured(weight, (0, 1), "gray")
    _save("deghost", {"Warped source": warped, "Merge weight (white is 1)": weight_panel, "Deghosted": deghosted})
    drifted = (shoot_reference(-1) * np.array([1, 0.95, 0.87])).astype(np.uint8)
    corrected = _aligned([shoot_reference(-2), drifted], plain)[0]
    _save("white_balance", {"Anchor": shoot_reference(-2), "Frame, drifted": drifted, "Frame, corrected": corrected})
    bracket = [shoot_reference(-6), shoot_reference(-2), cv2.blur(shoot_reference(1), (7, 1))]
    chosen = lnrreg.fuse(bracket).reference
    titles = [
        name + ": chosen" * (number == chosen) for number, name in enumerate(["Dark", "Middle", "Bright and shaken"])
    ]
    _save("reference", dict(zip(titles, bracket, strict=True)))
    natural, mertens = (
        lnrreg.fuse(frames, preset=lnrreg.Params(look=look), reference=0).image for look in ("natural", "mertens")
    )
    _save("look", {"Reference": dark, "Deghosted source": deghosted, "natural": natural, "mertens": mertens})
    stops = np.log2(lnrreg.merge(frames, stops=_STOPS, reference=0).image.mean(axis=2).clip(1e-6))
    light = _coloured(stops, (-12, 0), "magma")
    _save("radiance", {"Reference": dark, "Deghosted source": deghosted, "Radiance, over 12 stops": light})


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    (left, right), rng = _scenes(), np.random.default_rng(0)
    pair = expose(left, _STOPS[0], rng, 0.5), expose(right, _STOPS[1], rng, 0.5)
    draw_registration(*pair)
    draw_fusion(*pair, lambda stops: expose(left, stops, rng, 0.5))
