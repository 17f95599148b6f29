"""Reads the MEF-SSIM scores that MEFB (Zhang, 2021) publishes for each of its pairs and methods."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from ..._core.errors import InputError
from ..locations import scene_folders
from ..records import Record
from .files import read_text

# The scores are in one of these two files, relative to the folder that holds MEFB's `input` folder.
_MATRIX, _TEXT = "output/evaluation_metrics/evaluationMetrics.mat", "mef_ssim.tsv"


def _from_matrix(path: Path) -> pd.DataFrame:
    """Return the scores in MEFB's MATLAB file, with a row for each pair and a column for each method.

    `information.txt` labels the matrix's three axes. For each it has a heading that ends in a colon, then one name on
    each line.
    """
    lists = re.split(r"(?m)^.*:\s*$", read_text(path.parents[1] / "information.txt"))[1:]
    pairs, methods, measures = (names.split() for names in lists)
    return pd.DataFrame(scipy.io.loadmat(path)["resultsMetrics"][..., measures.index("MEF_SSIM")], pairs, methods)


def _from_text(path: Path) -> pd.DataFrame:
    """Return the scores in a tab-separated file, which has a column called `pair` and a column for each method."""
    cells = pd.read_csv(io.StringIO(read_text(path)), sep="\t", dtype=str, keep_default_na=False, header=None)
    filled = (cells := cells.map(str.strip)) != ""
    # Drop the empty rows and columns that spreadsheets leave.
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    header = ["pair" if name.lower() == "pair" else name for name in cells.iloc[0]]
    if "pair" not in header:
        raise ValueError("its first row has no column named pair, between tabs")
    return cells[1:].set_axis(header, axis=1).set_index("pair").astype(float)


def _read(path: Path) -> pd.DataFrame:
    """Return the checked scores in either kind of file, with a row for each pair and a column for each method.

    The pairs' names are put in lower case, since the names of their folders may differ from them in case.
    """
    try:
        scores = (_from_matrix if path.suffix == ".mat" else _from_text)(path).rename(index=str.lower)
        if scores.empty or not (np.abs(scores) <= 1).all(axis=None):
            raise ValueError("expected a value up to 1 for each pair and method")
        if scores.index.has_duplicates or scores.columns.has_duplicates:
            raise ValueError("a pair or a method is there twice")
    except (OSError, ValueError, KeyError, IndexError, scipy.io.matlab.MatReadError) as error:
        raise InputError(f"{path}: not a table of MEFB's scores ({str(error).strip()})") from None
    return scores


def quoted(dataset: str, root: Path) -> Iterator[Record]:
    """Yield a record of each published score of each pair at or below `root`."""
    tables: dict[Path, pd.DataFrame] = {}
    for name, folder in scene_folders({"layout": "mefb", "path": root}):
        pair, home = folder.resolve().name.lower(), folder.absolute().parent.parent
        for path in [home / file for file in (_MATRIX, _TEXT) if (home / file).exists()][:1]:
            if path not in tables:
                tables[path] = _read(path)
            if pair in tables[path].index:
                for method, score in tables[path].loc[pair].items():
                    yield Record(dataset, name, str(method), "mef_ssim_exact", score)
