"""Makes the table of what a mean hides: our worst scenes, and the scenes on which another method does better."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from ..measures.scores import MEASURES
from .columns import Config, heading
from .origins import origins
from .summary import by_scene, select, worst_scene
from .typeset import DASH, Table, together, without_empty_columns

# The table has a row for each of these measures on each dataset.
_MEASURES = ("epe", "mef_ssim_exact", "mef_ssim_estimated", "fused_psnr", "psnr_mu")


def ours(config: Mapping[str, Any]) -> list[str]:
    """Return the names of the configured methods that run lnrreg."""
    return [name for name, spec in config.get("methods", {}).items() if spec["kind"] == "lnrreg"]


def _best_peers(records: pd.DataFrame, measure: str, own: Collection[str]) -> pd.DataFrame:
    """Return the record of the best method on each scene, other than the `own` ones."""
    peers = records[~records["method"].isin(own)]
    ranked = peers.sort_values("value", ascending=MEASURES[measure].higher_is_better, kind="stable")
    return ranked.groupby("scene").last()


def _row(records: pd.DataFrame, measure: str, method: str, own: Collection[str]) -> list[str]:
    """Return the cells of one measure on one dataset.

    They are the method's worst scene, its score there, the best other method's score there, the number of scenes, the
    number lost, and the method to which most were lost.
    """
    how, values = MEASURES[measure], by_scene(records, measure, method=method)
    (worst, scene), peers = worst_scene(values, measure), _best_peers(records, measure, own)
    lead = (peers["value"] - values.droplevel("dataset")).dropna() * (1 if how.higher_is_better else -1)
    # A difference that is too small to be printed does not count as a loss.
    winners = peers["method"][lead.index[lead > 0.5 * 10.0**-how.digits]]
    there = f"{peers['value'][scene]:.{how.digits}f}" if scene in peers.index else DASH
    lost = [str(len(winners)), "; ".join(winners.mode()[:1]) or DASH] if len(lead) else [DASH, DASH]
    return [scene, f"{worst:.{how.digits}f}", there, str(len(values)), *lost]


def tails(table: pd.DataFrame, config: Config) -> Table:
    """Return the table of the worst and the lost scenes of the config's `compare_with` method."""
    table, method = select(table, experiment="quality").dropna(subset="value"), config["compare_with"]
    own = ours(config) if method in ours(config) else [method]
    rows = [
        [heading(measure), str(dataset), *_row(records, measure, method, own)]
        for measure in _MEASURES
        for dataset, records in select(table, measure=measure).groupby("dataset", sort=False)
        if len(select(records, method=method))
    ]
    shown = table[table["dataset"].isin([row[1] for row in rows])]
    caption = (
        f"The worst scene of {method} in each dataset, beside the best peer's score on that scene. Lost: the scenes on "
        f"which some peer does better, to the digits shown. {origins(shown)}"
    )
    header = ["Measure", "Dataset", "Worst scene", "Its score", "Best peer's", "Scenes", "Lost", "Most often to"]
    return together([without_empty_columns(Table(caption, header, rows))])
