"""Copies the published tables into the manual, wherever a page has a pair of comments that asks for one.

The first comment names a file and the start of a table's header: `<!-- results/reference/speed.md | Method -->`.
The second is `<!-- end -->`.
"""

from __future__ import annotations

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The groups are the first comment, the file and the start of the header within it, and the second comment.
_PLACE = re.compile(r"^(<!-- (\S+) (\| .*?) -->\n).*?^(<!-- end -->)", re.MULTILINE | re.DOTALL)


def _table(name: str, header: str) -> str:
    """Return the first table in the file `name` that starts with `header`, followed by its caption."""
    paragraphs = (ROOT / name).read_text(encoding="utf-8").strip().split("\n\n")
    for rows, caption in zip(paragraphs[::2], paragraphs[1::2], strict=True):
        if rows.startswith(header):
            return f"\n{rows}\n\n<sub>{caption}</sub>\n\n"
    raise SystemExit(f"{name}: no table starts with {header}")


def filled(page: str) -> str:
    """Return the text of a `page` with the published table between each pair of comments."""
    return _PLACE.sub(lambda place: place[1] + _table(place[2], place[3]) + place[4], page)


if __name__ == "__main__":
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
