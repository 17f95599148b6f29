"""Draws the figures that set the configured methods' flows and pictures side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cv2
import numpy as np
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure

import lnrreg

from ...._core.frames import Array
from ....io.writing.tonemap import mantiuk
from ...measures.scores import photometric_errors, scorable
from ...method_specs import varied
from ...methods.base import mertens, no_flow
from ...methods.opencv import NoAlignment
from ...scene import remap, to_bytes
from .insets import Window, detail, disagreement, enlarge, mark, peaks
from .style import PAGE, new_figure, picture_grid, show
from .subjects import FigureScene

# A picture's first, second and third insets are outlined in these colours.
_INSET_COLOURS = ("#E69F00", "#56B4E9", "#CC79A7")


def _with_insets(axes: Any, pictures: Mapping[str, Array], windows: Sequence[Window], *, titled: bool = True) -> None:
    """Fill a column of `axes` for each picture: the picture first, and its enlarged windows under it."""
    for column, (title, picture) in zip(axes.T, pictures.items(), strict=False):
        show(column[0], to_bytes(picture), title if titled else "")
        for inset, window, colour in zip(column[1:], windows, _INSET_COLOURS, strict=False):
            mark(column[0], window, colour)
            enlarge(inset, to_bytes(picture), window, colour)


def teaser(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 1: a fused picture, with insets of each flow's plain blend where those differ most."""
    subject, scene = subjects[0], subjects[0].scene
    flows = subject.flows()
    flows = flows if len(flows) > 1 else {"Not aligned": no_flow(scene), **flows}
    blends = {name: subject.blend(flow) for name, flow in flows.items()}
    windows, shape, columns = peaks(disagreement(blends.values()), 3), scene.frames.shape[1:3], 3 + len(blends)
    figure = new_figure(PAGE, 3 * PAGE / columns * shape[0] / shape[1] + 0.25)
    figure.get_layout_engine().set(w_pad=0.015, h_pad=0.015, wspace=0, hspace=0)  # type: ignore[union-attr, call-arg]
    cells = figure.add_gridspec(3, columns)
    whole, fused = figure.add_subplot(cells[:, :3]), {f"Fused by {name}": it for name, it in subject.pictures().items()}
    title, picture = ({"Reference": to_bytes(scene.pair[0])} | fused).popitem()
    show(whole, picture, title)
    for row, (window, colour) in enumerate(zip(windows, _INSET_COLOURS, strict=True)):
        mark(whole, window, colour)
        for column, (title, blend) in enumerate(blends.items(), start=3):
            enlarge(figure.add_subplot(cells[row, column]), blend, window, colour, "" if row else title)
    return figure


def before_after(subjects: list[FigureScene]) -> Figure:
    """Return a figure of a pair's two exposures, their fusion without alignment, and lnrreg's fusion."""
    pair = [to_bytes(frame) for frame in subjects[0].scene.pair]
    pictures = dict(zip(("Short exposure", "Long exposure"), sorted(pair, key=np.mean), strict=True))
    pictures |= {"Fused as they are": mertens(pair), "lnrreg fuse": lnrreg.fuse(pair, reference=0).image}
    figure, axes = picture_grid(1, 4, pair[0].shape)
    _with_insets(axes, pictures, [])
    return figure


