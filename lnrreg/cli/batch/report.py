"""Renders the HTML page that `batch --report` writes, from the stored reviews and the scan of the input folder."""

from __future__ import annotations

import functools
import os
import re
import shlex
import sys
from importlib import resources
from pathlib import Path
from urllib.parse import quote

import jinja2

from ..._core.errors import InputError
from ...io.atomic import check_writable, replacing
from ..console import one_line
from .grouping.names import natural_key
from .review import Review, describe, reviews_in
from .scan import PREVIEWS, FolderScan

PAGE = "report.html"
_SIGNATURE = b'<meta name="generator" content="lnrreg">'  # The tag that identifies a page as ours.


def _printable(value: object) -> object:
    """Return a template's value with its unprintable characters escaped, unless it is HTML already."""
    return value if hasattr(value, "__html__") else one_line(value)


def _quoted(word: str) -> str:
    """Return a word as the shell must be given it: PowerShell on Windows, and Bash or Zsh elsewhere."""
    if sys.platform == "win32":
        return word if re.fullmatch(r"[\w-]+", word) else "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + re.sub(rb"[^\w/.-]", lambda byte: b"\\x%02x" % byte[0][0], os.fsencode(word)).decode() + "'"


def command_for(review: Review, output: Path) -> str:
    """Return the command that makes a picture again with another reference."""
    picture = str(output.absolute() / review.picture)
    words = *review.paths, "-o", picture, *review.flags, "--reference", str(review.next_reference)
    return " ".join(["lnrreg fuse", *map(_quoted, words)])


def check_page(output: Path) -> None:
    """Raise InputError if the page cannot be written, or if a file of its name exists that lnrreg did not write."""
    check_writable(output / PAGE, [])
    if (output / PAGE).exists():
        with (output / PAGE).open("rb") as file:
            if _SIGNATURE not in file.read(1000):
                raise InputError(f"{output / PAGE}: is not a report of lnrreg's, and would be overwritten")


def write_report(output: Path, scan: FolderScan) -> Path:
    """Write the page for all reviews in `output` and for what the `scan` left out, and return its path."""
    environment = jinja2.Environment(
        autoescape=True, finalize=_printable, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["link"] = lambda path: quote(os.fsencode(path))
    environment.filters["command"] = functools.partial(command_for, output=output)
    reviews = sorted(reviews_in(output), key=lambda each: (Path(each.picture).parent, natural_key(Path(each.picture))))
    other_formats = {
        path: f"{used.name} is the same shot, and is used in its place" for path, used in scan.other_formats.items()
    }
    page = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8")).render(
        previews=PREVIEWS,
        failures=[(failure.message, describe(failure.frames)) for failure in scan.failures],
        doubtful=[review for review in reviews if review.doubts],
        fine=[review for review in reviews if not review.doubts],
        singles=scan.singles,
        other_formats=other_formats,
        notes=scan.notes,
    )
    with replacing(output / PAGE) as partial:
        partial.write_text(page, "utf-8")
    return output / PAGE
