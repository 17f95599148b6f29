"""One look for every figure."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cv2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...._core.frames import Array

PAGE = 7.0  # inches across two columns
_DOTS = 250
# Okabe and Ito's colours, which survive colour blindness; markers tell lines apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#888888")
MARKERS = "sD^vP*X<>h"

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
        "text.parse_math": False,  # names are the user's, and may hold dollar signs
        "pdf.fonttype": 42,
    }
)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    return Figure(figsize=(width, height), layout=layout)


def line_style(methods: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Ours are bold and in colour. The peers are thin and grey, and told apart by their markers."""
    ours = methods[name]["kind"] == "lnrreg"
    index = [other for other, spec in methods.items() if (spec["kind"] == "lnrreg") == ours].index(name)
    if ours:
        return {"color": COLOURS[index % len(COLOURS)], "marker": "o", "linewidth": 2.2, "markersize": 6, "zorder": 3}
    return {
        "color": "0.45",
        "marker": MARKERS[index % len(MARKERS)],
        "linewidth": 0.6,
        "markerfacecolor": "white",
        "markersize": 4.5,
        "markeredgewidth": 0.7,
    }


def show(axes: Axes, image: Array, title: str = "", **options: Any) -> Any:
    """Draw a picture in its own pixel coordinates, averaged down to what a page can hold."""
    height, width = image.shape[:2]
    if width > 1600:
        image = cv2.resize(image, (1600, round(1600 * height / width)), interpolation=cv2.INTER_AREA)
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, pad=3)
    axes.spines[:].set_visible(False)
    return axes.imshow(image, extent=(-0.5, width - 0.5, height - 0.5, -0.5), **options)


def picture_grid(rows: int, columns: int, shape: tuple[int, ...], title_lines: float = 1) -> tuple[Figure, Any]:
    figure = new_figure(PAGE, rows * (PAGE / columns * shape[0] / shape[1] + 0.15 * title_lines) + 0.1)
    figure.get_layout_engine().set(w_pad=0.015, h_pad=0.015, wspace=0, hspace=0)  # type: ignore[union-attr, call-arg]
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, stem: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stem.with_name(f"{stem.name}.pdf"), dpi=_DOTS, metadata={"CreationDate": None})
        figure.savefig(stem.with_name(f"{stem.name}.png"), dpi=_DOTS)
