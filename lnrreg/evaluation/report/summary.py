"""Computes the statistics of the tables: means over scenes with intervals, paired tests, and medians over repeats."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.frames import Array
from ..measures.scores import MEASURES
from ..records import FORMAT_VERSION
from .typeset import DASH

# A bootstrap interval is taken from this many resamples.
_RESAMPLES = 2000
# An error is raised to at least this in a geometric mean or a ratio, which a perfect scene would make zero.
LEAST_ERROR = 1e-3
# The signed-rank test is exact for up to this many pairs. Beyond that, its normal approximation is as good.
_MOST_EXACT = 200
# These are the columns of summary.csv.
_COLUMNS = (
    *("format_version", "experiment", "dataset", "method", "measure", "setting", "mean", "low_95", "high_95", "scenes"),
    *("setting_text", "worst", "worst_scene", "compared_with", "wins", "losses", "p_value"),
)


class Interval(NamedTuple):
    """Holds a mean or a median, the bounds of an interval around it, and the number of values behind it."""

    centre: float
    low: float
    high: float
    size: int

    def text(self, digits: int, scale: float = 1) -> str:
        """Return "centre [low, high]" times `scale`; only the centre for one value, and a dash for none."""
        centre, low, high = (f"{value * scale:.{digits}f}" for value in self[:3])
        return DASH if not self.size else centre if self.size == 1 else f"{centre} [{low}, {high}]"

    def number(self, digits: int, scale: float = 1) -> str:
        """Return the centre times `scale` as text, or a dash if there are no values."""
        return f"{self.centre * scale:.{digits}f}" if self.size else DASH


# This is the interval of no values.
NOTHING = Interval(np.nan, np.nan, np.nan, 0)


def mean_interval(values: Array, *, geometric: bool, weights: Array | None = None) -> Interval:
    """Return the mean of the finite values, with its 95% bootstrap interval."""
    values = np.asarray(values, float)
    weights = (np.ones(len(values)) if weights is None else weights)[np.isfinite(values)]
    values = values[np.isfinite(values)]
    if not len(values):
        return NOTHING
    values = np.log(np.maximum(values, LEAST_ERROR)) if geometric else values
    drawn = np.random.default_rng(0).integers(len(values), size=(_RESAMPLES, len(values)))
    means = np.average(values[drawn], axis=1, weights=weights[drawn])
    results = np.array([np.average(values, weights=weights), *np.quantile(means, [0.025, 0.975])])
    centre, low, high = np.exp(results) if geometric else results
    return Interval(centre, low, high, len(values))


def select(table: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    """Return the rows in which each named column has the given value."""
    for column, value in wanted.items():
        table = table[table[column] == value]
    return table


def by_scene(table: pd.DataFrame, measure: str, **wanted: object) -> pd.Series:
    """Return one measure's values in the selected rows, indexed by dataset and scene, without any that are missing."""
    return select(table, measure=measure, **wanted).set_index(["dataset", "scene"])["value"].dropna()


def over_scenes(table: pd.DataFrame, measure: str, **wanted: object) -> Interval:
    """Return the mean over scenes of one method's records, geometric or weighted if `MEASURES` says so."""
    table, how = select(table, **wanted), MEASURES.get(measure)
    values = by_scene(table, measure)
    weights = by_scene(table, how.weight).reindex(values.index).to_numpy() if how and how.weight else None
    return mean_interval(values.to_numpy(), geometric=bool(how and how.geometric), weights=weights)


def _changes(measure: str, own: pd.Series, other: pd.Series) -> pd.Series:
    """Return `own / other` for a measure that is averaged geometrically, and `own - other` for any other."""
    return own.clip(lower=LEAST_ERROR) / other.clip(lower=LEAST_ERROR) if MEASURES[measure].geometric else own - other


def scene_by_scene(table: pd.DataFrame, measure: str, method: object, other: object) -> pd.Series:
    """Return, for each scene, the method's ratio to `other` in a geometric measure, or else its difference from it."""
    return _changes(measure, *(by_scene(table, measure, method=name) for name in (method, other)))


def gains(measure: str, own: pd.Series, other: pd.Series) -> Array:
    """Return by how much `own` does better than `other` on each scene that both have. A ratio is taken by its log."""
    changes = _changes(measure, own, other).dropna().to_numpy()
    changes = np.log(changes) if MEASURES[measure].geometric else changes
    return changes if MEASURES[measure].higher_is_better else -changes


