"""Draws the paper's figures of its matcher. Each figure's function takes the scenes that the config names for it."""

from __future__ import annotations

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ...._core.frames import as_rgb
from ...._core.params import PRESETS
from ...._core.registration.paper import equalize
from ...._core.registration.paper.corners import CANDIDATES_PER_SIDE, find_corners
from ...._core.results import Matches
from ...measures.scores import are_correct
from ...scene import Scene, grey, to_bytes
from .style import COLOURS, picture_grid, show
from .subjects import FigureScene

# These are the legend's entry and the colour for each outcome of a match, in the order in which they are drawn.
_OUTCOMES = {"Weeded out": "#F5C400", "Kept, but occluded or over 1 px off": "#E4002B", "Kept": "#0050C8"}


def _draw_quadrants(axes: Axes, x: float, y: float, side: int) -> None:
    """Outline and number the four quadrants, each `side` pixels wide, around the corner at (x, y)."""
    for number, (dx, dy) in enumerate([(-1, -1), (0, -1), (0, 0), (-1, 0)], start=1):
        left, top = x - 0.5 + dx * side, y - 0.5 + dy * side
        axes.add_patch(Rectangle((left, top), side, side, fill=False, linewidth=1.5, zorder=3))
        axes.text(
            left + side / 2, top + side / 2, f"μ{number}", ha="center", va="center", bbox={"color": "white", "pad": 1}
        )


def tiles(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 2: the tiles with their corners, and one tile's candidates and quadrants."""
    paper = PRESETS["paper"]
    plane = equalize.grey(as_rgb(subjects[0].scene.pair[0]), equalize=True)
    tile, margin = max(2 * paper.min_tile, round(max(plane.shape) / paper.tiles)), paper.quadrant
    corners = find_corners(plane, tile, paper.quadrant, paper.corner_threshold, margin)
    # The figure is centred on the tile whose corner is nearest to the middle of the frame.
    x, y = (
        corners[np.linalg.norm(corners - np.array(plane.shape[::-1]) / 2, axis=1).argmin()]
        if len(corners)
        else (margin, margin)
    )
    left, top = (margin + (at - margin) // tile * tile for at in (x, y))
    figure, ((wide, near),) = picture_grid(1, 2, (3, 4))
    for axes, title, reach in (
        (wide, "Tiles, and the corner kept in each", 3.5 * tile),
        (near, "One tile: candidates, and the best one's quadrants", 0.55 * tile + margin),
    ):
        axes.imshow(plane, cmap="gray", vmin=-60, interpolation="nearest")
        axes.vlines(np.arange(margin, plane.shape[1], tile) - 0.5, 0, plane.shape[0], color=COLOURS[5], linewidth=0.7)
        axes.hlines(np.arange(margin, plane.shape[0], tile) - 0.5, 0, plane.shape[1], color=COLOURS[5], linewidth=0.7)
        axes.plot(*(corners - 0.5).T, "o", color=COLOURS[1], markeredgecolor="white", markersize=5, zorder=4)
        centre_x, centre_y = left + tile / 2, top + tile / 2
        axes.set(
            xlim=(centre_x - reach * 4 / 3, centre_x + reach * 4 / 3),
            ylim=(centre_y + reach, centre_y - reach),
            title=title,
        )
        axes.set_axis_off()
    steps = np.arange(0, tile, max(1, tile // CANDIDATES_PER_SIDE)) - 0.5
    near.plot(*np.meshgrid(left + steps, top + steps), ".", color=COLOURS[2], markersize=2)
    _draw_quadrants(near, x, y, margin)
    return figure


def _draw_matches(axes: Axes, scene: Scene, matches: Matches, title: str) -> set[str]:
    """Draw the matches on the equalized reference, and return the outcomes that occur."""
    kept, correct = matches.kept, are_correct(matches, scene)
    counts = f"{kept.sum()} kept" + ("" if correct is None else f", {(kept & correct).sum()} correct")
    show(axes, cv2.equalizeHist(grey(scene.pair[0])), f"{title}\n{counts}", cmap="gray", vmin=-300, vmax=300)
    axes.autoscale(enable=False)
    good = kept if correct is None else kept & correct
    groups = dict(zip(_OUTCOMES, (~kept, kept & ~good, good), strict=True))
    for outcome, chosen in groups.items():
        x, y = matches.reference[chosen].T
        axes.scatter(x, y, s=min(4, 2500 / max(len(kept), 1)), c=_OUTCOMES[outcome], linewidths=0)
    lines = np.stack([matches.reference, matches.source], axis=1)[kept]
    colours = np.where(good[kept], *list(_OUTCOMES.values())[:0:-1])
    axes.add_collection(LineCollection(list(lines), colors=colours, linewidths=min(0.3, 150 / max(len(lines), 1))))
    return {outcome for outcome, chosen in groups.items() if chosen.any()}


def dark_matches(subjects: list[FigureScene]) -> Figure:
    """Return the paper's Figure 4: a row for each scene, with its pair of frames and each method's matches."""
    found = [
        {name: estimate.matches for name, estimate in subject.estimates().items() if estimate.matches is not None}
        for subject in subjects
    ]
    figure, axes = picture_grid(len(subjects), 2 + max(map(len, found)), subjects[0].scene.frames.shape[1:], 2)
    figure.set_figheight(figure.get_figheight() + 0.2)
    outcomes = set[str]()
    for row, subject, by_method in zip(axes, subjects, found, strict=True):
        for place, frame, title in zip(row, subject.scene.pair, ("Reference", "Source"), strict=False):
            show(place, to_bytes(frame), title)
        for place, (name, matches) in zip(row[2:], by_method.items(), strict=False):
            outcomes |= _draw_matches(place, subject.scene, matches, name)
    handles = [
        Line2D([], [], color=colour, marker="o", linestyle="", label=outcome)
        for outcome, colour in reversed(_OUTCOMES.items())
        if outcome in outcomes
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(_OUTCOMES))
    return figure
