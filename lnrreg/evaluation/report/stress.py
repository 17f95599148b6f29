"""Makes the stress run's table of failures, and the contact sheet of its worst brackets."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..stress.checks import CHECKS, examine
from ..stress.search import SIMULATED, Maps, params_of, trials_of
from .figures.style import new_figure, show
from .typeset import Table

# The contact sheet shows this many brackets, with this many to a row.
_SHOWN, _ACROSS = 12, 2
# These are the titles of the pictures that are shown of each bracket.
_PANELS = ("Darkest frame", "Brightest frame", "Expected", "Ours")


def failures(results: pd.DataFrame) -> Table:
    """Return the table of how many brackets fail each check, with the worst value and its seed."""
    rows = []
    for (source, method), own in results.groupby(["dataset", "method"], sort=False):
        for name, check in CHECKS.items():
            if len(checked := own[own["measure"] == name]):
                worst, failed = checked.loc[checked["value"].idxmax()], (checked["value"] > check.limit).sum()
                figures = f"{check.limit:g} {check.unit}", str(failed), str(len(checked)), f"{worst['value']:.1f}"
                rows.append(
                    [
                        "simulated" if source == SIMULATED else source,
                        str(method),
                        name,
                        check.requirement,
                        *figures,
                        worst["scene"],
                    ]
                )
    seeds = results["scene"].astype(int)
    return Table(
        f"Brackets of seeds {seeds.min()} to {seeds.max()} that fail each check. Real ones are still brackets "
        "that were given known motion; the network was trained on some of their scenes.",
        ["Brackets", "Method", "Check", "What must hold", "Limit", "Fail", "Of", "Worst", "Its seed"],
        rows,
    )


def worst_cases(results: pd.DataFrame) -> pd.DataFrame:
    """Return the records of up to a dozen different brackets to show, with those that fail first.

    Within the failures, and within the passes, the worst of each check comes first, then the second worst, and so on.
    """
    ranked = results.assign(severity=results["value"] / results["measure"].map(lambda name: CHECKS[name].limit))
    ranked = ranked.sort_values("severity", ascending=False, kind="stable").drop_duplicates(["dataset", "scene"])
    ranked = ranked.assign(passed=ranked["severity"] <= 1, turn=ranked.groupby("measure").cumcount())
    return ranked.sort_values(["passed", "turn"], kind="stable").head(_SHOWN)


def contact_sheet(results: pd.DataFrame, methods: Mapping[str, Any], maps: Maps, scenes: Sequence[Path]) -> Figure:
    """Return a figure of the worst brackets, each of which is made and examined again from its seed."""
    cases = worst_cases(results)
    rows = -(-len(cases) // _ACROSS)
    figure = new_figure(6.5 * _ACROSS, 1.65 * rows)
    cells = figure.subfigures(rows, _ACROSS, squeeze=False).ravel()
    for cell, case in zip(cells, cases.itertuples(), strict=False):
        trial, check = trials_of(int(case.scene), maps, scenes)[case.dataset != SIMULATED], CHECKS[case.measure]
        finding = examine(trial, params_of(methods[case.method]))[case.measure]
        outcome = f"{case.measure} {finding.value:.1f} {check.unit} (limit {check.limit:g})"
        cell.suptitle(f"Seed {case.scene}, {case.method}: {outcome}\n{textwrap.shorten(case.note, 125)}", size=7)
        images = trial.frames[0], trial.frames[-1], finding.expected, finding.picture
        for axes, image, title in zip(cell.subplots(1, len(images)), images, _PANELS, strict=True):
            show(axes, image)
            axes.set_xlabel(title, size=6, labelpad=1)
    return figure
