"""Makes each table and figure from its name, and tells which tables a run has data for."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd
from matplotlib.figure import Figure

from .report import (
    against_dis,
    claims,
    comparisons,
    performance_tables,
    speed_tables,
    stress,
    tables,
    tails,
    variations,
)
from .report.columns import Config
from .report.figures import controls, matching, pictures, plots
from .report.figures.subjects import FigureScene
from .report.typeset import Table

# A table is made by the function of the same name in one of these modules.
_TABLES = (against_dis, claims, comparisons, performance_tables, speed_tables, tables, tails, variations)


def table(name: str, measurements: pd.DataFrame, config: Config) -> Table:
    """Return the table called `name`. The stress search has its own version of the table of failures."""
    if name == "failures" and (measurements["experiment"] == "stress").any():
        return stress.failures(measurements[measurements["experiment"] == "stress"])
    return getattr(next(module for module in _TABLES if hasattr(module, name)), name)(measurements, config)


def plot(name: str, measurements: pd.DataFrame, config: Config) -> Figure | None:
    """Return the plot called `name`, or None if the measurements have no data for it."""
    return getattr(plots, name)(measurements, config)


def picture(name: str, subjects: list[FigureScene]) -> Figure:
    """Return the figure called `name` that shows the methods' results on the scenes in `subjects`."""
    if name == "controls":
        return controls.controls()
    return getattr(matching if hasattr(matching, name) else pictures, name)(subjects)


def tables_with_data(names: Iterable[str], measurements: pd.DataFrame, config: Config) -> dict[str, Table]:
    """Return the tables that have rows, and the table of failures, which is informative even when it is empty."""
    made = {name: table(name, measurements, config) for name in names}
    return {name: own for name, own in made.items() if own.rows or name == "failures"}