def repair(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 3: each of our methods without its deghosting and with it.

    The insets are where the first method gains most by deghosting.
    """
    subject, scene = subjects[0], subjects[0].scene
    specs: dict[str, Any] = {}
    for name, spec in subject.specs.items():
        specs |= {f"{name},\nno deghosting": varied(spec, {"deghosting": "none"}), name: spec}
    pictures = FigureScene(subject.dataset, scene, specs, subject.seed).pictures()
    pictures = {"Blended stack": subject.blend(no_flow(scene)), **pictures}
    still = scene.estimated_still if scene.still is None else scene.still
    # These are the first method's two pictures. The list is repeated so that there are two even if it failed.
    before, after = ([*pictures.values()] * 3)[1:3]
    if still is None:
        gain = disagreement([before, after])
    else:
        ideal = detail(mertens(list(still)))
        gain = (detail(before) - ideal) ** 2 - (detail(after) - ideal) ** 2
        if scene.still is not None:
            pictures["Ghost-free"] = mertens(list(still))
    figure, axes = picture_grid(3, len(pictures), scene.frames.shape[1:], 0.7)
    _with_insets(axes, pictures, peaks(gain, 2, 0.18))
    return figure


def radiance(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 5: up to three frames of a bracket, over each method's tone-mapped radiance."""
    subject, scene = subjects[0], subjects[0].scene
    if scene.stops is None:
        scene.stops = np.array(lnrreg.merge(list(scene.frames), reference=scene.reference).stops)
    stops = scene.stops
    merged = {"Not aligned": NoAlignment().merge(scene, stops)}
    merged |= subject.results("radiance", lambda method: method.merge(scene, stops))
    columns = max(3, -(-len(merged) // 2))
    figure, axes = picture_grid(
        1 + -(-(len(merged) + (scene.radiance is not None)) // columns), columns, scene.frames.shape[1:]
    )
    chosen = np.unique(np.linspace(0, len(scene.frames) - 1, 3).astype(int))
    for place, number in zip(axes[0], chosen, strict=False):
        title = "Reference" if number == scene.reference else f"{stops[number] - stops[scene.reference]:+.2g} stops"
        show(place, to_bytes(scene.frames[number]), title)
    for place, (title, light) in zip(axes[1:].ravel(), (merged | {"Truth": scene.radiance}).items(), strict=False):
        if light is not None:
            exposed = (light * 2 ** (stops[scene.reference] - stops.min())).astype("f4")
            show(place, cv2.convertScaleAbs(mantiuk(exposed, stops.max() - stops[scene.reference]), alpha=255), title)
    return figure


def dense_flow(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 6: the source warped by each method's flow, with insets where they differ most."""
    scene = subjects[0].scene
    ideal = {"Reference": scene.pair[0]} if scene.still is None else {"Ideal": scene.still[scene.source]}
    warped = {name: remap(scene.pair[1], flow) for name, flow in subjects[0].flows().items()}
    windows = peaks(disagreement((warped if len(warped) > 1 else ideal | warped).values()), 2, 0.2)
    figure, axes = picture_grid(3, max(3, 1 + len(warped)), scene.frames.shape[1:], 0.4)
    _with_insets(axes, ideal | warped, windows)
    return figure


def comparison(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 8: each method's picture of each scene, with an inset where they differ most."""
    fused = [{"Not aligned": NoAlignment().fuse(subject.scene), **subject.pictures()} for subject in subjects]
    figure, axes = picture_grid(2 * len(subjects), 1 + max(map(len, fused)), subjects[0].scene.frames.shape[1:], 0.4)
    for number, (subject, pictures) in enumerate(zip(subjects, fused, strict=True)):
        compared = list(pictures.values())[1 if len(pictures) > 2 else 0 :]
        titled = not number or pictures.keys() != fused[number - 1].keys()
        pictures = {"Reference": subject.scene.pair[0], **pictures}
        _with_insets(axes[2 * number : 2 * number + 2], pictures, peaks(disagreement(compared), 1, 0.2), titled=titled)
    return figure


def _flow_colours(flow: Array, centre: Array, scale: float) -> Array:
    """Return an RGB picture of `flow - centre`, with hue for direction and full saturation at `scale` pixels."""
    x, y = np.moveaxis(flow - centre, 2, 0)
    return hsv_to_rgb(
        np.dstack([np.arctan2(y, x) / (2 * np.pi) % 1, np.minimum(np.hypot(x, y) / scale, 1), np.ones_like(x)])
    )


def flow_maps(subjects: list[FigureScene]) -> Figure:
    """Return a figure of each method's flow in colour, over a map of its error.

    The error is the endpoint error if the scene has a true flow, and the photometric error if not.
    """
    found = [subject.flows() or {"Not aligned": no_flow(subject.scene)} for subject in subjects]
    figure, axes = picture_grid(2 * len(subjects), 1 + max(map(len, found)), subjects[0].scene.frames.shape[1:])
    for number, (subject, flows) in enumerate(zip(subjects, found, strict=True)):
        scene, (upper, lower) = subject.scene, axes[2 * number : 2 * number + 2]
        # All the scene's flows share one colour scale, set by the true flow or else by the last method's.
        model = [*flows.values()][-1].reshape(-1, 2) if scene.flow is None else scene.flow[scene.visible]
        centre = np.median(model, axis=0)
        scale = float(np.quantile(np.linalg.norm(model - centre, axis=1), 0.95)) + 0.1
        if scene.flow is None:
            show(upper[0], to_bytes(scene.pair[1]), "Source")
        else:
            show(
                upper[0],
                np.where(scorable(scene)[..., None], _flow_colours(scene.flow, centre, scale), 0.75),
                "True flow",
            )
        show(lower[0], to_bytes(scene.pair[0]), "Reference")
        for above, below, (title, flow) in zip(upper[1:], lower[1:], flows.items(), strict=False):
            show(above, _flow_colours(flow, centre, scale), title)
            if scene.flow is None:
                errors, unit, top = photometric_errors(flow, scene), "levels", 10
            else:
                errors, unit, top = np.where(scorable(scene), scene.distances(flow - scene.flow), np.nan), "px", 4
            below.set_facecolor("0.75")
            mean = f"mean {np.nanmean(errors):.2f} {unit}" if np.isfinite(errors).any() else "nothing to score"
            drawn = show(below, errors.astype("f4"), mean, cmap="inferno", vmin=0, vmax=top)
        figure.colorbar(drawn, ax=lower, label=f"error, {unit}", fraction=0.012, pad=0.005, extend="max")
    return figure
