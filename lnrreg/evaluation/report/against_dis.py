"""Makes the tables that set each method's error beside DIS medium's, with the worst scene beside the mean."""

from __future__ import annotations

import pandas as pd

from ..method_specs import PEER
from ..stress.flow_search import EXPERIMENT
from .columns import Config, assemble, column, heading
from .origins import origins
from .summary import against, by_scene, scene_by_scene, select, worst_scene
from .typeset import DASH, DOWN, Table, together

# Brackets of this many megapixels or more are also listed apart, since most methods match them at a reduced size.
_LARGE = 2.0


def _cells(records: pd.DataFrame, measure: str, method: str) -> list[str]:
    """Return a method's worst value and its scene, its mean ratio to DIS medium, and its worst ratio and its scene."""
    values, ratios = by_scene(records, measure, method=method), scene_by_scene(records, measure, method, PEER).dropna()
    worst, scene = worst_scene(values, measure)
    if method == PEER or not len(ratios):
        return [f"{worst:.2f}", scene, DASH, DASH, DASH]
    worst_ratio, its_scene = worst_scene(ratios, measure)
    return [f"{worst:.2f}", scene, against(records, measure, method, PEER).number(2), f"{worst_ratio:.2f}", its_scene]


def _beside_dis_medium(records: pd.DataFrame, measure: str, caption: str, label: str, config: Config) -> Table:
    """Return the table of one measure on one dataset's `records`, with each method's ratios to DIS medium."""
    scored, ours = select(records, measure=measure).dropna(subset="value"), config.get("compare_with")
    methods = list(scored["method"].unique())
    headings = [f"Worst {DOWN}", "Worst scene", f"Over {PEER} {DOWN}", f"Worst ratio {DOWN}", "Its scene"]
    cells = zip(*(_cells(records, measure, method) for method in methods), strict=True)
    columns = [(f"Mean {DOWN}", column(records, measure, methods, ours)), *zip(headings, map(list, cells), strict=True)]
    caption += (
        f" Scenes: {scored['scene'].nunique()}. Means are geometric, and ratios to {PEER} are taken scene by scene."
    )
    made = assemble(caption, heading(measure), methods, columns, records, ours, label)
    made.caption += f" {origins(records)}"
    return made


def residual_shift(table: pd.DataFrame, config: Config) -> Table:
    """Return a table for each dataset of real brackets, and another for its large ones if it has both kinds."""
    table, parts = select(table, experiment="quality"), []
    scored = select(table, measure="residual_shift").dropna(subset="value")
    for dataset, own in scored.groupby("dataset", sort=False):
        groups, large = {str(dataset): own}, own[own["megapixels"] >= _LARGE]
        if 0 < len(large) < len(own):
            groups[f"{dataset} of {_LARGE:g} MP or more"] = large
        for name, rows in groups.items():
            records = select(table[table["scene"].isin(rows["scene"])], dataset=dataset)
            caption = (
                f"The shift that is left at full size, on {name}: the median over textured tiles, which are the same "
                "for all methods."
            )
            parts.append(_beside_dis_medium(records, "residual_shift", caption, name, config))
    return together(parts)


def hard_flow(table: pd.DataFrame, config: Config) -> Table:
    """Return a table of the endpoint error for each of the stress run's datasets."""
    return together(
        _beside_dis_medium(records, "epe", f"Endpoint error on {name}.", str(name), config)
        for name, records in select(table, experiment=EXPERIMENT).groupby("dataset", sort=False)
    )
