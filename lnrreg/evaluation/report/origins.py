"""Writes the sentences of a caption that say which datasets are real, and which are simulated."""

from __future__ import annotations

import collections

import pandas as pd

from ..._core.comparison.network import trained_scenes
from .summary import select


def _share(rows: pd.DataFrame, what: str) -> str:
    """Return a phrase that says whether `what`, the exposures or the motion, is real, or in how many scenes it is."""
    real = select(rows, measure=f"real_{what}").groupby("scene")["value"].max()
    if real.nunique() == 2:
        return f"{what} real in {real.sum():.0f} of {len(real)} scenes"
    return f"{'real' if real.all() else 'simulated'} {what}"


def origin(rows: pd.DataFrame) -> str:
    """Return a phrase that says whether the exposures and the motion of one dataset's records are real."""
    if not len(select(rows, measure="real_motion")):
        return "origin not recorded"
    return f"{_share(rows, 'exposures')}, {_share(rows, 'motion')}"


def _not_held_out(table: pd.DataFrame) -> list[str]:
    """Return a sentence that counts the scenes that the network was trained on, if there are any."""
    counts = []
    for dataset, rows in table.groupby("dataset", sort=False):
        scenes = rows["scene"].astype(str).unique()
        if count := sum(scene.rpartition("/")[2] in trained_scenes() for scene in scenes):
            counts.append(f"{count} of the {len(scenes)} scenes of {dataset}")
    return [f"Not held out, since the network was trained on them: {'; '.join(counts)}."] if counts else []


def origins(table: pd.DataFrame) -> str:
    """Return sentences for a caption that give the origin of every dataset, and count any scenes used in training."""
    alike = collections.defaultdict(list)
    for dataset, rows in table.groupby("dataset", sort=False):
        alike[origin(rows)].append(str(dataset))
    sentences = [f"{kind.capitalize()}: {'; '.join(datasets)}." for kind, datasets in alike.items()]
    return " ".join(sentences + _not_held_out(table))