def signed_rank_test(differences: Array) -> tuple[int, float]:
    """Return the sign of the sum of the signed ranks, and the two-sided p-value of Wilcoxon's signed-rank test.

    Differences of zero are left out. We do not use SciPy's test, because with ties it is exact only for a dozen pairs,
    and is slow then.
    """
    differences = differences[differences != 0]
    # The ranks are doubled to make them whole numbers, since tied ranks may end in a half.
    doubled = (2 * pd.Series(abs(differences)).rank()).to_numpy(int)
    signed_sum = int(np.sign(differences) @ doubled)
    if len(doubled) > _MOST_EXACT:
        return int(np.sign(signed_sum)), math.erfc(abs(signed_sum) / math.sqrt(2 * float(doubled @ doubled)))
    # The loop builds the distribution of the sum of the positive ranks, if each sign were drawn at random.
    probabilities = np.ones(1)
    for rank in doubled:
        probabilities = (np.pad(probabilities, (0, rank)) + np.pad(probabilities, (rank, 0))) / 2
    return int(np.sign(signed_sum)), min(
        1.0, 2 * float(probabilities[: (doubled.sum() - abs(signed_sum)) // 2 + 1].sum())
    )


def worst_scene(values: pd.Series, measure: str) -> tuple[float, str]:
    """Return the worst of the values from `by_scene`, and the name of its scene."""
    at = values.to_numpy().argmin() if MEASURES[measure].higher_is_better else values.to_numpy().argmax()
    return values.iloc[at], values.index[at][1]


def against(table: pd.DataFrame, measure: str, method: object, other: object) -> Interval:
    """Return the mean of `scene_by_scene`, with its 95% bootstrap interval."""
    return mean_interval(
        scene_by_scene(table, measure, method, other).to_numpy(), geometric=MEASURES[measure].geometric
    )


def over_repeats(table: pd.DataFrame, measure: str, **wanted: object) -> Interval:
    """Return the median of the selected repeats, with the least and the greatest as its interval."""
    values = select(table, measure=measure, **wanted)["value"].dropna()
    return Interval(values.median(), values.min(), values.max(), len(values)) if len(values) else NOTHING


def nearest_size(timing: pd.DataFrame, megapixels: float) -> pd.DataFrame:
    """Return the timings at the measured size that is nearest, as a ratio, to `megapixels`."""
    sizes = timing["megapixels"].dropna().unique()
    return select(timing, megapixels=sizes[np.abs(np.log(sizes / megapixels)).argmin()]) if len(sizes) else timing


def growth(table: pd.DataFrame, measure: str, method: str) -> pd.Series:
    """Return a method's median value of a measure at each size, indexed by megapixels."""
    return select(table, measure=measure, method=method).groupby("megapixels")["value"].median().dropna()


def exponent(series: pd.Series) -> float:
    """Return the power of the megapixels that best fits a series from `growth`, or NaN with under two sizes."""
    series = series[series > 0]
    return float(np.polyfit(np.log(series.index), np.log(series), 1)[0]) if len(series) > 1 else np.nan


def _compared_with(experiment: str, method: str, config: Mapping[str, Any]) -> tuple[str, str | None]:
    """Return the experiment and the method with which a method is compared.

    An ablation is compared with the method that it changes, and any other method with the config's `compare_with`.
    """
    if experiment == "ablation":
        spec = config.get("ablations", {}).get(method, {})
        return ("quality", spec["method"]) if "method" in spec else (experiment, spec.get("preset"))
    return experiment, config.get("compare_with")


def _summaries(table: pd.DataFrame, config: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a row of summary.csv for each experiment, dataset, method, measure and setting."""
    keys = ["experiment", "dataset", "method", "measure", "setting"]
    groups = table.dropna(subset="value").set_index(["dataset", "scene"], drop=False).rename_axis(["set", "name"])
    values: dict[tuple[Any, ...], tuple[pd.Series, str]] = {
        (*key[:-1], None if pd.isna(key[-1]) else key[-1]): (group["value"], group["setting_text"].iloc[0])
        for key, group in groups[[*keys, "value", "setting_text"]].groupby(keys, sort=False, dropna=False)
    }
    for (experiment, dataset, method, measure, setting), (own, text) in values.items():
        how = MEASURES.get(measure)
        weights = values[experiment, dataset, method, how.weight, setting][0].to_numpy() if how and how.weight else None
        mean = mean_interval(own.to_numpy(), geometric=bool(how and how.geometric), weights=weights)
        row = dict(
            zip(_COLUMNS, (FORMAT_VERSION, experiment, dataset, method, measure, setting, *mean, text), strict=False)
        )
        if how:
            row["worst"], row["worst_scene"] = worst_scene(own, measure)
            source, other = _compared_with(experiment, method, config)
            if other != method and (theirs := values.get((source, dataset, other, measure, setting))):
                won = gains(measure, own, theirs[0])
                row |= {"compared_with": other, "wins": (won > 0).sum(), "losses": (won < 0).sum()}
                row["p_value"] = signed_rank_test(won)[1]
        yield row


def summarize(table: pd.DataFrame, config: Mapping[str, Any]) -> pd.DataFrame:
    """Return each mean over scenes with what the tables leave out: its interval, worst scene and paired test."""
    return pd.DataFrame(_summaries(table, config), columns=_COLUMNS)
