"""Makes the tables of ablations and sweeps. Each table's function takes the measurements and the config."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from ..measures.scores import MEASURES
from ..method_specs import varies_the_camera
from .columns import Config, assemble, column, heading, kind_of_mean
from .origins import origins
from .summary import over_scenes, scene_by_scene, select
from .typeset import DASH, TIMES, Table, together

# A flow is represented by the first measure of `OF_FLOW` that has values, and a picture or radiance by the first of
# `OF_PICTURE`.
OF_FLOW, OF_PICTURE = ("epe", "warp_error"), ("mef_ssim_exact", "mef_ssim_estimated", "fused_psnr", "psnr_mu")


def first_measured(records: pd.DataFrame, measures: Sequence[str]) -> str | None:
    """Return the first of the `measures` that has a value in the records, or None if none has."""
    present = set(records.dropna(subset="value")["measure"])
    return next((measure for measure in measures if measure in present), None)


def _worst_change(records: pd.DataFrame, measure: str, variant: str, whole: str) -> str:
    """Return the cell of a variant's worst scene: its error's ratio to the `whole` method's, or its change of score."""
    changes = scene_by_scene(records, measure, variant, whole).dropna()
    if variant == whole or not len(changes):
        return DASH
    return f"{changes.max():.2f}" if MEASURES[measure].geometric else f"{changes.min():+z.1f}"


def _ablation(table: pd.DataFrame, config: Config, records: pd.DataFrame, whole: str, variants: list[str]) -> Table:
    """Return the table of the variants of the method `whole`, whose own scores must be in `records` too.

    The reference alone is added as a last row, if it was measured.
    """
    if not len(varied := records[records["method"].isin(variants)]):
        return together([])
    alone = [name for name, spec in config.get("methods", {}).items() if spec["kind"] == "reference"][:1]
    floor = select(table, experiment="quality")
    floor = floor[floor["method"].isin(alone) & floor["dataset"].isin(varied["dataset"].unique())]
    records = pd.concat([records[records["dataset"].isin(varied["dataset"].unique())], floor])
    shown = [first_measured(varied, OF_FLOW), "epe_edges", *OF_PICTURE, "ghost_psnr"]
    measures = [measure for measure in shown if measure and first_measured(varied, [measure])]
    methods = [whole, *variants, *(alone if first_measured(floor, measures) else [])]
    columns = [(heading(measure), column(records, measure, methods, whole)) for measure in measures]
    for measure, name in {"epe": f"Worst scene: error {TIMES}", "fused_psnr": "Worst scene: PSNR change"}.items():
        columns.append((name, [_worst_change(records, measure, method, whole) for method in methods]))
    caption = f"Variants of {whole}. Means over the scenes of all datasets, geometric for errors."
    if "epe" in measures or "fused_psnr" in measures:
        caption += " The worst scene is the one on which the variant falls furthest behind the whole."
    made = assemble(caption, "Variant", methods, columns, records, whole, whole)
    made.caption += f" {origins(varied)}"
    return made


def _of_preset(table: pd.DataFrame, config: Config, preset: str) -> Table:
    """Return the table of one preset's ablations."""
    variants = [name for name, spec in config["ablations"].items() if spec.get("preset") == preset]
    return _ablation(table, config, select(table, experiment="ablation"), preset, variants)


def ablations_paper(table: pd.DataFrame, config: Config) -> Table:
    """Return the table of the ablations of the preset `paper`."""
    return _of_preset(table, config, "paper")


def ablations_balanced(table: pd.DataFrame, config: Config) -> Table:
    """Return the table of the ablations of the preset `balanced`."""
    return _of_preset(table, config, "balanced")


def ablations(table: pd.DataFrame, config: Config) -> Table:
    """Return a table for each method that has ablations of its own, as opposed to those of a preset.

    The unchanged method's scores come from the experiment `quality`, in which all methods are measured.
    """
    tables, ablated = [], select(table, experiment="ablation")
    for whole in config["methods"]:
        variants = [name for name, spec in config["ablations"].items() if spec.get("method") == whole]
        records = [ablated[ablated["method"].isin(variants)], select(table, experiment="quality", method=whole)]
        tables.append(_ablation(table, config, pd.concat(records), whole, variants))
    return together(tables)


def swept(table: pd.DataFrame, config: Config) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield the name, the measure and the records of each sweep that has scores. Each record has its value's text."""
    for name, spec in config["sweeps"].items():
        records = select(table, experiment="sweep", dataset=name)
        texts = records["setting_text"].where(records["setting_text"] != "", records["setting"].map("{:g}".format))
        if measure := first_measured(records, [spec["measure"]] if "measure" in spec else [*OF_FLOW, *OF_PICTURE]):
            yield name, measure, records.assign(setting_text=texts)


def _sweep(name: str, measure: str, records: pd.DataFrame, config: Config) -> Table:
    """Return one sweep's table.

    A sweep of the camera has a method to a row, and compares the methods. A sweep of a parameter has a value to a row,
    and compares each with the method's best value.
    """
    spec, values = config["sweeps"][name], list(records["setting_text"].unique())
    caption = f"Sweep {name}: {MEASURES[measure].label} at each {spec['vary']}. {kind_of_mean(measure)} over scenes."
    if varies_the_camera(spec, config["methods"]):
        methods, ours = list(records["method"].unique()), config.get("compare_with")
        columns = [(value, column(select(records, setting_text=value), measure, methods, ours)) for value in values]
        made = assemble(caption, f"{heading(measure)}, by {spec['vary']}", methods, columns, records, ours, name)
    else:
        records, columns = records.assign(swept=records["method"], method=records["setting_text"]), []
        for method, own in records.groupby("swept", sort=False):
            means = pd.Series({value: over_scenes(own, measure, method=value).centre for value in values}).dropna()
            best = means.sort_values(ascending=not MEASURES[measure].higher_is_better).index[:1]
            columns.append((str(method), column(own, measure, values, next(iter(best), None))))
        caption += " Marks are of Wilcoxon's signed-rank test against the method's best value, as in the other tables."
        made = assemble(caption, f"{heading(measure)}, by {spec['vary']}", values, columns, records, None, name)
    made.caption += f" {origins(records)}"
    return made


def sweeps(table: pd.DataFrame, config: Config) -> Table:
    """Return a table for each sweep that has scores."""
    return together(_sweep(name, measure, records, config) for name, measure, records in swept(table, config))
