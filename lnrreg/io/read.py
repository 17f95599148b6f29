"""Decodes image files to upright arrays."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from .._core.errors import InputError
from .._core.frames import Array

SUFFIXES = {".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".bmp"}


def read_image(path: Path) -> Array:
    try:
        with Image.open(path) as image:
            return np.asarray(ImageOps.exif_transpose(image).convert("RGB"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as an image ({error})") from None


def list_images(folder: Path) -> list[Path]:
    """The pictures in a folder, without hidden files and sidecars."""
    return sorted(p for p in folder.iterdir() if p.suffix.lower() in SUFFIXES and not p.name.startswith("."))
