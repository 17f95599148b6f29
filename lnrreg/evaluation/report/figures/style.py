"""Gives every figure the same sizes, fonts, colours and line styles."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...._core.frames import Array

# This is the width of a figure across both columns of a page, in inches.
PAGE = 7.0
# Figures are saved at this many dots per inch.
_DOTS = 250
# These are Okabe and Ito's colours, which colour-blind readers can tell apart. Markers tell lines apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#888888")
# These are the colour, marker and line of each built-in method. Our own methods have solid lines. Each family of other
# methods has a line of its own, and each member a colour and a marker.
_STYLES = {
    "paper": ("#0072B2", "o", "-"),
    "balanced": ("#D55E00", "o", "-"),
    "quality": ("#009E73", "o", "-"),
    "DIS ultrafast": ("#E69F00", "v", "--"),
    "DIS fast": ("#CC79A7", "^", "--"),
    "DIS medium": ("#000000", "s", "--"),
    "SIFT + RANSAC": ("#56B4E9", "D", "-."),
    "SIFT clean": ("#332288", "X", "-."),
    "AlignMTB": ("#999933", "P", ":"),
    "align_image_stack + enfuse": ("#882255", "*", ":"),
    "no alignment": ("#888888", "x", ":"),
    "reference alone": ("#555555", "", ":"),
}
# A user's own methods take their colours and markers from these.
_OWN_COLOURS, _OWN_MARKERS = ("#E6194B", "#7B2FBE", "#8C510A", "#00A5A5", "#66A61E", "#F032E6", "#1B4D3E"), "pd<>hH"

matplotlib.rcParams.update(
    {
        "font.size": 8,
        "axes.titlesize": 8,
        "legend.fontsize": 7,
        "legend.frameon": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "lines.markersize": 4,
        "lines.linewidth": 1.1,
        "text.parse_math": False,  # Names come from the user, and may hold dollar signs.
        "pdf.fonttype": 42,
    }
)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    """Return an empty figure of that width and height, in inches."""
    return Figure(figsize=(width, height), layout=layout)


def notice(text: str) -> Figure:
    """Return a small figure that holds only a line of text."""
    figure = new_figure(PAGE / 2, 0.5)
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def line_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return each method's colour, marker and line, which follow from its name and so stay the same between runs.

    The exception is when two of a user's names would share a colour. The later one in the alphabet then takes the next
    free colour.
    """
    styles, taken = {}, set[int]()
    for name in sorted(names):
        if plain := _STYLES.get(name.removesuffix(" (cuda)")):
            colour, marker, line = plain
            line = ":" if name.endswith(" (cuda)") else line
        else:
            digest = hashlib.sha256(name.encode()).digest()
            places = [(digest[0] + step) % len(_OWN_COLOURS) for step in range(len(_OWN_COLOURS))]
            taken.add(place := next((place for place in places if place not in taken), places[0]))
            colour, marker, line = _OWN_COLOURS[place], _OWN_MARKERS[digest[1] % len(_OWN_MARKERS)], "-"
        weight = {"linewidth": 2.0, "markersize": 5, "zorder": 3} if line == "-" else {"linewidth": 1.0}
        styles[name] = {"color": colour, "marker": marker, "linestyle": line, **weight}
    return styles


def show(axes: Axes, image: Array, title: str = "", **options: Any) -> Any:
    """Draw a picture in its own pixel coordinates, averaged down to what a page can hold."""
    height, width = image.shape[:2]
    if width > 1600:
        image = cv2.resize(image, (1600, round(1600 * height / width)), interpolation=cv2.INTER_AREA)
    axes.set_axis_on()
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, pad=3)
    axes.spines[:].set_visible(False)
    return axes.imshow(image, extent=(-0.5, width - 0.5, height - 0.5, -0.5), **options)


def picture_grid(rows: int, columns: int, shape: tuple[int, ...], title_lines: float = 1) -> tuple[Figure, Any]:
    """Return a page-wide figure and its (rows, columns) axes, for pictures of that `shape`.

    Each row has room for `title_lines` lines of title.
    """
    figure = new_figure(PAGE, rows * (PAGE / columns * shape[0] / shape[1] + 0.15 * title_lines) + 0.1)
    figure.get_layout_engine().set(w_pad=0.015, h_pad=0.015, wspace=0, hspace=0)  # type: ignore[union-attr, call-arg]
    axes = figure.subplots(rows, columns, squeeze=False)
    for place in axes.ravel():
        place.set_axis_off()  # `show` turns it on again, so unused places stay blank.
    return figure, axes


def save(figure: Figure, stem: Path) -> None:
    """Write the figure as a PDF and a PNG, at the path `stem` with those suffixes added."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stem.with_name(f"{stem.name}.pdf"), dpi=_DOTS, metadata={"CreationDate": None})
        figure.savefig(stem.with_name(f"{stem.name}.png"), dpi=_DOTS)
