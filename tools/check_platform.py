"""Stops with one line where an extra has no wheels, before pip tries to compile them. The Makefile runs it."""

from __future__ import annotations

import platform
import sys


def obstacle(extra: str, python: tuple[int, int], system: str, machine: str) -> str | None:
    """Return why the `extra` cannot be installed for that version of Python and that platform, or None if it can."""
    if not (3, 11) <= python <= (3, 15):
        return "the pinned versions need Python 3.11 to 3.15; name one, as in `make PYTHON=python3.13`"
    if (system, machine) == ("Darwin", "x86_64") and python > (3, 13):
        return "Numba's last wheels for Intel Macs need Python 3.11 to 3.13; name one, as in `make PYTHON=python3.13`"
    if extra == "test" and (system == "Darwin" or python > (3, 14)):
        return "the tests need numba-cuda, which has no wheels for macOS or Python 3.15; see docs/development.md"
    return None


if __name__ == "__main__" and (
    cause := obstacle(sys.argv[1], sys.version_info[:2], platform.system(), platform.machine())
):
    sys.exit(f"Error: {cause}")
