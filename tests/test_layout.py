"""What import-linter cannot hold."""

import collections

from helpers import ROOT


def test_no_folder_holds_more_than_about_a_dozen_modules():
    counts = collections.Counter(path.parent for path in (ROOT / "lnrreg").rglob("*.py") if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > 13} == {}
