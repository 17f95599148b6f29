"""Reads a config file, and merges it over another."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ..._core.errors import InputError

Config = dict[str, Any]


def read_overlay(path: Path) -> Config:
    """Return the contents of a YAML file in UTF-8, UTF-16 or Windows-1252.

    Windows tools save the last two, which Snakemake's own `--configfile` cannot read.
    """
    try:
        data = path.read_bytes()
        try:
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252")
            print(f"Warning: {path}: not UTF-8 or UTF-16; reading it as Windows-1252", file=sys.stderr)
        overlay = yaml.safe_load(text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (UnicodeDecodeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: not a YAML file ({' '.join(str(error).split())})") from None
    if not isinstance(overlay, dict):
        raise InputError(f"{path}: expected keys and their values")
    return overlay


def merged(base: Any, overlay: Any) -> Any:
    """Return `overlay` merged over `base`. Mappings are merged key by key, and any other value replaces the base's."""
    if not (isinstance(base, Mapping) and isinstance(overlay, Mapping)):
        return overlay
    return {**base, **{key: merged(base.get(key), value) for key, value in overlay.items()}}


def without_nulls(value: Any) -> Any:
    """Return a config without its null entries. Files are merged, so `null` is how a later one removes an entry."""
    if isinstance(value, Mapping):
        return {str(key): without_nulls(entry) for key, entry in value.items() if entry is not None}
    return value
