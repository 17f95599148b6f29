"""Makes the tables of quality, by method and dataset. Each table's function takes the measurements and the config."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from ..method_specs import gives
from .columns import Config, assemble, column, heading, kind_of_mean
from .origins import origins
from .summary import over_scenes, select
from .typeset import DASH, UP, Best, Table, together

# This many datasets fit across a page.
_MOST_DATASETS = 10
# These are PSNR-μ and PSNR-L, in dB, on each benchmark's test set, as Li et al. (AFUNet, 2025) tabulate them.
_QUOTED = {
    "kalantari": {
        "Sen et al. 2012": ("40.80", "38.11"),
        "Hu et al. 2013": ("35.79", "30.76"),
        "SCTNet (Tel et al. 2023)": ("44.49", "42.29"),
        "SAFNet (Kong et al. 2024)": ("44.66", "43.18"),
        "AFUNet (Li et al. 2025)": ("44.91", "42.59"),
    },
    "tel": {"SCTNet (Tel et al. 2023)": ("42.55", "47.51"), "AFUNet (Li et al. 2025)": ("43.31", "47.83")},
}
# A benchmark's table shows these measures of radiance, in this order.
_RADIANCE = ("psnr_mu", "psnr_l", "ssim_mu", "ssim_l", "pu21_psnr")


def _methods_with(records: pd.DataFrame, measure: str, output: str | None, config: Config) -> list[str]:
    """Return the methods that have the measure, and those that would have had it, had they not failed."""
    specs, failed = config.get("methods", {}), records[records["status"] != "ok"]["method"].unique()
    listed = {name for name in failed if output and (name not in specs or gives(specs[name], output))}
    listed |= set(select(records, measure=measure).dropna(subset="value")["method"])
    return [name for name in records["method"].unique() if name in listed]


def _by_dataset(table: pd.DataFrame, config: Config, measure: str, output: str | None, what: str) -> Iterator[Table]:
    """Yield one measure's table, in as few parts as fit across a page."""
    table, ours = select(table, experiment="quality"), config.get("compare_with")
    datasets = list(select(table, measure=measure).dropna(subset="value")["dataset"].unique())
    parts = math.ceil(len(datasets) / _MOST_DATASETS)
    for part in range(parts):
        names = datasets[part * len(datasets) // parts : (part + 1) * len(datasets) // parts]
        records = table[table["dataset"].isin(names)]
        methods = _methods_with(records, measure, output, config)
        columns = [(name, column(select(records, dataset=name), measure, methods, ours)) for name in names]
        pooling = "Pooled over all pixels" if measure == "fl_all" else f"{kind_of_mean(measure)} over scenes"
        label = f"{measure}:{part + 1}" if part else measure
        made = assemble(f"{what} {pooling}.", heading(measure), methods, columns, records, ours, label)
        made.caption += f" {origins(records)}"
        yield made


def _tables_of_measures(table: pd.DataFrame, config: Config, output: str | None, captions: Mapping[str, str]) -> Table:
    """Return one file's tables, with one for each measure in `captions`.

    A method that failed is still listed if it should give `output`: "flow", "image" or "radiance".
    """
    return together(part for name, what in captions.items() for part in _by_dataset(table, config, name, output, what))


def matches(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of the matches that are found, kept and correct, and of their spread."""
    captions = {
        "matches_found": "Matches found.",
        "matches_kept": "Matches kept by weeding.",
        "matches_correct": "Matches kept and within 1 px of the truth.",
        "match_spread": "The share of an 8 by 8 grid that holds a correct match, or a kept one if there is no truth.",
    }
    return _tables_of_measures(table, config, None, captions)


def registration(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of the flow's endpoint error, outliers and warp error."""
    captions = {
        "epe": "Endpoint error, where the source shows the point and is not blown out.",
        "epe_outliers": "The share of pixels whose endpoint error is over 3 px.",
        "warp_error": "The difference between the reference and the warped source. A flow that tears to fit lowers it.",
    }
    return _tables_of_measures(table, config, "flow", captions)


def registration_details(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of the endpoint error at motion edges and at its 99.9th percentile."""
    captions = {
        "epe_edges": "Endpoint error within 5 px of a jump in the true flow.",
        "epe_worst": "The 99.9th percentile of the endpoint error.",
    }
    return _tables_of_measures(table, config, "flow", captions)


def _specs(config: Config) -> dict[str, Config]:
    """Return the config entry of every dataset by name, including those that are downloaded."""
    return {**config["datasets"], **{name: entry["dataset"] for name, entry in config["downloads"].items()}}


def flow_protocol(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of AEPE and Fl-all, on the datasets whose frames are used as they were published."""
    untouched = [name for name, spec in _specs(config).items() if spec.get("untouched") or spec["layout"] == "files"]
    captions = {
        "aepe": "Average endpoint error on the frames as published, over all pixels with a true flow, occluded or not.",
        "fl_all": "KITTI's outliers on the frames as published: pixels that are wrong by over 3 px and over 5%.",
    }
    return _tables_of_measures(table[table["dataset"].isin(untouched)], config, "flow", captions)


def fusion(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables that rank the fused pictures, by MEF-SSIM and by PSNR."""
    captions = {
        "mef_ssim_exact": "MEF-SSIM against the frames of the ghost-free bracket. A ghost and an unused frame "
        "both lower it.",
        "mef_ssim_estimated": "MEF-SSIM against a ghost-free bracket that is estimated with DIS medium's flow, which "
        "favours that method.",
        "fused_psnr": "PSNR against OpenCV's Mertens fusion of the ghost-free bracket, at most 60 dB. Ours is scored "
        "in that look; enfuse does not aim at it.",
    }
    return _tables_of_measures(table, config, "image", captions)


def fusion_details(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of the fused pictures' secondary scores."""
    captions = {
        "lost_highlights": "Pixels that the picture clips though a frame holds them. A dark frame alone clips none.",
        "fused_ssim": "SSIM against OpenCV's Mertens fusion of the ghost-free bracket. Ours is scored in that look.",
        "ghost_psnr": "PSNR against each method's own picture of the ghost-free bracket, at most 60 dB. It shows what "
        "motion costs a method, and ranks nothing: the reference alone meets the cap.",
        "mef_ssim": "MEF-SSIM as release 0.2 approximated it.",
    }
    return _tables_of_measures(table, config, "image", captions)


def radiance(table: pd.DataFrame, config: Config) -> Table:
    """Return the tables of the merged radiance's three PSNRs."""
    captions = {
        "psnr_mu": "PSNR of the merged radiance after μ-law compression, with μ = 5,000.",
        "psnr_l": "PSNR of the merged radiance.",
        "pu21_psnr": "PSNR of the merged radiance in PU21, with the darkest frame's white at 1,000 cd/m².",
    }
    return _tables_of_measures(table, config, "radiance", captions)


def _benchmark(records: pd.DataFrame, name: str, layout: str, config: Config) -> Table:
    """Return one deghosting benchmark's table of radiance scores, with any quoted scores under the measured ones."""
    methods, ours = _methods_with(records, "psnr_mu", "radiance", config), config.get("compare_with")
    columns = [
        (heading(measure), column(records, measure, methods, ours, 2 if "psnr" in measure else None))
        for measure in _RADIANCE
    ]
    caption = (
        f"Radiance on {name} (scenes: {records['scene'].nunique()}) by Kalantari and Ramamoorthi's protocol: whole "
        "frames in [0, 1] in the middle frame's pose, μ = 5,000, and the mean over scenes."
    )
    table = assemble(caption, "Method", methods, columns, records, ours, name)
    if table.rows and layout in _QUOTED:
        table.caption += " The quoted scores compare only with a run on just the 15 test scenes, and are never in bold."
        for method, scores in _QUOTED[layout].items():
            table.rows.append([f"{method}, quoted", *scores, *[DASH] * (len(table.header) - 3)])
    table.caption += f" {origins(records)}"
    return table


def kalantari(table: pd.DataFrame, config: Config) -> Table:
    """Return a table for each dataset in the layout of a deghosting benchmark: Kalantari's, Tel's, NTIRE's or Hu's."""
    table = select(table, experiment="quality")
    layouts = {name: spec["layout"] for name, spec in _specs(config).items()}
    return together(
        _benchmark(records, str(name), layouts[str(name)], config)
        for name, records in table.groupby("dataset", sort=False)
        if layouts.get(str(name)) in ("kalantari", "tel", "ntire", "hu")
    )


def failures(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of every failure, every fallback, and every method that is not installed."""
    noted = table[(table["status"] != "ok") | ((table["note"] != "") & (table["experiment"] == "quality"))]
    absent, noted = select(noted, status="unavailable"), noted[noted["status"] != "unavailable"]
    rows = []
    for key, alike in noted.groupby(["experiment", "dataset", "method", "status", "note"], sort=False):
        experiment, dataset, method, status, note = map(str, key)
        scenes = alike["scene"].unique()
        where = scenes[0] if len(scenes) == 1 else f"{len(scenes)} scenes"
        rows.append([experiment, dataset, where, method, "fell back" if status == "ok" else status, note])
    rows += [
        ["all", "", "", method, "not run", note] for method, note in absent[["method", "note"]].drop_duplicates().values
    ]
    of_scenes = table[table["dataset"].isin(select(noted, measure="completed")["dataset"])]
    caption = f"Every failure and fallback. {origins(of_scenes)}" if rows else "Nothing failed or fell back."
    return Table(caption, ["Experiment", "Dataset", "Scene", "Method", "Outcome", "Cause"], rows)


def metering(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of the signal-to-noise ratio at the metered gap and at fixed gaps, by the scene's contrast."""
    if not len(table := select(table, experiment="metering")):
        return together([])
    policies = list(select(table, measure="snr")["method"].unique())
    groups = {f"Contrast {contrast:g}": group for contrast, group in table.groupby("setting")} | {"All": table}
    columns = [[over_scenes(group, "snr", method=policy).number(1) for policy in policies] for group in groups.values()]
    columns = [[Best(cell) if cell == max(cells, key=float) else cell for cell in cells] for cells in columns]
    rows = [list(row) for row in zip(policies, *columns, strict=True)]
    rows.append(["(the metered gap, in stops)", *(over_scenes(group, "gap").number(1) for group in groups.values())])
    caption = (
        "Signal-to-noise ratio of two merged frames from a simulated camera, all exposed to the right. "
        "Contrast is a power of the scene's light. Mean over scenes."
    )
    return Table(caption, [f"SNR (dB) {UP}", *groups], rows)


def validation(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of the mean cost of each of the network's decisions, on each set of examples."""
    means = table.pivot_table("value", ["dataset", "measure"], "method", sort=False)
    return Table(
        "The mean cost of each of the network's decisions, in percent of the worst. No real scene of the validation "
        "is trained on.",
        ["Examples", "Decision", *means.columns],
        [[*key, *(f"{cost:.2f}" for cost in costs)] for key, costs in means.iterrows()],
    )
