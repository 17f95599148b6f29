"""Copies a run's measurements, its tables and small copies of some figures to a folder that can be committed."""

from __future__ import annotations

import json
import lzma
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image

from ..io.atomic import replacing
from . import catalogue
from .method_specs import own_outputs
from .records import as_csv, read_table
from .report.columns import Config
from .report.origins import origin
from .report.speed_tables import machine
from .report.summary import select
from .report.typeset import Table

VALUES, SETTINGS = "measurements.csv.xz", "settings.json"
# A figure is shrunk to at most this many pixels across, and twice as many down.
_WIDTH = 1400
# These figures are mostly photographs, so they are saved as JPEG. The others become PNG files with a palette.
_PHOTOGRAPHS = ("before_after", "teaser", "controls")


def provenance(measurements: pd.DataFrame) -> Table:
    """Return the table of what is needed to cite a run: its datasets, seed, software versions and machine."""
    rows = [
        [str(dataset), str(group["scene"].nunique()), f"{group['megapixels'].median():.2g}", origin(group)]
        for dataset, group in select(measurements, experiment="quality").groupby("dataset", sort=False)
    ]
    caption = (
        f"The tables in this folder are made from {VALUES}. "
        f"Seed {measurements['seed'].iloc[0]}; {measurements['versions'].iloc[0]}. "
        + machine(measurements[measurements["experiment"].isin(["timing", "performance"])])
    )
    return Table(caption, ["Dataset", "Scenes", "Median megapixels", "Origin"], rows)


def _only(keys: Sequence[str], entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the named entries of a config with only the given keys in each."""
    return {name: {key: spec[key] for key in keys if key in spec} for name, spec in entries.items()}


def table_settings(config: Config) -> dict[str, Any]:
    """Return the part of a config that the tables depend on, with local paths and commands left out."""
    methods = _only(["kind", "align", "holds"], config["methods"])
    for name, spec in config["methods"].items():
        if spec["kind"] in ("command", "function"):
            methods[name] = {"kind": "function", **dict.fromkeys(sorted(own_outputs(spec)), "")}
        methods[name]["params"] = dict.fromkeys(spec.get("params", {}), "")
    return {
        "datasets": _only(["layout", "untouched"], config["datasets"]),
        "downloads": {},
        "methods": methods,
        "ablations": _only(["preset", "method"], config["ablations"]),
        "sweeps": _only(["vary", "methods", "measure"], config["sweeps"]),
        "performance": {"frames": [Path(path).name for path in config["performance"]["frames"]]},
        **{key: config[key] for key in ("claims", "compare_with", "crossed_flows")},
    }


def pages(folder: Path) -> dict[str, str]:
    """Return the text of each Markdown file of a published folder, made from the folder's measurements and settings."""
    settings, measurements = json.loads((folder / SETTINGS).read_bytes()), read_table([folder / VALUES])
    tables = catalogue.tables_with_data(settings["tables"], measurements, settings) | {"run": provenance(measurements)}
    return {f"{name}.md": table.markdown() for name, table in tables.items()}


def _copy_figure(figure: Path, folder: Path) -> None:
    """Save a small copy of a figure in `folder`."""
    with Image.open(figure) as opened:
        image = opened.convert("RGB")
    image.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
    is_photograph = figure.stem in _PHOTOGRAPHS
    with replacing(folder / f"{figure.stem}.{'jpg' if is_photograph else 'png'}") as copy:
        if is_photograph:
            image.save(copy, "JPEG", quality=85)
        else:
            image.quantize(128, Image.Quantize.FASTOCTREE).save(copy, "PNG", optimize=True)


def publish(
    measurements: pd.DataFrame, config: Config, tables: Sequence[str], figures: Sequence[Path], folder: Path
) -> None:
    """Write the measurements, the settings, the tables and copies of the figures into `folder`.

    The tables are made from the files just written, so anyone can make them again from that folder alone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / VALUES) as copy:
        copy.write_bytes(lzma.compress(as_csv(measurements)))
    settings = json.dumps({"tables": list(tables), **table_settings(config)}, indent=1, ensure_ascii=False)
    with replacing(folder / SETTINGS) as copy:
        copy.write_text(settings + "\n", encoding="utf-8")
    made = pages(folder)
    for name, text in made.items():
        with replacing(folder / name) as copy:
            copy.write_text(text, encoding="utf-8")
    # Delete an earlier run's tables for which this run has no measurements.
    for name in {f"{table}.md" for table in tables} - made.keys():
        (folder / name).unlink(missing_ok=True)  # an earlier run's, whose values are gone
    for figure in figures:
        _copy_figure(figure, folder)
