"""Draws a file's tables as one picture, for slides. It is made when a table's PNG or PDF is asked for by name."""

from __future__ import annotations

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..typeset import Best, Table, heading_lines
from .style import new_figure

# A cell wraps after this many characters.
_LONGEST_LINE = 44
# These are a character's width, a line's height and a row's padding, in inches, for type of 7.5 pt.
_CHARACTER, _LINE, _PADDING = 0.062, 0.135, 0.07


def _draw(axes: Axes, table: Table, top: float) -> tuple[float, float]:
    """Draw one table from `top` down, and return its right and its lower edge in inches."""
    rows = [table.header, *table.rows]
    lines = [list(map(heading_lines, table.header))]
    lines += [[textwrap.wrap(cell, _LONGEST_LINE) or [""] for cell in row] for row in table.rows]
    widths = [
        _CHARACTER * max(len(line) for cell in column for line in cell) + 0.18 for column in zip(*lines, strict=True)
    ]
    width = max(sum(widths), 3.5)
    for number, (row, wrapped) in enumerate(zip(rows, lines, strict=True)):
        axes.hlines(top, 0, width, color="black" if number < 2 else "0.88", linewidth=0.7 if number < 2 else 0.4)
        for column, (cell, own) in enumerate(zip(row, wrapped, strict=True)):
            weight = "bold" if isinstance(cell, Best) else "normal"
            for line, text in enumerate(own, start=1):
                axes.text(0.05 + sum(widths[:column]), top + _LINE * line, text, size=7.5, weight=weight)
        top += _LINE * max(map(len, wrapped), default=0) + _PADDING
    axes.hlines(top, 0, width, color="black", linewidth=0.7)
    caption = textwrap.wrap(table.caption, int(width / 0.056))
    axes.text(0.05, top + 0.08, "\n".join(caption), va="top", size=7, color="0.25")
    return width, top + _LINE * len(caption) + 0.25


def drawn(table: Table) -> Figure:
    """Return a figure of all the file's tables, one under another, which is just large enough to hold them."""
    figure, width, bottom = new_figure(1, 1, layout=None), 0.0, 0.08
    axes = figure.add_axes((0, 0, 1, 1))
    for part in table.parts():
        right, bottom = _draw(axes, part, bottom)
        width = max(width, right)
    figure.set_size_inches(width, bottom)
    axes.set(xlim=(0, width), ylim=(bottom, 0))
    axes.set_axis_off()
    return figure
