"""This module imports the libraries that only the package's optional extras install."""

from __future__ import annotations

import importlib
from typing import Any

from .._core.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import and return `module`, or raise an InputError that names the `extra` to install for this `purpose`."""
    try:
        return importlib.import_module(module)
    except (ImportError, OSError):
        raise InputError(f"{purpose} needs the extra lnrreg[{extra}]: pip install '.[{extra}]' in a clone") from None
