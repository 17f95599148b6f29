"""Reads and writes the CSV tables that store the measurements, with one row for each measured value."""

from __future__ import annotations

import csv
import functools
import lzma
import platform
import re
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import pandas as pd

from .. import __version__
from .._core.errors import InputError
from .._core.runtime.threads import thread_count
from ..io.atomic import replacing

FORMAT_VERSION = 1
# Text that starts like this is stored with a leading apostrophe, because a spreadsheet would run it as a formula.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class Record(NamedTuple):
    """A record is one value of one measure, for one method on one scene."""

    dataset: str
    scene: str
    method: str
    measure: str
    value: float
    megapixels: float = float("nan")
    setting: float = float("nan")  # This is a sweep's value, or the number of a timing's repeat.
    status: str = "ok"  # The other values are "failed" and "unavailable".
    note: str = ""
    backend: str = "cpu"
    setting_text: str = ""  # This is a sweep's value as text, so it may be of any type.


@functools.cache
def processor() -> str:
    """Return the processor's model name, followed by its family number if the system gives one.

    The family helps to tell processors apart on virtual machines, which hide most of the name.
    """
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name, family = (re.search(rf"^{key}\s*: (.*)$", text, re.MULTILINE) for key in ("model name", "cpu family"))
    return (name[1] if name else platform.processor() or platform.machine()) + (
        f", family {family[1]}" if family else ""
    )


def versions() -> str:
    """Return one line with the versions of lnrreg, Python, Numba, NumPy and OpenCV."""
    installed = [f"{name} {metadata.version(name)}" for name in ("numba", "numpy")]
    return "; ".join(
        [f"lnrreg {__version__}", f"python {platform.python_version()}", *installed, f"opencv {cv2.__version__}"]
    )


def _escape_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def as_csv(table: pd.DataFrame) -> bytes:
    """Return the table as CSV, escaped so that no text can end its row early or be run as a formula."""
    # Quote every cell if any holds a carriage return. Readers end a row there, but the csv module quotes only the line
    # ending that it writes.
    has_return = any("\r" in str(cell) for cell in table.select_dtypes(exclude="number").to_numpy().ravel())
    quoting = csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL
    return (
        table.map(_escape_formula)
        .to_csv(index=False, float_format="%.7g", lineterminator="\n", quoting=quoting)
        .encode()
    )


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write the table as a CSV file, which appears complete or not at all."""
    with replacing(path) as partial:
        partial.write_bytes(as_csv(table))


def as_table(records: Iterable[Record], experiment: str, seed: int) -> pd.DataFrame:
    """Return the records as a table, with columns added for the format, experiment, seed, machine and versions."""
    table = pd.DataFrame(list(records), columns=list(Record._fields))
    table.insert(0, "experiment", experiment)
    table.insert(0, "format_version", FORMAT_VERSION)
    return table.astype({"value": float}).assign(
        threads=thread_count(), seed=seed, cpu=processor(), versions=versions()
    )


def _read_one(path: Path) -> pd.DataFrame:
    """Return the table in one CSV file. Raise an `InputError` if it is damaged or has another format version."""
    numeric = ["format_version", "value", "megapixels", "setting", "threads", "seed"]
    try:
        # Read every column as text first, so that a scene called "NA" or "007" keeps its name.
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
        # A file from an earlier release has no column `setting_text`.
        table = table.assign(setting_text=table.get("setting_text", ""))
        table = table[["format_version", "experiment", *Record._fields, "threads", "seed", "cpu", "versions"]]
        for column in table.columns:
            if column in numeric:
                table[column] = pd.to_numeric(table[column].replace("", None))
            else:
                table[column] = [
                    text[1:] if text[:1] == "'" and _FORMULA.match(text) else text for text in table[column]
                ]
    except (ValueError, KeyError, csv.Error, EOFError, lzma.LZMAError) as error:
        raise InputError(f"{path}: not a table of lnrreg results ({str(error).strip()})") from None
    if not (table["format_version"] == FORMAT_VERSION).all():
        raise InputError(
            f"{path}: its format version is not {FORMAT_VERSION}; a newer lnrreg wrote it, or it is damaged"
        )
    return table


def read_table(paths: Sequence[Path | str]) -> pd.DataFrame:
    """Return the rows of all the CSV files as one table."""
    return pd.concat([_read_one(Path(path)) for path in paths], ignore_index=True)
