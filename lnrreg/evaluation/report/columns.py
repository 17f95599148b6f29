"""Lays out columns of scores, with a method to a row, the best in bold, and marks for a paired test."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..measures.scores import MEASURES
from .summary import by_scene, gains, over_scenes, select, signed_rank_test
from .typeset import BETTER, DASH, DOWN, UP, WORSE, Best, Table

Config = Mapping[str, Any]
# A difference between two methods is marked if its p-value is under this level.
SIGNIFICANCE = 0.05
# With fewer scenes than this, even winning on all of them gives a p-value over that level.
_LEAST_SCENES = 6


def heading(measure: str) -> str:
    """Return a measure's label, with an arrow that points the way in which it is better."""
    return f"{MEASURES[measure].label} {UP if MEASURES[measure].higher_is_better else DOWN}"


def column(
    records: pd.DataFrame, measure: str, methods: Sequence[str], compared_with: str | None, digits: int | None = None
) -> list[str]:
    """Return each method's mean over the scenes of `records`, marked where it differs from that of `compared_with`.

    A mean that lacks some of the scenes is put in parentheses and cannot be the best, or a method could gain by failing
    on the hard ones.
    """
    how, records = MEASURES[measure], records[records["measure"].isin([measure, MEASURES[measure].weight])]
    own = {method: select(records, method=method) for method in methods}
    values = {method: by_scene(rows, measure) for method, rows in own.items()}
    texts = {method: over_scenes(rows, measure).number(digits or how.digits) for method, rows in own.items()}
    most = max(map(len, values.values()), default=0)
    whole = [float(texts[method]) for method in methods if len(values[method]) == most > 0]
    best = (max if how.higher_is_better else min)(whole) if len(set(whole)) > 1 else None
    cells = []
    for method, text in texts.items():
        is_whole, mark = len(values[method]) == most, ""
        if compared_with in values and text != DASH:
            direction, p_value = signed_rank_test(gains(measure, values[method], values[compared_with]))
            mark = "" if p_value >= SIGNIFICANCE else BETTER if direction > 0 else WORSE
        cell = (text if is_whole or text == DASH else f"({text})") + mark
        cells.append(Best(cell) if is_whole and text != DASH and float(text) == best else cell)
    return cells


def _scenes_done(records: pd.DataFrame) -> str:
    """Return the cell that says how many of its scenes a method completed, or that it is not installed."""
    if not len(rows := select(records, measure="completed")):
        return DASH
    if (rows["status"] == "unavailable").all():
        return "not installed"
    return f"{int(rows['value'].sum())} of {len(rows)}"


def assemble(
    caption: str,
    corner: str,
    methods: Sequence[str],
    columns: Iterable[tuple[str, list[str]]],
    records: pd.DataFrame,
    compared_with: str | None,
    label: str = "",
) -> Table:
    """Return a table of those `columns` that are not empty, with a caption that explains their marks.

    `corner` heads the column of the methods' names. If any method failed, a last column counts the scenes done.
    """
    filled = [(name, cells) for name, cells in columns if set(cells) - {DASH}]
    records = records[records["method"].isin(methods)]
    if compared_with in methods and len(methods) > 1:
        caption += (
            f" {WORSE} is worse and {BETTER} better than {compared_with}, by Wilcoxon's signed-rank test over scenes "
            f"(p < {SIGNIFICANCE}, which takes {_LEAST_SCENES} scenes)."
        )
    if any(cell.startswith("(") for _, cells in filled for cell in cells):
        caption += " A mean in parentheses lacks some scenes."
    if filled and (records["status"] != "ok").any():
        filled.append(("Scenes done", [_scenes_done(select(records, method=method)) for method in methods]))
    rows = [list(row) for row in zip(methods, *(cells for _, cells in filled), strict=True)] if filled else []
    return Table(caption, [corner, *(name for name, _ in filled)], rows, label)


def kind_of_mean(measure: str) -> str:
    """Return the name, for a caption, of the mean by which a measure is averaged over scenes."""
    return "Geometric mean" if MEASURES[measure].geometric else "Mean"
