"""Writes tables as Markdown, LaTeX and HTML. Every cell is escaped, so that it is plain text in all three."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...io.atomic import replacing

# These signs stand for a missing value, a factor, a significant loss or win, and which way a measure is better.
DASH, TIMES, WORSE, BETTER, UP, DOWN = "\N{EN DASH}", "\N{MULTIPLICATION SIGN}", "†", "‡", "↑", "↓"
# A page holds this many rows, so a longer table is split.
MOST_ROWS = 40
# This gives the LaTeX for each character that cannot be written as it is.
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}"}
_LATEX |= {">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", DASH: "--"}
_LATEX |= {"μ": r"$\mu$", "σ": r"$\sigma$", TIMES: r"$\times$", UP: r"$\uparrow$", DOWN: r"$\downarrow$"}
_LATEX |= {WORSE: r"$^\dagger$", BETTER: r"$^\ddagger$"} | {c: "\\" + c for c in "&%$#_{}"}
# These widths are in characters: of a cell before it wraps, of a heading's line, and of one column of a two-column
# paper.
_LONGEST_CELL, _LONGEST_HEADING, _ONE_COLUMN = 44, 10, 60
# This matches a cell of a numeric column: a number with any parentheses and mark, a dash, or nothing.
_NUMBER = re.compile(rf"\(?[-+]?[\d.,]+\)?[{WORSE}{BETTER}]?|{DASH}|")


class Best(str):
    """Marks the text of a cell that is to be set in bold."""


def _markdown(cell: str) -> str:
    """Return a cell as Markdown on one line, with its special characters escaped."""
    # Square brackets are not escaped, since they are harmless unless a link's target follows. That target is.
    text = re.sub(r"([\\`*_|<>&$~]|(?<=\])[(\[:])", r"\\\1", " ".join(cell.split()))
    return f"**{text}**" if isinstance(cell, Best) else text


def _latex(cell: str) -> str:
    """Return text as LaTeX on one line, with its special characters escaped."""
    return "".join(_LATEX.get(character, character) for character in " ".join(cell.split()))


def _latex_cell(cell: str) -> str:
    """Return a cell whose mark hangs beside it, so that the digits of a column line up."""
    mark = cell[-1:] if cell.endswith((WORSE, BETTER)) else ""
    text = _latex(cell.removesuffix(mark))
    return (rf"\textbf{{{text}}}" if isinstance(cell, Best) else text) + (rf"\rlap{{{_latex(mark)}}}" if mark else "")


def _html(cell: str) -> str:
    """Return a cell as HTML, with its special characters escaped."""
    return f"<b>{html.escape(cell)}</b>" if isinstance(cell, Best) else html.escape(cell)


def heading_lines(heading: str) -> list[str]:
    """Return a heading in short lines, with no break before an arrow or within a size such as 5 MP."""
    joined = re.sub(rf" (?=MP\b|[{UP}{DOWN}])", "\0", heading)
    return [line.replace("\0", " ") for line in textwrap.wrap(joined, _LONGEST_HEADING, break_long_words=False)] or [""]


@dataclass
class Table:
    """Holds one table, and any others that `follow` it in the same file.

    `label` ends the table's label in LaTeX, and so tells it from the others in its file.
    """

    caption: str
    header: list[str]
    rows: list[list[str]]
    label: str = ""
    follow: list[Table] = field(default_factory=list)

    def parts(self) -> Iterator[Table]:
        """Yield each table of the file by itself, splitting a long one into pages."""
        for start in range(0, len(self.rows) or 1, MOST_ROWS):
            caption, label = ("Continued.", f"{self.label}:{start + 1}") if start else (self.caption, self.label)
            yield Table(caption, self.header, self.rows[start : start + MOST_ROWS], label)
        for table in self.follow:
            yield from table.parts()

    def numeric_columns(self) -> list[bool]:
        """Return whether each column holds only numbers, and so is aligned right. The first never counts as numeric."""
        columns = range(len(self.header))
        return [bool(column) and all(_NUMBER.fullmatch(row[column]) for row in self.rows) for column in columns]

    def _markdown(self) -> str:
        """Return this table alone as Markdown, with its caption under it."""
        rule = ["---:" if numeric else "---" for numeric in self.numeric_columns()]
        lines = [map(_markdown, self.header), rule, *(map(_markdown, row) for row in self.rows)] if self.rows else []
        return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{_markdown(self.caption)}\n"

    def _latex(self, name: str) -> str:
        """Return this table alone as a LaTeX float, which spans both columns of a page if it is wide."""
        if not self.rows:
            return f"% {_latex(self.caption)}\n"
        numeric = self.numeric_columns()
        headings = [heading_lines(cell) if wraps else [cell] for cell, wraps in zip(self.header, numeric, strict=True)]
        widths = [max(map(len, [*lines, *(row[at] for row in self.rows)])) for at, lines in enumerate(headings)]
        columns = "".join(
            "r" if right else r">{\raggedright\arraybackslash}p{6cm}" if width > _LONGEST_CELL else "l"
            for right, width in zip(numeric, widths, strict=True)
        )
        stacks = [r"\\".join(map(_latex, lines)) for lines in headings]
        header = [
            rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stack}\end{{tabular}}" if r"\\" in stack else stack
            for stack in stacks
        ]
        environment = "table" if sum(widths) + 2 * len(widths) <= _ONE_COLUMN else "table*"
        label = re.sub(r"[^\w:-]+", "-", ":".join(filter(None, ["tab", name, self.label])), flags=re.ASCII)
        lines = [
            rf"\begin{{{environment}}}\centering\small",
            rf"\caption{{{_latex(self.caption)}}}\label{{{label}}}\smallskip",
            r"\begin{adjustbox}{max width=\linewidth, max totalheight=0.8\textheight}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            " & ".join(header) + r" \\",
            r"\midrule",
            *(" & ".join(map(_latex_cell, row)) + r" \\" for row in self.rows),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{adjustbox}",
            rf"\end{{{environment}}}",
        ]
        return "\n".join([*lines, ""])

    def _html(self) -> str:
        """Return this table alone as HTML, with its caption under it."""
        sides = [' align="right"' if numeric else ' align="left"' for numeric in self.numeric_columns()]
        rows = [
            "".join(f"<{tag}{side}>{_html(cell)}</{tag}>" for cell, side in zip(row, sides, strict=True))
            for tag, row in [("th", self.header), *(("td", row) for row in self.rows)]
        ]
        body = "".join(f"<tr>{row}</tr>\n" for row in rows)
        return f'<table border="1" rules="rows" cellpadding="5">\n{body}</table>\n<p>{_html(self.caption)}</p>\n'

    def markdown(self) -> str:
        """Return all the file's tables as Markdown."""
        return "\n".join(part._markdown() for part in self.parts())

    def latex(self, name: str = "") -> str:
        """Return all the file's tables as LaTeX, each labelled `tab:NAME:LABEL`."""
        return "\n".join(
            [r"% Needs \usepackage{adjustbox,array,booktabs}", *(part._latex(name) for part in self.parts())]
        )

    def html(self) -> str:
        """Return all the file's tables as an HTML page."""
        return '<!DOCTYPE html>\n<meta charset="utf-8">\n' + "".join(part._html() for part in self.parts())

    def write(self, paths: Iterable[Path]) -> None:
        """Write the table to each path, in the format that its suffix names."""
        for path in paths:
            text = {".md": self.markdown(), ".tex": self.latex(path.stem), ".html": self.html()}[path.suffix]
            with replacing(path) as partial:
                partial.write_text(text, encoding="utf-8")


def together(tables: Iterable[Table]) -> Table:
    """Return the tables that have rows as one file, or a table with only a notice if none has any."""
    first, *others = [table for table in tables if table.rows] or [
        Table("This run has no data for this table.", [], [])
    ]
    return Table(first.caption, first.header, first.rows, first.label, first.follow + others)


def without_empty_columns(table: Table) -> Table:
    """Return the table without the columns that hold only dashes or nothing."""
    kept = [at for at in range(len(table.header)) if any(row[at] not in ("", DASH) for row in table.rows)]
    rows = [[row[at] for at in kept] for row in table.rows]
    return Table(table.caption, [table.header[at] for at in kept], rows, table.label)
