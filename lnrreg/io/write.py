"""Encodes arrays to image files."""

from __future__ import annotations

from pathlib import Path

from PIL import Image

from .._core.errors import InputError
from .._core.frames import Array
from .atomic import replacing
from .read import SUFFIXES


def write_image(path: Path, image: Array) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: unknown picture format; use one of {', '.join(sorted(SUFFIXES))}")
    with replacing(path) as partial:
        Image.fromarray(image).save(partial, quality=95)
