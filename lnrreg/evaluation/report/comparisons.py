"""Makes the tables that compare our flow and our fusion with others' under the same conditions."""

from __future__ import annotations

import pandas as pd

from ..measures.crossing import MERGES, label
from .columns import Config, assemble, column, heading
from .origins import origins
from .summary import by_scene, over_scenes, select
from .typeset import DASH, UP, Best, Table, together


def _crossed(table: pd.DataFrame, config: Config, measure: str, what: str) -> Table:
    """Return the table of one measure for each flow with each merge, and for the reference alone."""
    crossed, ours = select(table, experiment="crossing"), label(config.get("compare_with", ""), "ours")
    datasets = list(select(crossed, measure=measure)["dataset"].unique())
    alone = [name for name, spec in config.get("methods", {}).items() if spec["kind"] == "reference"]
    records = pd.concat([crossed, select(table[table["method"].isin(alone)], experiment="quality")])
    records = records[records["dataset"].isin(datasets)]
    methods = [label(flow, merge) for flow in config["crossed_flows"] for merge in MERGES] + alone
    columns = [(name, column(select(records, dataset=name), measure, methods, ours)) for name in datasets]
    caption = f"Each flow with each merge, all in Mertens's look. {what}, at most 60 dB. Mean over scenes."
    made = assemble(caption, heading(measure), methods, columns, records, ours, measure)
    made.caption += f" {origins(records)}"
    return made


def flow_by_merge(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of the fused PSNR and the ghost PSNR, for each flow with each merge."""
    captions = {
        "fused_psnr": "PSNR against OpenCV's fusion of the ghost-free bracket",
        "ghost_psnr": "PSNR against the same merge's picture of the ghost-free bracket",
    }
    return together(_crossed(table, config, measure, what) for measure, what in captions.items())


def _ranking(name: str, measured: pd.DataFrame, quoted: pd.DataFrame) -> Table:
    """Return one dataset's table, best first. Where there are quoted scores, pairs without them are left out."""
    pairs = set(measured["scene"]) & set(quoted["scene"]) or set(measured["scene"])
    records = pd.concat([measured, quoted.assign(method=quoted["method"] + ", quoted")])
    records = records[records["scene"].isin(pairs)]
    scores = {method: by_scene(records, "mef_ssim_exact", method=method) for method in records["method"].unique()}
    ranked = [method for method, own in scores.items() if len(own) == len(pairs)]
    ranked.sort(key=lambda method: -over_scenes(records, "mef_ssim_exact", method=method).centre)
    methods = ranked + [method for method in scores if method not in ranked]
    worst = [f"{scores[method].min():.3f}" if len(scores[method]) else DASH for method in methods]
    columns = [
        ("Rank", [str(ranked.index(method) + 1) if method in ranked else DASH for method in methods]),
        (heading("mef_ssim_exact"), column(records, "mef_ssim_exact", methods, None, digits=4)),
        (f"Worst pair {UP}", [Best(cell) if cell == max(set(worst) - {DASH}, default="") else cell for cell in worst]),
        *((heading(other), column(records, other, methods, None)) for other in ("foreign_colour", "lost_highlights")),
    ]
    caption = (
        f"{name}, ranked by mean MEF-SSIM over the same {len(pairs)} pairs; a method that lacks one has no rank. "
        + (
            "Quoted scores are from Zhang, Benchmarking and Comparing Multi-exposure Image Fusion Algorithms, 2021. "
            if len(quoted)
            else "No published scores were found beside the pairs. "
        )
        + "MEF-SSIM sees no colour, and counts alignment and added contrast as error. "
        f"40 of MEFB's 100 pairs were used in developing lnrreg. {origins(measured)}"
    )
    return assemble(caption, "Method", methods, columns, records, None, name)


def leaderboard(table: pd.DataFrame, _config: Config) -> Table:
    """Return a table for each dataset in MEFB's layout, which ranks the measured methods among the quoted ones."""
    measured, quoted = (select(table, experiment=name) for name in ("leaderboard", "quoted"))
    return together(
        _ranking(str(dataset), records, select(quoted, dataset=dataset))
        for dataset, records in measured.groupby("dataset", sort=False)
    )
