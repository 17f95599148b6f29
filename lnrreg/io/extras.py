"""Optional libraries."""

from __future__ import annotations

import importlib
from typing import Any

from .._core.errors import InputError


def need(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except (ImportError, OSError):
        raise InputError(f"{purpose} needs the extra lnrreg[{extra}]: pip install '.[{extra}]' in a clone") from None
