"""Makes the tables that compare the methods' times. Each table's function takes the measurements and the config."""

from __future__ import annotations

import pandas as pd

from .columns import Config
from .summary import exponent, growth, nearest_size, over_repeats, select
from .typeset import DASH, DOWN, Best, Table, together, without_empty_columns

# Every caption says this of how the times were taken.
_REPEATS = "Warm, interleaved medians. Simulated exposures and motion."
# These are quoted from the paper's Table 1: the time in milliseconds, and the speed-up as printed.
_QUOTED_VGA = {
    "Gallo et al.": ("49", "1"),
    "Bao et al.": ("171", "3.5"),
    "Sen et al.": ("106,000", "> 1,900"),
    "Hu et al.": ("94,000", "> 2,000"),
}
# Each entry has the milliseconds on the tablet and on the desktop from the paper's Table 2, or None if it has no such
# row. The names of our stages that do the same work follow.
_QUOTED_STAGES = {
    "Matcher": (132, 49, ("normalize", "match")),
    "Match weeding": (23, 20, ("weed",)),
    "Sparse-to-dense flow": (473, 67, ("propagate",)),
    "Fusion weights": (49, 11, ("deghost", "weights")),
    "Total of these": (677, 147, ("normalize", "match", "weed", "propagate", "deghost", "weights")),
    "Warp": (None, None, ("warp",)),
    "Blend": (None, None, ("blend",)),
    "Transfers": (None, None, ("transfer",)),
    "Whole fusion": (None, None, ("total",)),
}


def machine(table: pd.DataFrame) -> str:
    """Return a sentence that names the processor and the thread count of the records, or nothing if there are none."""
    return f"{table['cpu'].iloc[0]}; {table['threads'].iloc[0]} threads." if len(table) else ""


def _with_least_in_bold(rows: list[list[str]], columns: range) -> list[list[str]]:
    """Set the least number in each of the `columns` in bold, in place, and return the rows. A lone row stays plain."""
    for at in columns:
        least = min((float(row[at]) for row in rows if row[at] != DASH), default=None)
        for row in rows if len(rows) > 1 else ():
            row[at] = Best(row[at]) if row[at] != DASH and float(row[at]) == least else row[at]
    return rows


def _size(timing: pd.DataFrame) -> str:
    """Return the frame size of some timings as text, such as "5 MP"."""
    return f"{timing['megapixels'].max():.2g} MP"


def table1_vga(table: pd.DataFrame, _config: Config) -> Table:
    """Return our version of the paper's Table 1: the times to register a pair at the size nearest to VGA."""
    timing = nearest_size(select(table, experiment="timing"), 0.3)
    paper, rows = over_repeats(timing, "register/total", method="paper").centre, []
    if pd.isna(paper):
        return together([])
    for method in select(timing, measure="register/total", status="ok")["method"].unique():
        seconds = over_repeats(timing, "register/total", method=method)
        rows.append([method, seconds.number(1, 1e3), f"{seconds.centre / paper:.2f}", "measured"])
    rows = _with_least_in_bold(rows, range(1, 2)) + [
        [name, *cells, "quoted from the paper"] for name, cells in _QUOTED_VGA.items()
    ]
    caption = (
        f"The paper's Table 1: registering a pair at {_size(timing)}, and how many times faster the paper's method is. "
        f"{_REPEATS} {machine(timing)} "
        "The quoted rows are from other machines; their speed-ups for Sen and Hu appear swapped."
    )
    return Table(caption, ["Method", f"Time (ms) {DOWN}", "Speed-up of paper", "Source"], rows)


def table2_stages(table: pd.DataFrame, config: Config) -> Table:
    """Return our version of the paper's Table 2: our methods' time per stage at the size nearest to 5 MP."""
    timing = nearest_size(select(table, experiment="timing"), 5)
    ours, rows = [name for name, spec in config["methods"].items() if spec["kind"] == "lnrreg"], []
    for stage, (tablet, desktop, parts) in _QUOTED_STAGES.items():
        sums = (
            timing[timing["measure"].isin([f"fuse/{part}" for part in parts])]
            .groupby(["method", "setting"], as_index=False)["value"]
            .sum()
        )
        cells = [over_repeats(sums.assign(measure=stage), stage, method=method).number(0, 1e3) for method in ours]
        if set(cells) - {DASH}:
            rows.append([stage, *(str(quoted or DASH) for quoted in (tablet, desktop)), *cells])
    caption = (
        f"The paper's Table 2: time per stage for a pair at {_size(timing)}. {_REPEATS} {machine(timing)} "
        "The quoted columns are the paper's, at 5 MP on GPUs."
    )
    return together([Table(caption, [f"Time (ms) {DOWN}", "Tegra K1 (quoted)", "GTX Titan (quoted)", *ours], rows)])


def speed(table: pd.DataFrame, config: Config) -> Table:
    """Return the table of every method's times near 5 MP, its exponent of growth and its peak memory."""
    everything = select(table, experiment="timing", status="ok")
    timing, rows = nearest_size(everything, 5), []
    methods = list(timing["method"].unique())
    peer = "DIS fast" if "DIS fast" in methods else config.get("compare_with")
    for method in methods:
        row = [method]
        for measure in ("register/total", "fuse/total"):
            own, theirs = (over_repeats(timing, measure, method=name) for name in (method, peer))
            row += [own.number(1, 1e3), f"{own.centre / theirs.centre:.2f}" if own.size and theirs.size else DASH]
        power = exponent(growth(everything, "register/total", method))
        memory = over_repeats(everything, "peak_megabytes", method=method).number(0)
        rows.append([*row, DASH if pd.isna(power) else f"{power:.2f}", memory])
    header = ["Register (ms)", f"Over {peer}", "Fuse (ms)", f"Over {peer}", "Exponent", "Peak (MB)"]
    caption = (
        f"A pair at {_size(timing)}. {_REPEATS} The exponent is of registration time in the pixels. "
        f"Memory is beyond the inputs. {machine(timing)}"
    )
    made = Table(caption, ["Method", *(f"{name} {DOWN}" for name in header)], _with_least_in_bold(rows, range(1, 7)))
    return together([without_empty_columns(made)])
