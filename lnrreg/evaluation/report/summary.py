"""Means over scenes with their intervals, and medians over repeats."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.frames import Array
from ..measures.scores import MEASURES

_RESAMPLES = 2000


class Interval(NamedTuple):
    centre: float
    low: float
    high: float
    size: int

    def text(self, digits: int, scale: float = 1) -> str:
        centre, low, high = (f"{value * scale:.{digits}f}" for value in self[:3])
        return "n/a" if not self.size else centre if self.size == 1 else f"{centre} [{low}, {high}]"


NOTHING = Interval(np.nan, np.nan, np.nan, 0)


def mean_interval(values: Array, *, geometric: bool) -> Interval:
    """The mean, and its 95% bootstrap interval."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if not len(values):
        return NOTHING
    values = np.log(np.maximum(values, 1e-3)) if geometric else values
    means = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values))).mean(axis=1)
    results = np.array([values.mean(), *np.quantile(means, [0.025, 0.975])])
    centre, low, high = np.exp(results) if geometric else results
    return Interval(centre, low, high, len(values))


def select(table: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    for column, value in wanted.items():
        table = table[table[column] == value]
    return table


def over_scenes(table: pd.DataFrame, measure: str, **wanted: object) -> Interval:
    geometric = measure in MEASURES and MEASURES[measure].geometric
    return mean_interval(select(table, measure=measure, **wanted)["value"].to_numpy(), geometric=geometric)


def scene_by_scene(table: pd.DataFrame, measure: str, method: str, other: str) -> pd.Series:
    """The ratio of an error to `other`'s, or the difference of any other measure."""
    first, second = (
        select(table, measure=measure, method=name).set_index(["dataset", "scene"])["value"] for name in (method, other)
    )
    return first.clip(lower=1e-3) / second.clip(lower=1e-3) if MEASURES[measure].geometric else first - second


def against(table: pd.DataFrame, measure: str, method: str, other: str) -> Interval:
    return mean_interval(
        scene_by_scene(table, measure, method, other).to_numpy(), geometric=MEASURES[measure].geometric
    )


def over_repeats(table: pd.DataFrame, measure: str, **wanted: object) -> Interval:
    """The median, least and greatest."""
    values = select(table, measure=measure, **wanted)["value"].dropna()
    return Interval(values.median(), values.min(), values.max(), len(values)) if len(values) else NOTHING


def nearest_size(timing: pd.DataFrame, megapixels: float) -> pd.DataFrame:
    """The timings at the measured size nearest to `megapixels`."""
    sizes = timing["megapixels"].dropna().unique()
    return select(timing, megapixels=sizes[np.abs(np.log(sizes / megapixels)).argmin()]) if len(sizes) else timing


def growth(table: pd.DataFrame, measure: str, method: str) -> pd.Series:
    """The median at each size."""
    return select(table, measure=measure, method=method).groupby("megapixels")["value"].median().dropna()


def exponent(series: pd.Series) -> float:
    """The power of the megapixels that best fits a `growth`."""
    series = series[series > 0]
    return float(np.polyfit(np.log(series.index), np.log(series), 1)[0]) if len(series) > 1 else np.nan


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    keys, rows = ["experiment", "dataset", "method", "measure", "setting"], []
    for key, group in table.groupby(keys, sort=False, dropna=False):
        rows.append((table["format_version"].iloc[0], *key, *over_scenes(group, key[3])))
    return pd.DataFrame(rows, columns=["format_version", *keys, "mean", "low_95", "high_95", "scenes"])
