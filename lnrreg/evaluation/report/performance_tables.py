"""Makes the tables of the benchmarks that `measures.cost.performance` runs."""

from __future__ import annotations

import pandas as pd

from ..._core.params import PRESETS
from ..measures.cost.performance import BYTES_TOUCHED
from .columns import Config
from .speed_tables import machine
from .summary import exponent, growth, over_repeats, select
from .typeset import Table


def command(table: pd.DataFrame, config: Config) -> Table:
    """Return the table of each whole command's time and peak memory."""
    table, rows = select(table, dataset="command"), []
    ours = over_repeats(table, "total", method="three frames").centre
    for name in table["method"].unique():
        seconds, peak = (over_repeats(table, measure, method=name) for measure in ("total", "peak_megabytes"))
        rows.append([name, seconds.number(2), f"{seconds.centre / ours:.2f}", peak.number(0)])
    caption = (
        f"Whole commands on {'the given' if config['performance']['frames'] else 'simulated'} JPEG frames of "
        f"{table['megapixels'].max():.0f} MP: interleaved medians. {machine(table)}"
    )
    return Table(caption, ["Command", "Seconds", "Over three frames", "Peak (MB)"], rows)


def threads(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of each preset's speed-up over one thread, by task, thread count and size."""
    table, rows = select(table, dataset="threads"), []
    sizes = sorted(table["megapixels"].unique())
    for name in table["method"].unique():
        preset, task, count = name.split("/")
        if count != "1":
            medians = [growth(table, "total", method) for method in (f"{preset}/{task}/1", name)]
            rows.append([preset, task, count, *(f"{ratio:.2f}" for ratio in medians[0] / medians[1])])
    return Table(
        f"Speed over one thread's on a simulated pair, from interleaved medians. {machine(table)}",
        ["Preset", "Task", "Threads", *(f"{size:.2g} MP" for size in sizes)],
        rows,
    )


def merge_over_fuse(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of the times of `fuse` and `merge`, and their ratio, at each size."""
    table = select(table, dataset="merge")
    fuse, merge = (growth(table, "total", method) for method in ("fuse", "merge"))
    rows = [
        [f"{size:.2g}", f"{1e3 * fuse[size]:.0f}", f"{1e3 * merge[size]:.0f}", f"{merge[size] / fuse[size]:.2f}"]
        for size in fuse.index
    ]
    return Table(
        f"A simulated pair with balanced: interleaved medians. {machine(table)}",
        ["MP", "Fuse (ms)", "Merge (ms)", "Ratio"],
        rows,
    )


def stages(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of each dense stage's time, beside that of copying the bytes that it must touch."""
    table, rows = select(table, dataset="stages"), []
    for (preset, name), count in BYTES_TOUCHED.items():
        task, stage = name.split("/")
        own = over_repeats(table, stage, method=f"{preset}/{task}").centre
        copy = over_repeats(table, "total", method=f"copy/{count}").centre
        rows.append([preset, stage, str(count), f"{1e3 * own:.1f}", f"{1e3 * copy:.1f}", f"{own / copy:.0f}"])
    caption = (
        f"Dense stages of a simulated {table['megapixels'].max():.0f} MP pair, "
        f"beside one thread's copy of the bytes that they must touch, into memory already mapped. {machine(table)}"
    )
    return Table(caption, ["Preset", "Stage", "Bytes per pixel", "Stage (ms)", "Copy (ms)", "Ratio"], rows)


def growth_with_size(table: pd.DataFrame, _config: Config) -> Table:
    """Return the table of each preset's time and memory at each size, with the exponent of their growth."""
    table, rows = select(table, dataset="growth"), []
    for preset in PRESETS:
        series = {
            "Fusion (ms)": 1e3 * growth(table, "total", preset),
            "Match and weed (ms)": 1e3 * (growth(table, "match", preset) + growth(table, "weed", preset)),
            "Peak (MB)": growth(table, "peak_megabytes", preset),
        }
        rows += [
            [preset, name, *(f"{value:.0f}" for value in values), f"{exponent(values):.2f}"]
            for name, values in series.items()
        ]
    sizes = [f"{size:.2g} MP" for size in sorted(table["megapixels"].dropna().unique())]
    return Table(
        f"Fusing a simulated pair, by size. Memory is beyond the inputs. {machine(table)}",
        ["Preset", "Measure", *sizes, "Exponent"],
        rows,
    )
